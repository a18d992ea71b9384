"""coarse_start: estimate the capacities cheaply, then let simplex finish from there, exactly."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any, Literal

from pydantic import Field

from esm_ext.api import (
    Attempt,
    Context,
    Estimate,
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
from esm_ext_coarse_start.finish import as_it_is, finish, finish_aggregated
from esm_ext_coarse_start.parts import bundles, solve_in_parts

SPLIT, AGGREGATE_FIRST, BARRIER, AGGREGATE = 15, 18, 20, 25
# A barrier point worse than this is no better a start than none.
USELESS_ERROR = 1e-2
# A barrier's work grows with the square of the number of capacities, and simplex's with the
# square of the number of time steps. Up to these ratios of the two, simplex races, and leads.
AGGREGATE_RACES, AGGREGATE_LEADS = 10, 3
# Crossover has stalled after this many seconds, or times the barrier's, whichever is longer.
PATIENCE, VERTEX_PATIENCE = (3.0, 0.25), (10.0, 2.0)

# An estimate, and the answers that follow from it.
_Start = tuple[Estimate, Iterator[Solution]]


class CoarseStartSettings(PluginSettings):
    estimate: Literal["auto", "barrier", "aggregate"] = "auto"
    """Where the estimate comes from: a barrier solve, or fewer time steps. auto races both."""
    block: int = Field(4, ge=2)
    """How many time steps the aggregated problem merges into one, on average."""
    interior: bool = False
    """Hand back the barrier's own point if it passes the check, without going on to a vertex."""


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

    def attempt_from(name: str, start: Callable[..., _Start | None], rank: int) -> Attempt:
        return Attempt(name, partial(_solve, problem, name, start, details), rank, races=True)

    attempts = []
    if settings.estimate != "aggregate":
        barrier = partial(_from_barrier, settings=context.settings)
        attempts.append(attempt_from("barrier estimate", barrier, BARRIER))
    promising = settings.estimate == "auto" and steps <= AGGREGATE_RACES * linking
    if can_aggregate and (promising or settings.estimate == "aggregate"):
        rank = AGGREGATE_FIRST if steps <= AGGREGATE_LEADS * linking else AGGREGATE
        coarse = partial(_from_aggregate, block=settings.block)
        attempts.append(attempt_from("aggregated estimate", coarse, rank))
    return Plan(attempts, f"{linking} columns tie the time steps together", details)


def _from_barrier(problem: Problem, solver: Solver, settings: Settings) -> _Start | None:
    started = time.monotonic()
    estimate = barrier_estimate(problem, solver)
    if estimate is None or estimate.error > USELESS_ERROR:
        return None
    needs_vertex = "crossover" in settings.plugins and settings.of("crossover").solution == "vertex"
    grace, factor = VERTEX_PATIENCE if needs_vertex else PATIENCE
    patience = max(grace, factor * (time.monotonic() - started))
    answers = finish(
        problem,
        estimate,
        solver.quiet(),
        patience=math.inf if settings.deterministic else patience,
        needs_vertex=needs_vertex,
    )
    if settings.of("coarse_start").interior and not needs_vertex:
        answers = chain([as_it_is(problem, estimate.primal, estimate, "interior point")], answers)
    return estimate, answers


def _from_aggregate(problem: Problem, solver: Solver, block: int) -> _Start | None:
    found = aggregated_estimate(problem, block, solver)
    return None if found is None else (found[0], finish_aggregated(problem, *found, solver.quiet()))


def _solve(
    problem: Problem,
    name: str,
    start: Callable[[Problem, Solver], _Start | None],
    details: dict[str, Any],
    solver: Solver,
) -> Iterator[Solution]:
    bounded, undo = rows_to_bounds(problem)
    if (started := start(bounded, solver)) is None:
        yield Solution(solver.ended or Status.UNKNOWN, method=f"{name}, not usable")
        return
    estimate, answers = started
    solver.log.line(f"esm-ext: {name} after {estimate.iterations} iterations; simplex finishes")
    for solution in answers:
        if solution.is_optimal and not solver.stop.is_set():
            details.update(barrier_iterations=estimate.iterations, pivots=solution.iterations)
        yield undo.restore(solution).replace(method=f"{name}, {solution.method}")


@hookimpl
def esm_ext_search_space(solver: str, is_mip: bool) -> dict[str, list[Any]]:
    if is_mip or solver != "highs":
        return {}
    return {"esm_ext.coarse_start.estimate": ["auto", "barrier", "aggregate"]}
