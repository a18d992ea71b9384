"""The one road: transform, solve, undo, check, and escalate until the check passes."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from esm_ext.board import Board
from esm_ext.check import Tolerances
from esm_ext.context import Context
from esm_ext.judge import Judge
from esm_ext.milp_race import MilpRace
from esm_ext.problem import Floats, Problem
from esm_ext.race import CORE, Race, lanes_for
from esm_ext.reporting import Report, Step, Trial
from esm_ext.settings import as_mapping, merge, resolve
from esm_ext.solution import Solution, Status
from esm_ext.solvers import dialects
from esm_ext.solvers.highs import accepted_options
from esm_ext.solvers.solver import Solver
from esm_ext.steps import Attempt, Configured, Plan
from esm_ext.stock_search import StockSearch
from esm_ext.structure import is_small
from esm_ext.summary import capacities_of
from esm_ext.transforms import Prepared, ask, prepare
from esm_ext.untouched import StockSolve, solve_untouched
from esm_ext.yardsticks import impossible_rows

logger = logging.getLogger("esm_ext")

# After this many answers have failed the check, the untouched Problem has its turn.
PATIENCE = 2
# The threshold below which the scaling paper counts a value as zero.
ZERO = 1e-10

Attempts = list[tuple[str, Attempt]]


@dataclass(frozen=True)
class Outcome:
    """A Solution in the user's units, how it came about, and what it was held to."""

    solution: Solution
    report: Report
    tolerances: Tolerances = field(default_factory=Tolerances)


