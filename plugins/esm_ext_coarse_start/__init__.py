"""coarse_start: solve large LPs and QPs by esm-ext's barrier, and finish its answer."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

from esm_ext.api import (
    Attempt,
    Context,
    Plan,
    PluginInfo,
    Problem,
    Skipped,
    Solution,
    Solver,
    Status,
    annual_limits,
    hookimpl,
    is_small,
    linking_columns,
    rows_to_bounds,
    warm_up_barrier,
)
from esm_ext_coarse_start.aggregate import aggregated_estimate
from esm_ext_coarse_start.barrier import solve_by_barrier
from esm_ext_coarse_start.finish import finish_aggregated
from esm_ext_coarse_start.parts import bundles, solve_in_parts
from esm_ext_coarse_start.settings import CoarseStartSettings, Wish

logger = logging.getLogger("esm_ext")

BRIEFLY, SPLIT, AGGREGATE, BARRIER = 12, 15, 18, 20
# A small QP is left to HiGHS if that needs no more iterations than this.
FEW_ITERATIONS = 1000
# With this many non-zeros a problem is unlikely to be small once it is reduced.
STAYS_LARGE = 40_000


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Solve large LPs and QPs by a barrier that follows time; split independent parts."
    return PluginInfo(
        summary, CoarseStartSettings, default=True, quadratic=True, shortcuts=("barrier_first",)
    )


def _objection(problem: Problem, settings: CoarseStartSettings, solver: Solver) -> str | None:
    if problem.is_mip:
        return "the problem is a MILP"
    if solver.name != "highs" and not settings.barrier_first:
        return f"it needs HiGHS as the solver, and not {solver.name}, or 'barrier_first: true'"
    if not settings.uses_barrier(solver.as_highs(problem)):
        return "your solver options choose the method"
    needs_it = problem.quadratic is not None and solver.name == "highs"
    if is_small(problem) and settings.estimate == "auto" and not needs_it:
        return "the problem is small"
    return None


@hookimpl
def esm_ext_configure(problem: Problem, settings: CoarseStartSettings, context: Context) -> None:
    # The helper processes load while the transformations run.
    if context.solver.pace.may_wait or problem.matrix.nnz < STAYS_LARGE:
        return
    if not _objection(problem, settings, context.solver):
        warm_up_barrier()
        if context.solver.name == "highs" and not context.settings.deterministic:
            warm_up_barrier("highs")


@hookimpl
def esm_ext_plan(
    problem: Problem, settings: CoarseStartSettings, context: Context
) -> Plan | Skipped:
    if objection := _objection(problem, settings, context.solver):
        _tell_of_the_barrier(problem, context.solver)
        return Skipped(objection)
    if context.solver.name != "highs":
        return _ahead_of_the_solver(problem, context)
    linking, wish = int(linking_columns(problem).sum()), Wish.of(problem, context)
    is_free = settings.estimate == "auto" and not context.solver.pinned
    may_split = (
        is_free and not linking and problem.quadratic is None and wish.solution != "interior"
    )
    if may_split and (split := bundles(problem)):
        attempt = Attempt("independent parts", partial(solve_in_parts, problem, split), SPLIT)
        return Plan([attempt], f"the problem falls into {split.parts} independent parts")
    reason = f"{linking} columns tie the time steps together"
    details: dict[str, Any] = {}
    if settings.estimate == "aggregate" and problem.quadratic is None:
        if not linking or len(problem.columns.time.names) < 2 * settings.block:
            return Skipped("aggregating needs capacities, and at least two blocks of time steps")
        coarse = partial(_solve_from_aggregate, problem, settings.block, details)
        return Plan(
            [Attempt("aggregated estimate", coarse, AGGREGATE, races=True)], reason, details
        )
    solve = partial(solve_by_barrier, problem, wish, details)
    # Whoever names the barrier in the settings wants its answer, not the soonest.
    guard = wish.guard if settings.estimate == "auto" else None
    attempts = [Attempt("barrier", solve, BARRIER, guard=guard)]
    if is_small(problem) and settings.estimate == "auto":
        attempts.append(Attempt("active set", partial(_solve_briefly, problem), BRIEFLY))
    return Plan(attempts, reason, details)


def _tell_of_the_barrier(problem: Problem, solver: Solver) -> None:
    """Whoever names one of HiGHS's barriers may not know that this rules ours out."""
    named = solver.pinned.get("solver")
    if named in ("hipo", "ipx") and solver.log.tells_progress and not is_small(problem):
        logger.warning(
            "esm-ext: its own barrier does not run, because your options name HiGHS's with "
            "'solver: %s'. To get it, write 'solver: ipm', or the setting 'barrier_first: true'.",
            named,
        )


def _ahead_of_the_solver(problem: Problem, context: Context) -> Plan:
    """The user's solver has its turn if this gives no answer that passes."""
    wish = Wish.of(problem, context.replace(solver=context.solver.as_highs(problem)))
    details: dict[str, Any] = {}

    def solve(solver: Solver) -> Iterator[Solution]:
        return solve_by_barrier(problem, wish, details, solver.as_highs(problem))

    return Plan([Attempt("barrier", solve, BARRIER)], "barrier_first asks for it", details)


def _solve_briefly(problem: Problem, solver: Solver) -> Iterator[Solution]:
    solution = solver.with_defaults({"qp_iteration_limit": FEW_ITERATIONS}).solve(problem)
    # HiGHS calls some QPs unbounded that have an optimum, so the barrier gets its say.
    gave_up = solution.status is Status.ITERATION_LIMIT or solution.status.has_no_optimum
    yield Solution(Status.UNKNOWN, method=f"active set, {solution.status}") if gave_up else solution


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
        "esm_ext.coarse_start": [True, False],
        "esm_ext.coarse_start.estimate": ["auto", "barrier", "aggregate"],
        "esm_ext.coarse_start.block": [4, 2, 8],
    }
