"""barrier: solve large LPs and QPs by esm-ext's own interior-point method."""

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
    Rank,
    Skipped,
    Solution,
    Solver,
    Status,
    hookimpl,
    is_small,
    linking_columns,
    require_cluster,
    solve_by_barrier,
    warm_up_barrier,
)
from esm_ext_barrier.parts import bundles, solve_in_parts
from esm_ext_barrier.settings import BarrierSettings

logger = logging.getLogger("esm_ext")

# A small QP is left to HiGHS if that needs no more iterations than this.
FEW_ITERATIONS = 1000
# With this many non-zeros a problem is unlikely to be small once it is reduced.
STAYS_LARGE = 40_000


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Solve large LPs and QPs by a barrier that follows time; split independent parts."
    return PluginInfo(summary, BarrierSettings, default=True, quadratic=True)


def _objection(problem: Problem, settings: BarrierSettings, solver: Solver) -> str | None:
    if problem.is_mip:
        return "the problem is a MILP"
    if solver.name != "highs" and not settings.first:
        return f"it needs HiGHS as the solver, and not {solver.name}, or 'barrier.first: true'"
    if not settings.uses_barrier(solver.as_highs(problem)):
        return "your solver options choose the method"
    needs_it = problem.quadratic is not None and solver.name == "highs"
    if is_small(problem) and not (settings.always or needs_it):
        return "the problem is small"
    return None


@hookimpl
def esm_ext_configure(problem: Problem, settings: BarrierSettings, context: Context) -> None:
    if settings.scheduler and not _objection(problem, settings, context.solver):
        require_cluster(settings.scheduler, context.solver.started().deadline)
    if problem.matrix.nnz >= STAYS_LARGE and not _objection(problem, settings, context.solver):
        # Its process loads while the transformations run.
        warm_up_barrier()


@hookimpl
def esm_ext_plan(problem: Problem, settings: BarrierSettings, context: Context) -> Plan | Skipped:
    if objection := _objection(problem, settings, context.solver):
        _mention_the_barrier(problem, context.solver)
        return Skipped(objection)
    details: dict[str, Any] = {}
    attempts = [
        Attempt("barrier", partial(_solve, problem, settings, context, details), Rank.BARRIER)
    ]
    if context.solver.name != "highs":
        # The user's solver has its turn if this gives no answer that passes.
        return Plan(attempts, "barrier.first asks for it", details)
    linking = int(linking_columns(problem).sum())
    is_free = not (context.names_a_method or context.solver.pinned or context.wants_interior)
    if is_free and problem.quadratic is None and not linking and (split := bundles(problem)):
        solve = partial(solve_in_parts, problem, split)
        attempt = Attempt("independent parts", solve, Rank.INDEPENDENT_PARTS)
        return Plan([attempt], f"the problem falls into {split.parts} independent parts")
    if is_small(problem) and not settings.always:
        attempts.append(Attempt("active set", partial(_solve_briefly, problem), Rank.SMALL_QP))
    return Plan(attempts, f"{linking} columns tie the time steps together", details)


def _mention_the_barrier(problem: Problem, solver: Solver) -> None:
    """Whoever names one of HiGHS's barriers may not know that this rules ours out."""
    named = solver.pinned.get("solver")
    if named in ("hipo", "ipx") and solver.log.reports_progress and not is_small(problem):
        logger.warning(
            "esm-ext: its own barrier does not run, because your options name HiGHS's with "
            "'solver: %s'. To get it, write 'solver: ipm', or the setting 'barrier.first: true'.",
            named,
        )


def _solve(
    problem: Problem,
    settings: BarrierSettings,
    context: Context,
    details: dict[str, Any],
    solver: Solver,
) -> Iterator[Solution]:
    context = context.replace(solver=solver.as_highs(problem))
    return solve_by_barrier(
        problem, context, details, scheduler=settings.scheduler, checkpoint=settings.checkpoint
    )


def _solve_briefly(problem: Problem, solver: Solver) -> Iterator[Solution]:
    solution = solver.with_defaults({"qp_iteration_limit": FEW_ITERATIONS}).solve(problem)
    # HiGHS calls some QPs unbounded that have an optimum, so the barrier gets its say.
    gave_up = solution.status is Status.ITERATION_LIMIT or solution.status.has_no_optimum
    yield Solution(Status.UNKNOWN, method=f"active set, {solution.status}") if gave_up else solution


@hookimpl
def esm_ext_search_space(solver: str, is_mip: bool) -> dict[str, list[Any]]:
    if is_mip or solver != "highs":
        return {}
    return {"esm_ext.barrier": [True, False], "esm_ext.barrier.always": [False, True]}