def solve_problem(
    problem: Problem,
    settings: Any = True,
    solver: Solver | None = None,
    *,
    stock: StockSolve | None = None,
    untransformed: str | None = None,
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
    """
    started = time.perf_counter()
    problem.validate()
    solver = solver or Solver()
    if solver.dialect.relaxes(solver.options):
        problem = problem.relaxed()
    report = Report(solver=solver.name)
    context = configure(problem, settings, solver, report.steps)
    if objection := _objection(problem, context, untransformed):
        report.notes.append(f"No plugin ran: {objection}.")
        solver.log.line(f"esm-ext: {report.notes[-1]}")
        context = context.replace(settings=context.settings.without(*context.settings.plugins))
    search = _stock_search(problem, context)
    try:
        if search and not is_small(problem):
            search.start()
        return _solve(problem, context, report, started, stock, search)
    finally:
        if search:
            search.stop()


def _stock_search(problem: Problem, context: Context) -> StockSearch | None:
    solver, settings = context.solver, context.settings
    if (
        problem.is_mip
        and solver.name == "highs"
        and settings.plugins
        and not settings.deterministic
    ):
        # A small MILP's log is that of our own attempts, which usually end first.
        return StockSearch(problem, solver.quiet() if is_small(problem) else solver)
    return None


def _solve(
    problem: Problem,
    context: Context,
    report: Report,
    started: float,
    stock: StockSolve | None,
    search: StockSearch | None,
) -> Outcome:
    prepared = prepare(problem, context)
    report.steps += prepared.steps
    report.add_time("transform", time.perf_counter() - started)

    started = time.perf_counter()
    judge = Judge(prepared, context)
    if impossible := _impossible_row(prepared.original):
        report.notes.append(f"{impossible} has no terms left, and zero does not satisfy it.")
        logger.warning("esm-ext: %s", report.notes[-1])
        judge.untransformed(Solution(Status.INFEASIBLE, method="a row without terms"))
    else:
        _search(judge, report, stock if prepared.original is problem else None, search)
    report.add_time("solve", time.perf_counter() - started - judge.seconds)
    report.add_time("undo and check", judge.seconds)
    return _conclude(problem, judge, report)


def configure(problem: Problem, settings: Any, solver: Solver, steps: list[Step]) -> Context:
    """Resolve the settings with what plugins propose, and start the clock. Adds to `steps`."""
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
        solver = solver.replace(options=accepted_options(solver.options))
    # What a solve within an attempt finds is about another Problem than the attempt's.
    return context.replace(solver=solver.started().replace(board=Board()))


def _objection(problem: Problem, context: Context, untransformed: str | None) -> str | None:
    """Why the Problem must reach the solver as it is, if it must."""
    solver, dialect = context.solver, context.solver.dialect
    stops = dialect.stops if problem.is_mip else ()
    if tied := dialects.find(solver.options, *dialect.untransformed, *stops):
        untransformed = f"the option {tied[0]}"
    if untransformed:
        return f"{untransformed} is about the untouched model"
    if dialect.rounding > context.tolerances.residual:
        return f"{solver.name} gives too few digits to undo a transformation"
    return None


def _impossible_row(problem: Problem) -> str | None:
    rows = np.flatnonzero(impossible_rows(problem.matrix, problem.row_lower, problem.row_upper))
    return problem.rows.describe(rows[0]) if rows.size else None


def _search(
    judge: Judge, report: Report, stock: StockSolve | None, early: StockSearch | None
) -> None:
    attempts, planned = _plan(judge.prepared, report)
    if early and not (
        early.problem is judge.prepared.original and attempts and attempts[0][1].guard
    ):
        # It is about another Problem, or the first attempt wants the cores and memory to itself.
        early.stop()
    # Answers that keep failing the check point at the transformations, not at the method.
    left = _race(judge, attempts, report, PATIENCE if judge.prepared.undo_log else math.inf, early)
    if not judge.is_settled:
        report.attempts += solve_untouched(judge, stock)
    if left and judge.solution.status in (Status.IMPRECISE, Status.UNKNOWN):
        with judge.only_if_settled():
            _race(judge, left, report, math.inf)
    if judge.solution.status is Status.IMPRECISE and judge.context.solver.name != "highs":
        _ask_highs(judge, report)
    judge.conclude()
    if history := judge.standings.history:
        size, reason = judge.prepared.original.size, "the best design and bound over time"
        report.steps.append(Step(CORE, True, reason, 0.0, size, size, {"progress": history}))
    for plugin, step in planned.items():
        trials = [trial for trial in report.attempts if trial.plugin == plugin]
        step.applied = bool(trials)
        step.seconds += max((trial.seconds for trial in trials), default=0.0)
        step.reason += "" if trials else "; not needed"


def _plan(prepared: Prepared, report: Report) -> tuple[Attempts, dict[str, Step]]:
    """The plugins' attempts on the transformed Problem, in order."""
    problem, context = prepared.problem, prepared.context
    attempts: Attempts = []
    planned: dict[str, Step] = {}
    for plugin in context.settings.plugins:
        result, step = ask(plugin, "esm_ext_plan", Plan, problem, context)
        if result is not None:
            report.steps.append(step)
        if isinstance(result, Plan):
            step.details, planned[plugin] = result.details, step
            attempts += [(plugin, attempt) for attempt in result.attempts]
    attempts.sort(key=lambda entry: entry[1].rank)
    if prepared.undo_log:
        attempts.append((CORE, Attempt("the solver's own method", partial(_plainly, problem))))
    return attempts, planned


def _race(
    judge: Judge,
    attempts: Attempts,
    report: Report,
    patience: float,
    search: StockSearch | None = None,
) -> Attempts:
    """Gives the attempts that had not started when this many answers had failed the check."""
    prepared, context = judge.prepared, judge.prepared.context
    # Beside a guard, which of the two wins would differ from run to run.
    may_race = not context.settings.deterministic
    if prepared.original.is_mip and context.solver.name == "highs":
        if search and search.is_spent:
            search = _stock_search(prepared.original, judge.context)
        race: Race = MilpRace(judge, search)
    else:
        lanes = lanes_for(prepared.problem, context.solver) if may_race else 1
        is_guarded = may_race and not prepared.original.is_mip
        untouched = (prepared.original, judge.untransformed) if is_guarded else None
        race = Race(context.solver, judge.transformed, lanes, untouched)
    try:
        return race.run(attempts, patience)
    except KeyboardInterrupt:
        if not (may_race and judge.standings.design):
            raise
        report.notes.append("Interrupted: this is the best design so far.")
        logger.warning("esm-ext: %s", report.notes[-1])
        judge.give_up()
        return []
    finally:
        report.attempts += race.trials


def _plainly(problem: Problem, solver: Solver) -> Iterator[Solution]:
    yield solver.solve(problem)


def _ask_highs(judge: Judge, report: Report) -> None:
    """Another solver's options may keep it from the tolerance in ways that esm-ext cannot know."""
    context, started = judge.context, time.perf_counter()
    limits = context.tolerances
    gaps = {"mip_rel_gap": limits.mip_gap, "mip_abs_gap": limits.mip_absolute_gap}
    options = {name: gap for name, gap in gaps.items() if math.isfinite(gap)}
    highs = context.solver.replace(name="highs", options=options).quiet()
    found = solve_problem(judge.prepared.original, context.settings.for_restated(), highs).solution
    if found.is_optimal:
        method = f"HiGHS, {found.method}"
        outcome = judge.untransformed(found.replace(method=method))[1]
        report.attempts.append(Trial(CORE, method, outcome, time.perf_counter() - started))


def _conclude(problem: Problem, judge: Judge, report: Report) -> Outcome:
    solution = judge.solution
    if solution.duals is not None:
        solution = solution.replace(duals=solution.duals[: problem.n_rows])
    report.status, report.check = solution.status.value, judge.check
    report.method, report.vertex = solution.method, solution.vertex
    if solution.primal is not None:
        report.objective = solution.objective
        report.nonzero_share = _nonzero_share(solution.primal)
        report.capacities = capacities_of(problem, solution.primal)
    report.bound = solution.bound if math.isfinite(solution.bound) else None
    return Outcome(solution, report, judge.context.tolerances)


def _nonzero_share(primal: Floats) -> float:
    return float(np.count_nonzero(np.abs(primal) > ZERO) / max(len(primal), 1))
