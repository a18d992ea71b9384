"""One solve: transform, solve, undo, check, and escalate until the check passes."""

from __future__ import annotations

import logging
import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from esm_ext.common.errors import in_one_line, is_accident, is_foreign
from esm_ext.common.heap import trim_heap
from esm_ext.pipeline.checker import AnswerChecker
from esm_ext.pipeline.racing.default_branching import DefaultBranchAndBound
from esm_ext.pipeline.racing.race import CORE
from esm_ext.pipeline.replacement import usable_solver
from esm_ext.pipeline.search import default_branching_for, run_attempts
from esm_ext.pipeline.transforms import ask, prepare
from esm_ext.pipeline.untouched import StockSolve
from esm_ext.pipeline.warm_starts.keeping import Handover
from esm_ext.problems.ambiguity import note_on_prices
from esm_ext.problems.check import Tolerances, largest_violation
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import is_small
from esm_ext.problems.yardsticks import impossible_rows
from esm_ext.protocol.context import Context
from esm_ext.protocol.offers import Configured
from esm_ext.protocol.resolution import resolve
from esm_ext.protocol.settings import as_mapping, merge
from esm_ext.protocol.untrusted_settings import for_the_record
from esm_ext.protocol.warm_start import WarmStart
from esm_ext.reports import provenance
from esm_ext.reports.record import UNTRANSFORMED, Step
from esm_ext.reports.report import Report
from esm_ext.reports.summary import capacities_of
from esm_ext.solvers import dialects
from esm_ext.solvers.control.incumbents import IncumbentStore
from esm_ext.solvers.highs.model import accepted_options
from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

# The threshold below which the scaling paper counts a value as zero.
ZERO = 1e-10


@dataclass(frozen=True)
class Outcome:
    """A Solution in the user's units, how it came about, and what it was held to.

    `solver` is the user's, or the one that replaced it.
    """

    solution: Solution
    report: Report
    tolerances: Tolerances = field(default_factory=Tolerances)
    solver: Solver = field(default_factory=Solver)


def solve_problem(
    problem: Problem,
    settings: Any = True,
    solver: Solver | None = None,
    *,
    stock: StockSolve | None = None,
    untransformed: str | None = None,
    handover: Handover | None = None,
) -> Outcome:
    """Solve a Problem with the plugins that are switched on, and check the answer.

    Parameters
    ----------
    settings
        True for the defaults, a mapping, or Settings.
    solver
        HiGHS with its defaults, if omitted.
    stock
        The untransformed solve, where a framework needs to run its own.
    untransformed
        What forbids all plugins, if anything. The answer is still checked.
    handover
        The adapters give one, which links the solves of a study. Without it a solve starts cold.
    """
    warm_start = handover.warm_start if handover and not problem.is_mip else WarmStart()
    outcome = _solve_with_recovery(problem, settings, solver, stock, untransformed, warm_start)
    if handover:
        handover.end(problem, outcome.report)
    _describe(problem, outcome, settings)
    return replace(outcome, solution=outcome.solution.replace(evidence=None))


def solve_subproblem(problem: Problem, settings: Any, solver: Solver) -> Solution:
    """As :func:`solve_problem`, for one of many solves whose reports nobody reads."""
    outcome = _solve_with_recovery(problem, settings, solver, None, None, WarmStart())
    return outcome.solution.replace(evidence=None)


def _solve_with_recovery(
    problem: Problem,
    settings: Any,
    solver: Solver | None,
    stock: StockSolve | None,
    untransformed: str | None,
    warm_start: WarmStart,
) -> Outcome:
    started = time.perf_counter()
    problem.validate()
    with usable_solver(problem, settings, solver or Solver()) as (usable, notes):
        report = Report(solver=usable.name, notes=notes)
        outcome = _solve_with_usable(
            problem, settings, usable, stock, untransformed, warm_start, report, started
        )
    return replace(outcome, solver=usable.released())


