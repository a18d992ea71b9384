"""early_design: find a good design of a large MILP long before branch and bound does."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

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
    hookimpl,
    is_small,
    warm_up_barrier,
)
from esm_ext_early_design import investment, schedule
from esm_ext_early_design.subproblems import Subproblems
from esm_ext_early_design.timeline import timeline


class EarlyDesignSettings(PluginSettings):
    window: int = Field(12, ge=1)
    """Decide this many time steps of a schedule together."""
    block: int = Field(4, ge=2)
    """Merge this many time steps into one for the coarse MILP, on average."""


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Find a good solution of a large MILP early, beside the solver's branch and bound."
    return PluginInfo(summary, EarlyDesignSettings, default=True)


def _objection(problem: Problem, context: Context) -> str | None:
    if not problem.is_mip:
        return "the problem has no integer variables"
    if context.solver.name != "highs":
        return f"it needs HiGHS's callbacks, and the solver is {context.solver.name}"
    if is_small(problem):
        return "the problem is small"
    if not context.races(problem):
        return "it runs beside branch and bound, which one thread or deterministic rules out"
    return None


@hookimpl
def esm_ext_configure(problem: Problem, context: Context) -> None:
    # The barrier loads while the transformations run, if the default solve leaves a core for that.
    if not _objection(problem, context) and context.solver.cores > 2:
        warm_up_barrier()


@hookimpl
def esm_ext_plan(
    problem: Problem, settings: EarlyDesignSettings, context: Context
) -> Plan | Skipped:
    if objection := _objection(problem, context):
        return Skipped(objection)
    details: dict[str, Any] = {}
    attempt = Attempt(
        "early design",
        partial(_run, problem, settings, context, details),
        Rank.EARLY_DESIGN,
        beside_default_solve=True,
    )
    return Plan([attempt], f"{int(problem.integer.sum()):,} integer variables", details)


def _run(
    problem: Problem,
    settings: EarlyDesignSettings,
    context: Context,
    details: dict[str, Any],
    solver: Solver,
) -> Iterator[Solution]:
    """It gives no answer of its own, but shares its designs and the relaxation's bound."""
    subproblems = Subproblems(problem, context.replace(solver=solver), details)
    if (relaxed := subproblems.relaxation()) is not None:
        if (time := timeline(subproblems.problem)) is None:
            investment.search(subproblems, relaxed, settings.block)
        else:
            schedule.search(subproblems, relaxed, time, settings.window)
    yield from ()


@hookimpl
def esm_ext_search_space(solver: str, is_mip: bool) -> dict[str, list[Any]]:
    if not is_mip or solver != "highs":
        return {}
    return {
        "esm_ext.early_design": [True, False],
        "esm_ext.early_design.window": [12, 6, 24],
        "esm_ext.early_design.block": [4, 2, 8],
    }
