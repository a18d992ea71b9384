"""crossover: choose simplex or a barrier, whether to cross over, and what to try next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from pydantic import Field

from esm_ext.api import (
    Algorithm,
    Attempt,
    Context,
    Method,
    Plan,
    PluginInfo,
    PluginSettings,
    Problem,
    Rank,
    Skipped,
    Solution,
    Solver,
    Status,
    branch_and_bound,
    has_huge_big_ms,
    hookimpl,
    polished,
)
from esm_ext_crossover.policy import choose, describe, ladder


class CrossoverSettings(PluginSettings):
    solution: Literal["auto", "vertex", "interior"] = "auto"
    """Return a `vertex`, an `interior` point, or with `auto` what the first method gives."""
    method: Literal["auto", "simplex", "ipx", "hipo"] = "auto"
    """Try this one of the solver's methods first: `simplex`, `ipx` or `hipo`."""
    stall_factor: float = Field(3.0, gt=0)
    """Give up HiGHS's crossover after this many pivots for each row and column."""

    @property
    def names_a_method(self) -> bool:
        return self.method != "auto"

    @property
    def wants_interior(self) -> bool:
        return self.solution == "interior"

    @property
    def wants_vertex(self) -> bool:
        return self.solution == "vertex"


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Choose simplex or barrier and crossover, and repair answers that fail the check."
    return PluginInfo(summary, CrossoverSettings, default=True)


@hookimpl
def esm_ext_plan(problem: Problem, settings: CrossoverSettings, context: Context) -> Plan | Skipped:
    solver = context.solver
    if problem.is_mip:
        if has_huge_big_ms(problem):
            return Skipped("with big-Ms this large, only the default solve's bound is believed")
        run = partial(_branch_and_bound, problem)
        attempt = Attempt("branch and bound", run, Rank.SOLVER_METHOD, beside_default_solve=True)
        return Plan([attempt], "a MILP keeps the solver's branch and bound")
    if solver.dialect.algorithm is None:
        methods = [Method(), Method(tight=True, repairs=True)][: 1 + bool(solver.dialect.tight)]
        reason = f"{solver.name} chooses its own method"
    else:
        algorithm: Algorithm
        if settings.method == "auto":
            algorithm, reason = choose(problem, interior=settings.solution == "interior")
        else:
            algorithm, reason = settings.method, "crossover.method asks for it"
        solution = "interior" if context.wants_interior else settings.solution
        methods = ladder(algorithm, solution, settings.stall_factor, solver)
        reason = f"the solver's own {describe(methods[0], solver)}, as {reason}"
    if solver.pinned:
        reason = "your solver options set " + ", ".join(
            f"{k}={v}" for k, v in solver.pinned.items()
        )
    asked = settings.method != "auto"
    first, *repairs = (
        Attempt(describe(m, solver), partial(_solve, problem, m, settings.solution), Rank.REPAIR)
        for m in methods
    )
    first = replace(first, rank=Rank.NAMED_METHOD if asked else Rank.SOLVER_METHOD)
    return Plan([first, *repairs], reason, {"solution": settings.solution})


def _solve(problem: Problem, method: Method, wanted: str, solver: Solver) -> Iterator[Solution]:
    solution = solver.solve(problem, method)
    is_interior = solver.dialect.crossover and solution.duals is not None and not solution.vertex
    if wanted == "vertex" and is_interior and not solution.status.is_limit:
        solution = Solution(Status.UNKNOWN, method=f"{solution.method}, not a vertex")
    yield solution


def _branch_and_bound(problem: Problem, solver: Solver) -> Iterator[Solution]:
    # A second search slows the default solve a little, and is worth that only in better units.
    if solver.incumbents.has_default_solve and solver.objective_scale == 1:
        return
    yield (found := branch_and_bound(problem, solver))
    if found.is_optimal and (design := polished(problem, found, solver)):
        yield design


@hookimpl
def esm_ext_search_space(is_mip: bool) -> dict[str, list[Any]]:
    return {} if is_mip else {"esm_ext.crossover.method": ["auto", "simplex", "ipx", "hipo"]}
