"""``compare`` and ``demo``: a model with and without esm-ext, and whether differences are ties."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

from esm_ext.adapters.loading import open_model
from esm_ext.barrier.jit.compiling import compiled_folder
from esm_ext.cli.compiling import compile_now
from esm_ext.cli.options import NOT_OPTIMAL, PATH, Flags, shared_flags
from esm_ext.common.tables import printable, text_table
from esm_ext.problems.check import Tolerances, check
from esm_ext.problems.problem import Floats
from esm_ext.protocol.context import Context
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.resolution import resolve
from esm_ext.reports.report import Report

LARGEST_DIFFERENCES = 8
# Results that differ by less than this fraction of their largest value are the same.
SAME = 1e-4


@click.command()
@click.argument("model", type=PATH)
@shared_flags
def compare(model: Path, flags: Flags) -> None:
    """Solve MODEL with and without esm-ext, and show how times and results differ.

    \b
    Example:
      esm-ext compare network.nc --solver-option solver=ipm
    """
    _side_by_side(lambda: flags.open(model), flags)


@click.command()
@click.option("--days", default=200, type=click.IntRange(1, 365), help="Model this many days.")
def demo(days: int) -> None:
    """Solve a generated PyPSA model with and without esm-ext."""
    from esm_ext.examples import demo_network, without_ties

    if not compiled_folder():
        compile_now("Compiling the barrier first, which is needed only once after installing ...")
    click.echo(f"Wind, solar, gas, batteries and hydrogen for {days} days in three-hour steps.")
    flags = Flags({}, None, {}, None, quiet=True)
    _side_by_side(lambda: open_model(without_ties(demo_network(days))), flags)


def _side_by_side(load: Callable[[], Handle], flags: Flags) -> None:
    default, ours = load(), load()
    solver, settings = flags.solver_for(ours), flags.settings_for(ours)
    click.echo("Solving with esm-ext ...")
    started = time.perf_counter()
    report = ours.solve(settings, solver)
    our_seconds = time.perf_counter() - started
    if report.solver == "highs" != solver.name:
        click.echo(f"HiGHS took the place of {solver.name}, and does so in the default solve too.")
        solver = solver.as_highs(ours.problem)
    click.echo("Solving without it ...")
    started = time.perf_counter()
    status, objective = default.default_solve(solver)
    default_seconds = time.perf_counter() - started
    rows = [
        {
            "run": run,
            "status": ended,
            "objective": None if value is None else f"{value:.10g}",
            "seconds": round(seconds, 2),
        }
        for run, ended, value, seconds in (
            ("default solve", status, objective, default_seconds),
            ("esm-ext", report.status, report.objective, our_seconds),
        )
    ]
    click.echo(f"\n{text_table(rows)}")
    click.echo(f"\nThe default solve took {default_seconds / our_seconds:.1f}x as long.")
    if status != "optimal" or report.status != "optimal" or report.objective is None:
        raise SystemExit(NOT_OPTIMAL)
    difference = abs(report.objective - objective) / (abs(objective) or 1.0)
    click.echo(f"The objectives differ by {difference:.1e} of their size.")
    differences = _differences(default.results(), ours.results())
    if same := [row["result"] for row in differences if row["of largest"] <= SAME]:
        _say(f"The same in both, within {SAME:.0e} of their size: {', '.join(sorted(same))}.")
    if not (apart := [row for row in differences if row["of largest"] > SAME]):
        _say("Largest differences: none beyond that. Both runs give the same answer.")
        return
    _say(_verdict(default, report, difference, Context(resolve(settings), solver).tolerances))
    click.echo(f"\nLargest differences:\n{text_table(apart, LARGEST_DIFFERENCES)}")


def _say(text: str) -> None:
    click.echo(click.wrap_text(printable(text), width=100))


def _verdict(default: Handle, ours: Report, difference: float, limits: Tolerances) -> str:
    """Two answers tie only if each passes the check by itself."""
    if not ours.check.passed or (held := default.held()) is None:
        return "Other results differ. This may be a tie, but only checked answers can show that."
    problem, solution = held
    verdict = check(problem, solution, limits)
    if not verdict.passed:
        return f"Other results differ, and the default solve's fail the check: {verdict.failure}."
    if difference <= 2 * limits.residual:
        return (
            "The other results are a tie, and no error: both answers pass the check at the same "
            "cost. The model has several optima, and each run returned another."
        )
    if problem.is_mip and difference <= limits.mip_gap + 2 * limits.residual:
        return "Other results differ: both solutions pass the check, and lie within your MIP gap."
    return "Other results differ, and this is no tie: the two costs lie too far apart."


def _differences(default: dict[str, Floats], ours: dict[str, Floats]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for name in sorted(default.keys() & ours.keys()):
        theirs, mine = np.nan_to_num(default[name]), np.nan_to_num(ours[name])
        if theirs.shape == mine.shape and theirs.size:
            difference = float(np.abs(theirs - mine).max())
            size = float(max(np.abs(theirs).max(), np.abs(mine).max(), Tolerances.absolute / SAME))
            rows.append({"result": name, "difference": difference, "of largest": difference / size})
    return sorted(rows, key=lambda row: -row["of largest"])
