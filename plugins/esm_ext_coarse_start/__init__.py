"""coarse_start: estimate the capacities cheaply, then let simplex finish from there, exactly."""

from __future__ import annotations

import math
import time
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
    Settings,
    Skipped,
    Solution,
    Solver,
    Status,
    barrier_estimate,
    hookimpl,
    is_small,
    linking_columns,
    rows_to_bounds,
    warm_up_barrier,
)
from esm_ext_coarse_start.aggregate import aggregated_estimate
from esm_ext_coarse_start.finish import finish
from esm_ext_coarse_start.parts import bundles, solve_in_parts

SPLIT, BARRIER, AGGREGATE = 15, 20, 25
# A barrier point worse than this is no better a start than none.
USELESS_ERROR = 1e-2
# A barrier's work grows with the square of the number of capacities, and simplex's with the
# square of the number of time steps. Up to this ratio of the two, simplex can win.
STEPS_PER_CAPACITY = 10
# Crossover has stalled after this many seconds, or times the barrier's, whichever is longer.
CROSSOVER_GRACE, CROSSOVER_FACTOR = 10.0, 2.0


class CoarseStartSettings(PluginSettings):
    estimate: Literal["auto", "barrier", "aggregate"] = "auto"
    """Where the estimate comes from: a barrier solve, or fewer time steps. auto races both."""
    block: int = Field(4, ge=2)
    """How many time steps the aggregated problem merges into one."""


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Start simplex from a cheap estimate of the capacities; split independent parts."
    return PluginInfo(summary, CoarseStartSettings, default=True)


def _objection(problem: Problem, settings: CoarseStartSettings, solver: Solver) -> str | None:
    if problem.is_mip:
        return "the problem is a MILP"
    if solver.name != "highs":
        return f"it needs HiGHS's warm starts, and the solver is {solver.name}"
    if solver.pinned:
        return "your solver options choose the method"
    if is_small(problem) and settings.estimate == "auto":
        return "the problem is small"
    return None


@hookimpl
def esm_ext_configure(problem: Problem, settings: CoarseStartSettings, context: Context) -> None:
    # The helper process loads while the transformations run.
    if not _objection(problem, settings, context.solver):
        warm_up_barrier()


@hookimpl
def esm_ext_plan(
    problem: Problem, settings: CoarseStartSettings, context: Context
) -> Plan | Skipped:
    if objection := _objection(problem, settings, context.solver):
        return Skipped(objection)
    linking = int(linking_columns(problem).sum())
    if not linking and settings.estimate == "auto" and (split := bundles(problem)):
        attempt = Attempt("independent parts", partial(solve_in_parts, problem, split), SPLIT)
        return Plan([attempt], f"the problem falls into {split.parts} independent parts")
    steps = len(problem.columns.time.names)
    can_aggregate = linking and steps >= 2 * settings.block
    if settings.estimate == "aggregate" and not can_aggregate:
        return Skipped("aggregating needs capacities, and at least two blocks of time steps")
    details: dict[str, Any] = {}
    attempts = []
    if settings.estimate != "aggregate":
        run = partial(_from_estimate, problem, None, context.settings, details)
        attempts.append(Attempt("barrier estimate", run, BARRIER, races=True))
    promising = settings.estimate == "auto" and steps <= STEPS_PER_CAPACITY * linking
    if can_aggregate and (promising or settings.estimate == "aggregate"):
        run = partial(_from_estimate, problem, settings.block, context.settings, details)
        attempts.append(Attempt("aggregated estimate", run, AGGREGATE, races=True))
    return Plan(attempts, f"{linking} columns tie the time steps together", details)


def _from_estimate(
    problem: Problem, block: int | None, settings: Settings, details: dict[str, Any], solver: Solver
) -> Iterator[Solution]:
    started = time.monotonic()
    bounded, undo = rows_to_bounds(problem)
    name = "barrier estimate" if block is None else "aggregated estimate"
    if block is None:
        estimate = barrier_estimate(bounded, solver)
        estimate = estimate if estimate and estimate.error <= USELESS_ERROR else None
    else:
        estimate = aggregated_estimate(bounded, block, solver)
    if estimate is None:
        yield Solution(solver.ended or Status.UNKNOWN, method=f"{name}, not converged")
        return
    solver.log.line(f"esm-ext: {name} after {estimate.iterations} iterations; simplex finishes")
    needs_vertex = "crossover" in settings.plugins and settings.of("crossover").solution == "vertex"
    patience = max(CROSSOVER_GRACE, CROSSOVER_FACTOR * (time.monotonic() - started))
    for solution in finish(
        bounded,
        estimate,
        solver.quiet(),
        patience=math.inf if settings.deterministic else patience,
        needs_vertex=needs_vertex,
    ):
        if solution.is_optimal and not solver.stop.is_set():
            details.update(barrier_iterations=estimate.iterations, pivots=solution.iterations)
        yield undo.restore(solution).replace(method=f"{name}, {solution.method}")


@hookimpl
def esm_ext_search_space(solver: str, is_mip: bool) -> dict[str, list[Any]]:
    if is_mip or solver != "highs":
        return {}
    return {"esm_ext.coarse_start.estimate": ["auto", "barrier", "aggregate"]}
