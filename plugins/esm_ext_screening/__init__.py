"""screening: solve a wide LP without the assets that are never built, and prove them useless."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from esm_ext.api import (
    Attempt,
    Context,
    Plan,
    PluginInfo,
    PluginSettings,
    Problem,
    Rank,
    Skipped,
    Solution,
    Solver,
    hookimpl,
    linking_columns,
    rows_to_bounds,
)
from esm_ext_screening.rounds import Screening
from esm_ext_screening.untagged import count_of_steps

# A factorisation's work grows with the time steps times the square of the capacities. Screening
# takes about three rounds, so it pays only where that is large, and most of an iteration's work.
LEAST_WORK, LEAST_WORK_PER_NONZERO = 5e8, 300
# With fewer time steps for each capacity, the barrier has an ordering that avoids that square.
STEPS_PER_CAPACITY = 1 / 20


class ScreeningSettings(PluginSettings):
    always: bool = False
    """Screen a model of any size, and not only where counted work says that it pays."""


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Solve a wide LP without the assets that are not built, and prove that none pays."
    return PluginInfo(summary, ScreeningSettings, default=True)


def _objection(problem: Problem, settings: ScreeningSettings, context: Context) -> str | None:
    if problem.is_mip:
        return "the problem is a MILP"
    if not context.has_barrier or context.names_a_method:
        return "your solver, its options or your settings choose the method"
    is_capacity = linking_columns(problem)
    if not (problem.sign * problem.cost[is_capacity] > 0).any():
        return "no capacity that has a cost ties time steps together"
    steps, count = count_of_steps(problem), float(is_capacity.sum())
    pays = steps * count**2 >= max(LEAST_WORK, LEAST_WORK_PER_NONZERO * problem.matrix.nnz)
    if not (steps and (settings.always or (pays and steps >= STEPS_PER_CAPACITY * count))):
        return "the model has too few capacities or time steps for that to pay"
    return None


@hookimpl
def esm_ext_plan(problem: Problem, settings: ScreeningSettings, context: Context) -> Plan | Skipped:
    if objection := _objection(problem, settings, context):
        return Skipped(objection)
    details: dict[str, Any] = {}
    attempt = Attempt("screening", partial(_solve, problem, context, details), Rank.SCREENING)
    return Plan([attempt], f"{linking_columns(problem).sum():,} capacities to screen", details)


def _solve(
    problem: Problem, context: Context, details: dict[str, Any], solver: Solver
) -> Iterator[Solution]:
    bounded, undo = rows_to_bounds(problem)
    context = context.selected(problem, undo.kept)
    for found in Screening(bounded, context.replace(solver=solver), details).answers():
        yield found.restored(undo.restore).replace(method=f"screening, {found.method}")


@hookimpl
def esm_ext_search_space(solver: str, is_mip: bool) -> dict[str, list[Any]]:
    return {} if is_mip or solver != "highs" else {"esm_ext.screening": [True, False]}
