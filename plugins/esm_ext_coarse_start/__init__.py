"""coarse_start: estimate the capacities on fewer time steps, and go on from there by simplex."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, Literal

from pydantic import Field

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
    Status,
    annual_limits,
    hookimpl,
    linking_columns,
    rows_to_bounds,
)
from esm_ext_coarse_start.aggregate import aggregated_estimate
from esm_ext_coarse_start.limits import finish_aggregated


class CoarseStartSettings(PluginSettings):
    estimate: Literal["auto", "aggregate"] = "auto"
    """With `aggregate`, simplex starts from fewer time steps, ahead of the barrier."""
    block: int = Field(4, ge=2)
    """Merge this many time steps into one, on average."""

    @property
    def names_a_method(self) -> bool:
        return self.estimate == "aggregate"


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "On request, start simplex from the optimum on fewer time steps."
    return PluginInfo(summary, CoarseStartSettings, default=True, quadratic=True)


@hookimpl
def esm_ext_plan(
    problem: Problem, settings: CoarseStartSettings, context: Context
) -> Plan | Skipped | None:
    if settings.estimate != "aggregate" or problem.quadratic is not None:
        return None
    if problem.is_mip:
        return Skipped("the problem is a MILP")
    if context.solver.name != "highs":
        return Skipped(f"it needs HiGHS as the solver, and not {context.solver.name}")
    if context.solver.pinned:
        return Skipped("your solver options choose the method")
    linking = int(linking_columns(problem).sum())
    if not linking or len(problem.columns.time.names) < 2 * settings.block:
        return Skipped("aggregating needs capacities, and at least two blocks of time steps")
    details: dict[str, Any] = {}
    solve = partial(_solve_from_aggregate, problem, settings.block, details)
    attempt = Attempt("aggregated estimate", solve, Rank.COARSE_START)
    return Plan([attempt], f"{linking} columns tie the time steps together", details)


def _solve_from_aggregate(
    problem: Problem, block: int, details: dict[str, Any], solver: Solver
) -> Iterator[Solution]:
    bounded, undo = rows_to_bounds(problem)
    limits = annual_limits(bounded)
    if (found := aggregated_estimate(bounded, limits, block, solver.quiet())) is None:
        yield Solution(solver.ended or Status.UNKNOWN, method="aggregated estimate, not usable")
        return
    details["barrier_iterations"] = found[0].iterations
    for solution in finish_aggregated(bounded, limits, *found, solver.quiet()):
        details["pivots"] = solution.iterations
        yield undo.restore(solution).replace(method=f"aggregated estimate, {solution.method}")


@hookimpl
def esm_ext_search_space(solver: str, is_mip: bool) -> dict[str, list[Any]]:
    if is_mip or solver != "highs":
        return {}
    return {
        "esm_ext.coarse_start.estimate": ["auto", "aggregate"],
        "esm_ext.coarse_start.block": [4, 2, 8],
    }