def _solve_with_usable(
    problem: Problem,
    settings: Any,
    solver: Solver,
    stock: StockSolve | None,
    untransformed: str | None,
    warm_start: WarmStart,
    report: Report,
    started: float,
) -> Outcome:
    if solver.dialect.relaxes(solver.options):
        problem = problem.relaxed()
    context = _configured(problem, settings, solver, report.steps).replace(warm_start=warm_start)
    if objection := _objection(problem, context, untransformed):
        report.notes.append(f"No plugin ran: {objection}.")
        solver.log.line(f"esm-ext: {report.notes[-1]}")
        context = context.replace(settings=context.settings.without(*context.settings.plugins))
    try:
        return _solve_beside_stock(problem, context, report, started, stock)
    except Exception as error:
        # Those that restate the Problem stay, or the answer would be to another question.
        optional = context.settings.for_restated().plugins
        if not (optional and (is_accident(error) or is_foreign(error))):
            raise
        report.notes.append(f"Solved again without plugins, after {in_one_line(error)}.")
        # If the solver objects to the user's own model or options, it is about to say so again.
        level = logging.INFO if is_foreign(error) else logging.WARNING
        logger.log(level, "esm-ext goes on without its plugins, after %s.", in_one_line(error))
        context = context.replace(settings=context.settings.without(*optional))
    report.add_time("solve", time.perf_counter() - started - report.seconds)
    return _solve(problem, context, report, time.perf_counter(), stock, None)


def _solve_beside_stock(
    problem: Problem, context: Context, report: Report, started: float, stock: StockSolve | None
) -> Outcome:
    search = default_branching_for(problem, context)
    try:
        if search and not is_small(problem):
            search.start()
        return _solve(problem, context, report, started, stock, search)
    finally:
        if search:
            search.stop()


def _solve(
    problem: Problem,
    context: Context,
    report: Report,
    started: float,
    stock: StockSolve | None,
    search: DefaultBranchAndBound | None,
) -> Outcome:
    prepared = prepare(problem, context)
    report.steps += prepared.steps
    if not is_small(problem):
        trim_heap()
    report.add_time("transform", time.perf_counter() - started)

    started = time.perf_counter()
    checker = AnswerChecker(prepared, context)
    if impossible := _impossible_row(prepared.original):
        report.notes.append(f"{impossible} has no terms left, and zero does not satisfy it.")
        logger.warning("esm-ext: %s", report.notes[-1])
        checker.untransformed(Solution(Status.INFEASIBLE, method="a row without terms"))
    else:
        run_attempts(checker, report, stock if prepared.original is problem else None, search)
        if checker.solution.status is Status.IMPRECISE and context.solver.name != "highs":
            checker = _second_opinion(checker, report)
        checker.conclude()
    report.add_time("solve", time.perf_counter() - started - checker.seconds)
    report.add_time("undo and check", checker.seconds)
    return _conclude(problem, checker, report)


def configure(problem: Problem, settings: Any, solver: Solver, steps: list[Step]) -> Context:
    """Resolve the settings with what plugins propose, and start the clock. Adds to `steps`."""
    with usable_solver(problem, settings, solver) as (usable, _):
        return _configured(problem, settings, usable.replace(open_env=solver.open_env), steps)


def _configured(problem: Problem, settings: Any, solver: Solver, steps: list[Step]) -> Context:
    given = as_mapping(settings)
    context = Context(resolve(given), solver)
    for plugin in context.settings.plugins:
        result, step = ask(plugin, "esm_ext_configure", Configured, problem, context)
        if result is not None:
            steps.append(step)
        if isinstance(result, Configured):
            step.applied = True
            given = merge(result.settings, given)
            context = Context(resolve(given), context.solver.with_defaults(result.solver_options))
    solver = context.solver
    if solver.name == "highs":
        # An older HiGHS drops the integers if it is told which LP method to use.
        solver = solver.without("solver") if problem.is_mip else solver
        solver = solver.replace(options=accepted_options(solver.options))
    # What a solve within an attempt finds is about another Problem than the attempt's.
    return context.replace(solver=solver.started().replace(incumbents=IncumbentStore()))


