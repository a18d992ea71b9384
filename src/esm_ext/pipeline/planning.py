"""The list of attempts: the plugins' on the transformed Problem, and then the default solve."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np

from esm_ext.pipeline.checker import AnswerChecker
from esm_ext.pipeline.default_solve import Solve, default_attempts
from esm_ext.pipeline.scheduler import CORE, Planned
from esm_ext.pipeline.transforms import Prepared, ask
from esm_ext.problems.big_m import has_huge_big_ms
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.yardsticks import impossible_rows
from esm_ext.protocol.offers import Attempt, Plan, Rank
from esm_ext.reports.record import Step
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.earlier import Units
from esm_ext.warm_starts.simplex import METHOD, WarmSimplex

logger = logging.getLogger("esm_ext")


def plan(checker: AnswerChecker, by_framework: Solve | None) -> tuple[list[Planned], list[Step]]:
    """Also gives each plugin's step for the report, which is applied if it has offered attempts."""
    prepared = checker.prepared
    if verdict := _verdict_of_an_empty_row(checker):
        return [verdict], []
    problem, context = prepared.problem, prepared.context
    offered, steps = [], []
    for plugin in context.settings.plugins:
        result, step = ask(plugin, "esm_ext_plan", Plan, problem, context)
        if result is not None:
            steps.append(step)
        if isinstance(result, Plan):
            step.applied, step.details = True, result.details
            offered += [(plugin, attempt) for attempt in result.attempts]
    offered += [(CORE, attempt) for attempt in _from_the_last_basis(prepared)]
    offered.sort(key=lambda entry: entry[1].rank)
    if prepared.undo_log and not has_huge_big_ms(problem):
        offered.append((CORE, Attempt("the solver's own method", partial(_plainly, problem))))
    planned = [Planned(*each, is_needed=lambda: not context.solver.ended) for each in offered]
    return planned + default_attempts(checker, by_framework), steps


def _verdict_of_an_empty_row(checker: AnswerChecker) -> Planned | None:
    """Solvers are not shown such a row, and would call the model feasible."""
    p = checker.prepared.original
    if not (rows := np.flatnonzero(impossible_rows(p.matrix, p.row_lower, p.row_upper))).size:
        return None
    checker.notes.append(
        f"{p.rows.describe(rows[0])} has no terms left, and zero does not satisfy it."
    )
    logger.warning("esm-ext: %s", checker.notes[-1])
    verdict = Solution(Status.INFEASIBLE, method="a row without terms")
    return Planned(CORE, Attempt(verdict.method, lambda _: [verdict]), on_original=True)


def _plainly(problem: Problem, solver: Solver) -> Iterator[Solution]:
    yield solver.solve(problem)


def _from_the_last_basis(prepared: Prepared) -> Iterator[Attempt]:
    problem, context, solver = prepared.problem, prepared.context, prepared.context.solver
    simplex = WarmSimplex(context.warm_start, prepared.original.n_columns)
    is_named = context.wants_interior or context.names_a_method or not context.settings.plugins
    is_free = solver.name == "highs" and solver.pinned.get("solver", "simplex") == "simplex"
    is_possible = simplex.has_a_vertex and problem.quadratic is None and is_free and not is_named
    if is_possible and (vertex := context.earlier_solution(problem)):
        yield Attempt(METHOD, partial(simplex.solve, problem, vertex), Rank.LAST_BASIS)


def keep_the_vertex(checker: AnswerChecker) -> None:
    """For the next solve, if simplex has given the answer."""
    prepared, found = checker.prepared, checker.last_transformed
    if not (checker.is_settled and checker.solution.is_optimal and checker.solution.vertex):
        return
    simplex = WarmSimplex(checker.context.warm_start, prepared.original.n_columns)
    if found:
        simplex.keep(prepared.problem, prepared.context.units(prepared.problem), found)
    else:
        # Most rows and columns of the reduced Problem mean what they do in the user's.
        simplex.keep(prepared.original, Units(), checker.solution)
