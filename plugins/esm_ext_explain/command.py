"""``esm-ext explain``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from esm_ext.api import (
    NOT_OPTIMAL,
    PATH,
    Flags,
    extra_functionality_flag,
    require_outputs,
    shared_flags,
)


@click.command("explain")
@click.argument("model", type=PATH)
@click.option("--time-limit", metavar="TIME", help="Stop after this long, such as 10m.")
@click.option("-o", "--output", type=PATH, help="Save every violation as CSV.")
@extra_functionality_flag
@shared_flags
def explain_command(
    model: Path, time_limit: str | None, output: Path | None, extra_functionality: Any, flags: Flags
) -> None:
    """Say why MODEL is infeasible or unbounded.

    The exit code is 0 only if it has an optimum.

    \b
    Example:
      esm-ext explain network.nc --time-limit 10m -o violations.csv
    """
    from esm_ext_explain.driver import explain

    require_outputs([model], output)
    handle = flags.open(model)
    with flags.progress():
        result = explain(
            handle,
            time_limit,
            extra_functionality=extra_functionality,
            settings=flags.settings,
            log=flags.log,
            solver_name=flags.solver_name,
            solver_options=flags.solver_options,
        )
    click.echo(str(result))
    if output:
        result.save(output)
    if result.status != "feasible":
        raise SystemExit(NOT_OPTIMAL)