def _objection(problem: Problem, context: Context, untransformed: str | None) -> str | None:
    """Why the Problem must reach the solver as it is, if it must."""
    solver, dialect = context.solver, context.solver.dialect
    stops = dialect.stops if problem.is_mip else ()
    if tied := dialects.find(solver.options, *dialect.untransformed, *stops):
        untransformed = f"the option {tied[0]}"
    if untransformed:
        return f"{untransformed} is about the original model"
    if dialect.rounding > context.tolerances.residual:
        return f"{solver.name} gives too few digits to undo a transformation"
    return None


def _impossible_row(problem: Problem) -> str | None:
    rows = np.flatnonzero(impossible_rows(problem.matrix, problem.row_lower, problem.row_upper))
    return problem.rows.describe(rows[0]) if rows.size else None


def _second_opinion(first: AnswerChecker, report: Report) -> AnswerChecker:
    """Another solver's options may keep it from the tolerance in ways that esm-ext cannot know."""
    limits, prepared = first.context.tolerances, first.prepared
    options = {"mip_rel_gap": limits.mip_gap, "mip_abs_gap": limits.mip_absolute_gap}
    highs = first.context.solver.plain_highs().with_options(options).quiet()
    scaled = prepared.context.replace(solver=highs.scaled(prepared.context.objective_scale))
    second = AnswerChecker(replace(prepared, context=scaled), first.context.replace(solver=highs))
    run_attempts(second, own := Report(), None, None)
    if not second.solution.is_optimal:
        return first
    report.notes.append(f"{report.solver}'s answers failed the check, so this one is HiGHS's.")
    report.solver = "highs"
    second.solution = second.solution.replace(method=f"HiGHS, {second.solution.method}")
    report.attempts += [replace(trial, method=f"HiGHS, {trial.method}") for trial in own.attempts]
    return second


def _conclude(problem: Problem, checker: AnswerChecker, report: Report) -> Outcome:
    solution = checker.solution
    if solution.duals is not None:
        solution = solution.replace(duals=solution.duals[: problem.n_rows])
    report.status, report.check = solution.status.value, checker.check
    report.notes += checker.notes
    if history := checker.milp_progress.history:
        size, reason = checker.prepared.original.size, "the best solution and bound over time"
        report.steps.append(Step(CORE, True, reason, 0.0, size, size, {"progress": history}))
    report.method, report.vertex = solution.method, solution.vertex
    if solution.primal is not None and solution.method.startswith(UNTRANSFORMED):
        _credit_the_default_solve(report, checker)
    report.bound = solution.bound if math.isfinite(solution.bound) else None
    return Outcome(solution, report, checker.context.tolerances)


def _credit_the_default_solve(report: Report, checker: AnswerChecker) -> None:
    """On a MILP the other attempts still count, as they hand it their solutions."""
    unused = {plugin for plugin, _ in checker.prepared.undo_log}
    if not checker.prepared.original.is_mip:
        unused |= {trial.plugin for trial in report.attempts}
    for step in report.steps:
        if step.applied and step.plugin in unused:
            step.applied, step.reason = False, f"{step.reason}; the default solve gave the answer"


def _describe(problem: Problem, outcome: Outcome, settings: Any) -> None:
    """Add to the report what only a reader needs."""
    solution, report = outcome.solution, outcome.report
    report.date, report.sense = provenance.now(), problem.sense
    report.versions = provenance.versions(report.solver)
    report.options = provenance.without_secrets(outcome.solver.options)
    report.settings = for_the_record(as_mapping(settings))
    if solution.primal is not None:
        report.objective = solution.objective
        report.violation = largest_violation(problem, solution.primal, outcome.tolerances).size
        report.nonzero_share = _nonzero_share(solution.primal)
        report.capacities = capacities_of(problem, solution.primal)
    if solution.is_optimal and (note := note_on_prices(problem, solution)):
        report.notes.append(note)
        outcome.solver.log.line(f"esm-ext: {note}")


def _nonzero_share(primal: Floats) -> float:
    return float(np.count_nonzero(np.abs(primal) > ZERO) / max(len(primal), 1))
