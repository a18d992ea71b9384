"""One solve: settings, transformations, a list of attempts, and the check of each answer."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from esm_ext.common.errors import in_one_line, is_accident, is_foreign
from esm_ext.common.heap import trim_heap
from esm_ext.pipeline import reporting
from esm_ext.pipeline.checker import AnswerChecker
from esm_ext.pipeline.configuration import configured, objection_to_plugins
from esm_ext.pipeline.default_solve import Solve
from esm_ext.pipeline.milp_race import race
from esm_ext.pipeline.planning import keep_the_vertex, plan
from esm_ext.pipeline.replacement import usable_solver
from esm_ext.pipeline.scheduler import CORE, Planned, Scheduler
from esm_ext.pipeline.transforms import prepare
from esm_ext.problems.check import Tolerances
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import is_small
from esm_ext.protocol.context import Context
from esm_ext.protocol.offers import Attempt
from esm_ext.protocol.resolution import resolve
from esm_ext.protocol.untrusted_settings import for_the_record
from esm_ext.reports.report import Report
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.keeping import Handover

logger = logging.getLogger("esm_ext")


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
    default_solve: Solve | None = None,
    no_plugins_for: str | None = None,
    handover: Handover | None = None,
) -> Outcome:
    """Solve a Problem with the plugins that are switched on, and check the answer.

    Parameters
    ----------
    settings
        True for the defaults, a mapping, or Settings.
    solver
        HiGHS with its defaults, if omitted.
    default_solve
        The default solve, where a framework needs to run its own.
    no_plugins_for
        What forbids all plugins, if anything. The answer is still checked.
    handover
        The adapters give one, which links the solves of a study. Without it a solve starts cold.
    """
    context = Context(resolve(settings), solver or Solver())
    if handover and not problem.is_mip:
        context = context.replace(warm_start=handover.warm_start)
    outcome = _solve_or_recover(problem, context, default_solve, no_plugins_for)
    if handover:
        handover.end(problem, outcome.report)
    outcome.report.settings = for_the_record(context.settings.given)
    solution = outcome.solution
    reporting.describe(outcome.report, problem, solution, outcome.tolerances, outcome.solver)
    return replace(outcome, solution=solution.replace(evidence=None))


def solve_subproblem(problem: Problem, settings: Any, solver: Solver) -> Solution:
    """As :func:`solve_problem`, for one of many solves whose reports nobody reads."""
    context = Context(resolve(settings), solver, is_subproblem=True)
    return _solve_or_recover(problem, context).solution.replace(evidence=None)


def _solve(
    problem: Problem, context: Context, report: Report, default_solve: Solve | None
) -> Solution:
    """The whole solve. The scheduler has each answer undone and checked, until one passes."""
    with report.timing("transform"):
        prepared = prepare(problem, context)
        report.steps += prepared.steps
        if not is_small(problem):
            trim_heap()
    with report.timing("solve"):
        checker = AnswerChecker(prepared, context)
        attempts, plans = plan(checker, default_solve if prepared.original is problem else None)
        attempts.append(_second_opinion(checker, report))
        with Scheduler(checker, report.attempts) as scheduler:
            scheduler.run(race(scheduler, attempts))
        checker.conclude()
        keep_the_vertex(checker)
    report.add_time("solve", -checker.seconds)
    report.add_time("undo and check", checker.seconds)
    reporting.record(report, checker, plans)
    duals = checker.solution.duals
    return checker.solution.replace(duals=None if duals is None else duals[: problem.n_rows])


def _solve_or_recover(
    problem: Problem,
    context: Context,
    default_solve: Solve | None = None,
    argument: str | None = None,
) -> Outcome:
    """An accident in a plugin, or in our own code, does not cost the user the answer."""
    started = time.perf_counter()
    problem.validate()
    with usable_solver(problem, context.settings, context.solver) as (solver, notes):
        report = Report(solver=solver.name, notes=notes)
        if solver.dialect.relaxes(solver.options):
            problem = problem.relaxed()
        context = configured(problem, context.replace(solver=solver), report.steps)
        if objection := objection_to_plugins(problem, context, argument):
            report.notes.append(f"No plugin ran: {objection}.")
            solver.log.line(f"esm-ext: {report.notes[-1]}")
            context = context.replace(settings=context.settings.without(*context.settings.plugins))
        report.add_time("transform", time.perf_counter() - started)
        # Those that restate the Problem stay, or the answer would be to another question.
        optional, solution = context.settings.for_restated().plugins, None
        try:
            solution = _solve(problem, context, report, default_solve)
        except Exception as error:
            if not (optional and (is_accident(error) or is_foreign(error))):
                raise
            cause = in_one_line(error)
            report.notes.append(f"Solved again without plugins, after {cause}.")
            # If the solver objects to the user's model or options, it is about to say so again.
            level = logging.INFO if is_foreign(error) else logging.WARNING
            logger.log(level, "esm-ext goes on without its plugins, after %s.", cause)
        # Outside the handler, whose traceback holds on to our copies of the model.
        if solution is None:
            context = context.replace(settings=context.settings.without(*optional))
            solution = _solve(problem, context, report, default_solve)
    return Outcome(solution, report, context.tolerances, solver.released())


def _second_opinion(checker: AnswerChecker, report: Report) -> Planned:
    """Another solver's options may keep it from the tolerance in ways that esm-ext cannot know."""
    context, limits = checker.context, checker.context.tolerances

    def run(solver: Solver) -> Iterator[Solution]:
        options = {"mip_rel_gap": limits.mip_gap, "mip_abs_gap": limits.mip_absolute_gap}
        highs = solver.plain_highs().with_options(options).quiet()
        found = solve_subproblem(checker.prepared.original, context.settings.for_restated(), highs)
        if found.is_optimal:
            note = f"{solver.name}'s answers failed the check, so this one is HiGHS's."
            report.solver, report.notes = "highs", [*report.notes, note]
            yield found.replace(method=f"HiGHS, {found.method}")

    def is_needed() -> bool:
        return checker.solution.status is Status.IMPRECISE and context.solver.name != "highs"

    return Planned(CORE, Attempt("HiGHS", run), on_original=True, is_needed=is_needed)
