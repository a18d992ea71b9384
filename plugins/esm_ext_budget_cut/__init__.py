"""budget_cut: settle build-or-not decisions with LPs before, or instead of, branch and bound."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from esm_ext.api import (
    Attempt,
    Context,
    Plan,
    PluginInfo,
    PluginSettings,
    Problem,
    Rank,
    SettingsError,
    Skipped,
    Solution,
    Solver,
    Stage,
    Transformed,
    has_huge_big_ms,
    hookimpl,
)
from esm_ext_budget_cut.algorithm import MOST_TO_BRANCH, solve
from esm_ext_budget_cut.decisions import Decisions, find_decisions, require_names


class BudgetCutSettings(PluginSettings):
    decisions: list[str] = []
    """The names of the build variables, which may hold wildcards. By default they are found."""
    budget: float | None = Field(None, ge=0)
    """Limit the sum of the fixed charges to this. That changes the problem."""
    probes: int = Field(100, ge=0)
    """Spend at most this many LPs on probing the decisions."""


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Prune and settle build-or-not decisions with LPs, keeping the optimum proven."
    return PluginInfo(
        summary, BudgetCutSettings, default=True, stage=Stage.RESTATE, keeps_alternatives=True
    )


@hookimpl
def esm_ext_transform(problem: Problem, settings: BudgetCutSettings) -> Transformed | None:
    require_names(problem, settings.decisions)
    if settings.budget is None:
        return None
    found = find_decisions(problem, settings.decisions)
    if not len(found.columns):
        raise SettingsError(
            "budget_cut.budget is set, but the model has no build decision with a fixed charge. "
            "Remove the budget, or name the decisions."
        )
    limited = problem.with_rows(found.charge_row(), -np.inf, settings.budget, "budget_cut-budget")
    reason = f"your budget of {settings.budget:g} on fixed charges changes the problem"
    return Transformed(limited, None, reason, {"changes_problem": True}, changes_problem=True)


@hookimpl
def esm_ext_plan(problem: Problem, settings: BudgetCutSettings, context: Context) -> Plan | Skipped:
    if not problem.is_mip:
        return Skipped("the problem has no integer variables")
    found = find_decisions(problem, settings.decisions)
    if not len(found.columns):
        return Skipped("no integer variable with a positive fixed charge gates a capacity")
    if has_huge_big_ms(problem):
        return Skipped("with big-Ms this large, only the default solve's bound is believed")
    details: dict[str, Any] = {}
    rank = (
        Rank.BUDGET_CUT_OF_FEW if len(found.columns) <= MOST_TO_BRANCH else Rank.BUDGET_CUT_OF_MANY
    )
    run = partial(_run, found, settings, context, details)
    attempt = Attempt(
        "budget cut", run, rank, beside_default_solve=True, proves=rank == Rank.BUDGET_CUT_OF_FEW
    )
    return Plan([attempt], f"{len(found.columns)} build decisions", details)


def _run(
    found: Decisions,
    settings: BudgetCutSettings,
    context: Context,
    details: dict[str, Any],
    solver: Solver,
) -> Iterator[Solution]:
    if answer := solve(found, settings.probes, context.replace(solver=solver), details):
        yield answer


@hookimpl
def esm_ext_search_space(solver: str, is_mip: bool) -> dict[str, list[Any]]:
    if not is_mip or solver != "highs":
        return {}
    return {"esm_ext.budget_cut": [True, False], "esm_ext.budget_cut.probes": [100, 0, 400]}
