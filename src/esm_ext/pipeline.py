"""The one road: transform, solve, undo, check, and escalate until the check passes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from esm_ext.check import Check, check
from esm_ext.context import Context
from esm_ext.problem import Floats, Problem
from esm_ext.race import CORE, Race, lanes_for
from esm_ext.reporting import Report, Step, Trial
from esm_ext.settings import as_mapping, merge, resolve
from esm_ext.solution import Solution, Status
from esm_ext.solvers import dialects
from esm_ext.solvers.dialects import Method
from esm_ext.solvers.highs import accepted_options
from esm_ext.solvers.solver import Solver
from esm_ext.steps import Attempt, Configured, Plan
from esm_ext.structure import is_small
from esm_ext.transforms import Prepared, ask, prepare

# The threshold below which the scaling paper counts a value as zero.
ZERO = 1e-10

# The framework's own solve of the untouched model, with the options of the Solver given.
StockSolve = Callable[[Solver], Solution]


@dataclass(frozen=True)
class Outcome:
    """A Solution in the user's units, and how it came about."""

    solution: Solution
    report: Report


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
    report = Report(solver=solver.name)
    context = configure(problem, settings, solver, report.steps)
    if tied := dialects.find(context.solver.options, *solver.dialect.untransformed):
        untransformed = f"the option {tied[0]}"
    if untransformed:
        report.notes.append(f"No plugin ran: {untransformed} is about the untouched model.")
        solver.log.line(f"esm-ext: {report.notes[-1]}")
        context = context.replace(settings=context.settings.without(*context.settings.plugins))
    prepared = prepare(problem, context)
    report.steps += prepared.steps
    report.add_time("transform", time.perf_counter() - started)

    started = time.perf_counter()
    judge = _Judge(prepared, context)
    if not _race(prepared, judge, report) or judge.solution.status.has_no_optimum:
        _solve_untransformed(judge, report, stock if prepared.original is problem else None)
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
    return context.replace(solver=solver.started())


class _Judge:
    """Undoes and checks answers, and keeps the one to hand back."""

    def __init__(self, prepared: Prepared, context: Context) -> None:
        self.prepared, self.context = prepared, context
        self.solution = Solution(Status.UNKNOWN)
        self.check = Check(False, failure="there is no solution to check")
        self.seconds = 0.0

    def transformed(self, solution: Solution) -> tuple[bool, str]:
        return self._judge(solution, self.prepared.restore)

    def untransformed(self, solution: Solution) -> tuple[bool, str]:
        return self._judge(solution, lambda same: same)

    def _judge(
        self, solution: Solution, restore: Callable[[Solution], Solution]
    ) -> tuple[bool, str]:
        started = time.perf_counter()
        original, status = self.prepared.original, solution.status
        solution = restore(solution)
        verdict = check(original, solution, self.context.tolerances)
        self.seconds += time.perf_counter() - started
        has_point = solution.primal is not None
        if status is Status.OPTIMAL or (status is Status.UNKNOWN and has_point):
            # Where the solver is unsure, a measured duality gap is still a proof.
            proven = verdict.passed and (status is Status.OPTIMAL or verdict.gap is not None)
            solution = solution.replace(status=Status.OPTIMAL if proven else Status.IMPRECISE)
        elif status is Status.SUBOPTIMAL and not verdict.is_feasible(self.context.tolerances):
            solution = solution.replace(status=Status.IMPRECISE)
        final = status.has_no_optimum or solution.is_optimal
        final |= solution.status is Status.SUBOPTIMAL or (has_point and status.is_limit)
        if final or has_point or status.is_limit:
            self.solution, self.check = solution, verdict
        if solution.status is Status.IMPRECISE:
            return False, f"failed the check: {verdict.failure or 'optimality is not proven'}"
        return final, "passed" if solution.is_optimal else status.value


def _race(prepared: Prepared, judge: _Judge, report: Report) -> bool:
    """Run the plugins' attempts on the transformed Problem; True if one of them settled it."""
    problem, context = prepared.problem, prepared.context
    attempts: list[tuple[str, Attempt]] = []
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
    lanes = 1 if context.settings.deterministic else lanes_for(problem, context.solver)
    # A guard is paused by the clock, and which of the two wins would differ from run to run.
    untouched = None if context.settings.deterministic else (prepared.original, judge.untransformed)
    race = Race(context.solver, judge.transformed, lanes, untouched)
    race.run(attempts)
    report.attempts += race.trials
    for plugin, step in planned.items():
        trials = [trial for trial in race.trials if trial.plugin == plugin]
        step.applied = bool(trials)
        step.seconds += max((trial.seconds for trial in trials), default=0.0)
        step.reason += "" if trials else "; not needed"
    return race.winner is not None


def _plainly(problem: Problem, solver: Solver) -> Iterator[Solution]:
    yield solver.solve(problem)


def _solve_untransformed(judge: _Judge, report: Report, stock: StockSolve | None) -> None:
    """The last resort, and the only word that is taken for infeasible or unbounded."""
    problem, solver = judge.prepared.original, judge.context.solver
    if solver.stop.is_set():
        return
    if solver.ended and not is_small(problem):
        # Just to load it again would take seconds beyond the time limit.
        if not judge.solution.status.is_limit:
            judge.untransformed(Solution(Status.TIME_LIMIT))
        return
    # With no time left the solver still gets to say so in its own way.
    solver = solver.replace(deadline=max(solver.deadline, time.monotonic() + 0.01))
    ways = [partial(stock, solver) if stock else partial(solver.solve, problem)]
    if solver.pinned:
        ways.append(partial(solver.solve, problem, Method(repairs=True)))
    ways.append(partial(solver.solve, problem, Method(repairs=True, tight=True)))
    for way in ways:
        started = time.perf_counter()
        solution = way()
        solution = solution.replace(method=f"untransformed {solution.method}".strip())
        final, outcome = judge.untransformed(solution)
        report.attempts.append(Trial(CORE, solution.method, outcome, time.perf_counter() - started))
        if final or solution.status.is_limit or solver.ended:
            return


def _conclude(problem: Problem, judge: _Judge, report: Report) -> Outcome:
    solution = judge.solution
    if solution.duals is not None:
        solution = solution.replace(duals=solution.duals[: problem.n_rows])
    report.status, report.check = solution.status.value, judge.check
    report.method, report.vertex = solution.method, solution.vertex
    if solution.primal is not None:
        report.objective = solution.objective
        report.nonzero_share = _nonzero_share(solution.primal)
    report.bound = solution.bound if math.isfinite(solution.bound) else None
    return Outcome(solution, report)


def _nonzero_share(primal: Floats) -> float:
    return float(np.count_nonzero(np.abs(primal) > ZERO) / max(len(primal), 1))
