"""``esm-ext explore`` and ``esm-ext spores``."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import click

from esm_ext.api import (
    PATH,
    Flags,
    extra_functionality_flag,
    require,
    require_outputs,
    shared_flags,
    write_csv,
)
from esm_ext_mga.settings import MgaMethod

SHARED: list[Callable[[Any], Any]] = [
    click.option("--accuracy", type=float, help="How exactly each is solved; 1e-6 by default."),
    click.option("--time-limit", metavar="TIME", help="Stop after this long, such as 30m."),
    click.option(
        "--sunk-costs",
        is_flag=True,
        default=None,
        help="Let the slack be a share of the existing assets' capital cost too.",
    ),
    click.option("--checkpoint", type=PATH, help="Keep progress in this file, and resume from it."),
    click.option("-o", "--output", type=PATH, help="Save the result as NetCDF."),
    click.option("--plot", type=PATH, help="Draw the result into this image."),
    extra_functionality_flag,
    click.option(
        "--check-objective/--no-check-objective",
        default=None,
        help="Stop if the optimum contradicts the objective stored in a solved file; the default.",
    ),
    shared_flags,
]


def _with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(SHARED):
        command = option(command)
    return command


@click.command("explore")
@click.argument("model", type=PATH)
@click.option("--by", type=click.Choice(["carrier", "tech", "node"]), help="Group the capacities.")
@click.option("--dimension", multiple=True, help="Name a carrier, tech or variable; repeat it.")
@click.option("--slack", type=float, multiple=True, help="Allow this extra cost; 0.05 by default.")
@click.option("--directions", type=int, help="Solve this many directions; 200 by default.")
@click.option("--gap", type=float, help="Stop once no more than this share can be missing.")
@click.option(
    "--method",
    type=click.Choice(get_args(MgaMethod)),
    help="Choose the directions in this way; funplex by default, and adaptive with --gap.",
)
@click.option("--seed", type=int, help="Draw other random directions; 0 by default.")
@click.option("--workers", type=int, help="Use this many local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
@_with_shared_options
def explore_command(
    model: Path, by: str | None, dimension: tuple[str, ...], slack: tuple[float, ...], **more: Any
) -> None:
    """Map the alternatives to MODEL's optimum that cost only a little more.

    \b
    Examples:
      esm-ext explore network.nc --by carrier --slack 0.02 --slack 0.05 --plot space.png
      esm-ext explore network.nc --dimension wind --dimension solar --gap 0.05 -o space.nc
    """
    if by and dimension:
        raise click.UsageError("Give either --by or --dimension.")
    slacks = slack[0] if len(slack) == 1 else list(slack) or None
    _explored(model, dimensions=by or list(dimension) or None, slack=slacks, **more)


@click.command("spores")
@click.argument("model", type=PATH)
@click.option("--number", type=int, default=10, help="Find this many designs; 10 by default.")
@click.option("--slack", type=float, help="Allow this extra cost; 0.05 by default.")
@click.option("--carrier", multiple=True, help="Score only this carrier or tech; repeat it.")
@click.option("--table", type=PATH, help="Save each asset's capacity in each design as CSV.")
@_with_shared_options
def spores_command(
    model: Path, number: int, carrier: tuple[str, ...], table: Path | None, **more: Any
) -> None:
    """Find designs of MODEL that cost only a little more, and build in other places.

    \b
    Example:
      esm-ext spores model.yaml --number 20 --table designs.csv --plot designs.png
    """
    more |= {"dimensions": list(carrier) or None, "directions": number, "method": "spores_by_asset"}
    found = _explored(model, table, **more)
    if table:
        write_csv(found.designs().reset_index(), table)


def _explored(
    model: Path,
    *others: Path | None,
    output: Path | None,
    plot: Path | None,
    flags: Flags,
    **arguments: Any,
) -> Any:
    from esm_ext_mga.driver import explore

    require_outputs([model], output, plot, arguments["checkpoint"], *others)
    if plot:
        require("matplotlib", "plot")
    handle = flags.open(model)
    solver = flags.solver_for(handle)
    result = explore(
        handle,
        solver_name=solver.name,
        solver_options=dict(solver.options),
        settings=flags.settings,
        progress=not flags.quiet,
        **arguments,
    )
    click.echo(repr(result))
    if output:
        result.save(output)
    if plot:
        result.plot(plot)
    return result
