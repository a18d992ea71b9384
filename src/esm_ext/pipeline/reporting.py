"""Writing down how a solve went."""

from __future__ import annotations

import math

import numpy as np

from esm_ext.pipeline.checker import AnswerChecker
from esm_ext.pipeline.scheduler import CORE
from esm_ext.problems.ambiguity import note_on_prices
from esm_ext.problems.check import Tolerances, largest_violation
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.reports import provenance
from esm_ext.reports.record import Step
from esm_ext.reports.report import Report
from esm_ext.reports.summary import capacities_of
from esm_ext.solvers.solver import Solver

# The threshold below which the scaling paper counts a value as zero.
ZERO = 1e-10


def record(report: Report, checker: AnswerChecker, plans: list[Step]) -> None:
    """`plans` has a step for each plugin that offered attempts, or said why not."""
    solution, prepared = checker.solution, checker.prepared
    for step in plans:
        trials = [trial for trial in report.attempts if trial.plugin == step.plugin]
        step.seconds += sum(trial.seconds for trial in trials)
        if step.applied and not trials:
            step.applied, step.reason = False, f"in reserve, and not needed: {step.reason}"
    report.steps += plans
    if solution.primal is not None and solution.by_default_solve:
        _credit_the_default_solve(report, checker)
    if history := checker.milp_progress.history:
        size, reason = prepared.original.size, "the best solution and bound over time"
        report.steps.append(Step(CORE, True, reason, 0.0, size, size, {"progress": history}))
    report.status, report.check = solution.status.value, checker.check
    report.method, report.vertex = solution.method, solution.vertex
    report.bound = solution.bound if math.isfinite(solution.bound) else None
    report.notes += checker.notes


def _credit_the_default_solve(report: Report, checker: AnswerChecker) -> None:
    """On a MILP the other attempts still count, as they hand it their solutions."""
    unused = {plugin for plugin, _ in checker.prepared.undo_log}
    if not checker.prepared.original.is_mip:
        unused |= {trial.plugin for trial in report.attempts}
    for step in report.steps:
        if step.applied and step.plugin in unused:
            step.applied, step.reason = False, f"{step.reason}; the default solve gave the answer"


def describe(
    report: Report, problem: Problem, solution: Solution, limits: Tolerances, solver: Solver
) -> None:
    """Add what only a reader needs."""
    report.date, report.sense = provenance.now(), problem.sense
    report.versions = provenance.versions(report.solver)
    report.options = provenance.without_secrets(solver.options)
    if (x := solution.primal) is not None:
        report.objective = solution.objective
        report.violation = largest_violation(problem, x, limits).size
        report.nonzero_share = float(np.count_nonzero(np.abs(x) > ZERO) / max(len(x), 1))
        report.capacities = capacities_of(problem, x)
    if solution.is_optimal and (note := note_on_prices(problem, solution)):
        report.notes.append(note)
        solver.log.line(f"esm-ext: {note}")
