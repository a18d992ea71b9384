"""``esm-ext explore``."""

from __future__ import annotations

from pathlib import Path
from typing import Any, get_args

import click

from esm_ext.api import PATH, Flags, require, require_outputs, shared_flags
from esm_ext_mga.settings import MgaMethod


@click.command("explore")
@click.argument("model", type=PATH)
@click.option("--by", type=click.Choice(["carrier", "tech", "node"]), help="Group the capacities.")
@click.option("--dimension", multiple=True, help="A carrier, tech or variable; repeat for more.")
@click.option("--slack", type=float, multiple=True, help="0.05 by default; repeat for more.")
@click.option("--directions", type=int, help="How many directions; 200 by default.")
@click.option("--method", type=click.Choice(get_args(MgaMethod)), help="funplex by default.")
@click.option("--seed", type=int, help="0 by default.")
@click.option("--gap", type=float, help="Stop at this gap.")
@click.option("--accuracy", type=float, help="Of each direction; 1e-6 of the width by default.")
@click.option("--time-limit", help="Stop after this long, such as 30m.")
@click.option("--sunk-costs", is_flag=True, default=None, help="Count existing assets' cost.")
@click.option("--checkpoint", type=PATH, help="Keep progress here, and resume from it.")
@click.option("--workers", type=int, help="Local processes.")
@click.option("--scheduler", help="The address of a Dask scheduler.")
@click.option("-o", "--output", type=PATH, help="Save the result as NetCDF.")
@click.option("--plot", type=PATH, help="Draw the pairwise projections into this image.")
@shared_flags
def explore_command(
    model: Path,
    by: str | None,
    dimension: tuple[str, ...],
    slack: tuple[float, ...],
    output: Path | None,
    plot: Path | None,
    flags: Flags,
    **settings: Any,
) -> None:
    """Map the alternatives to MODEL's optimum that cost only a little more."""
    from esm_ext_mga.driver import explore

    if by and dimension:
        raise click.UsageError("Give either --by or --dimension.")
    require_outputs([model], output, plot, settings["checkpoint"])
    if plot:
        require("matplotlib", "plot")
    handle = flags.open(model)
    solver = flags.solver_for(handle)
    result = explore(
        handle,
        by or list(dimension) or None,
        slack[0] if len(slack) == 1 else list(slack) or None,
        solver_name=solver.name,
        solver_options=dict(solver.options),
        settings=flags.settings,
        progress=not flags.quiet,
        **settings,
    )
    click.echo(repr(result))
    if output:
        result.save(output)
    if plot:
        result.plot(plot)
