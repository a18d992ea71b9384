"""``esm-ext tune``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from esm_ext.api import (
    PATH,
    Flags,
    extra_functionality_flag,
    require,
    require_outputs,
    shared_flags,
)
from esm_ext_tune.instances import Rule
from esm_ext_tune.search import SEARCHES


def _rule(words: tuple[str, ...]) -> Rule:
    if not words:
        return None
    if all("=" in word for word in words):
        return {name: pattern for name, _, pattern in (word.partition("=") for word in words)}
    if len(words) > 1:
        raise click.UsageError("Repeat --partition only in the form name=pattern.")
    return int(words[0]) if words[0].isdecimal() else words[0]


@click.command("tune")
@click.argument("models", nargs=-1, required=True, type=PATH)
@click.option("--budget", default="30m", show_default=True, help="Tune for this long.")
@click.option(
    "-o", "--output", type=PATH, default="profile.yaml", show_default=True, help="Save it here."
)
@click.option("--by-scenario", is_flag=True, help="Cut each model into its scenarios.")
@click.option("--window", type=click.IntRange(1), help="Cut into windows of this many time steps.")
@click.option(
    "--partition", multiple=True, help="Tune groups apart: season, a count, or name=pattern."
)
@click.option(
    "--search",
    type=click.Choice(SEARCHES),
    help="Choose the options to try in this way. The default is random.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Try other options first.")
@click.option("--workers", type=click.IntRange(1), help="Use this many local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
@click.option("--checkpoint", type=PATH, help="Keep progress here, and not beside the output.")
@click.option("--plot", type=PATH, help="Draw the ablation paths into this image.")
@extra_functionality_flag
@shared_flags
def tune_command(
    models: tuple[Path, ...],
    output: Path,
    partition: tuple[str, ...],
    checkpoint: Path | None,
    plot: Path | None,
    flags: Flags,
    **arguments: Any,
) -> None:
    """Tune the solver for MODELS, and write a profile for the setting 'profile'.

    \b
    Example:
      esm-ext tune network.nc --window 168 --partition season --budget 30m
    """
    from esm_ext_tune.driver import tune

    journal = checkpoint or output.with_name(f"{output.name}.checkpoint")
    require_outputs(list(models), output, plot, journal)
    if plot:
        require("matplotlib", "plot")
    handles = {str(path): flags.open(path) for path in models}
    solver = flags.solver_for(next(iter(handles.values())))
    profile = tune(
        handles,
        partition_by=_rule(partition),
        solver_name=solver.name,
        solver_options=solver.options,
        settings=flags.settings,
        checkpoint=journal,
        progress=not flags.quiet,
        **arguments,
    )
    profile.save(output)
    if checkpoint is None:
        journal.unlink(missing_ok=True)
    click.echo(str(profile))
    if plot:
        profile.plot(plot)
