"""two_stage: fix the capacities, solve the scenarios apart, and improve the capacities."""

from __future__ import annotations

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
    Workers,
    hookimpl,
    is_small,
)
from esm_ext_two_stage.climbing import climb
from esm_ext_two_stage.cuts import CuttingPlanes
from esm_ext_two_stage.recourse import Shared
from esm_ext_two_stage.settings import TwoStageSettings
from esm_ext_two_stage.stages import Stages, split
from esm_ext_two_stage.whole import as_one_lp


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Solve a stochastic model one scenario at a time."
    return PluginInfo(summary, TwoStageSettings, splits_scenarios=True)


@hookimpl
def esm_ext_plan(
    problem: Problem, settings: TwoStageSettings, context: Context
) -> Plan | Skipped | None:
    if context.is_subproblem:
        return None
    stages = split(problem, settings.window)
    if isinstance(stages, Skipped):
        context.solver.log.line(f"esm-ext: two_stage steps aside: {stages.reason}")
        return stages
    climbs = (
        settings.method == "climb" or settings.window is not None or stages.has_integer_recourse
    )
    if climbs and settings.method == "cuts":
        return Skipped("cuts need LP scenarios in one piece; use method climb for this model")
    details: dict[str, Any] = {}
    name = "hill climbing" if climbs else "cutting planes"
    run = partial(_solve, stages, climbs, settings, context, details)
    first, count = stages.master.n_columns, len(stages.scenarios)
    reason = f"{name} on {first} first-stage variables and {count} scenarios"
    return Plan([Attempt(name, run, Rank.TWO_STAGE)], reason, details)


def _solve(
    stages: Stages,
    climbs: bool,
    settings: TwoStageSettings,
    context: Context,
    details: dict[str, Any],
    solver: Solver,
) -> Iterator[Solution]:
    context = context.replace(solver=solver)
    count = settings.workers or solver.cores
    if settings.workers is None and is_small(stages.problem) and not climbs:
        count = 1
    shared = Shared(stages.scenarios, context.replace(solver=solver.unlimited().quiet()), settings)
    with Workers(
        shared, 0 if count == 1 else count, settings.scheduler, solver.deadline
    ) as workers:
        # Hill climbing takes its bound and its start from the relaxation.
        solution = as_one_lp(stages.problem, context) if climbs else None
        if solution is None:
            gap = settings.gap
            solution = CuttingPlanes(stages, workers, context, details, loose=climbs, gap=gap).run()
        if climbs and solution.primal is not None:
            solution = climb(stages, solution, workers, context, settings, details)
    yield solution
