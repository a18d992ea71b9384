"""The default solve: the original Problem, as the user asked and then with repairs."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from esm_ext.barrier.driver.certificates import plain_certificates, seek_certificates
from esm_ext.pipeline.checker import AnswerChecker
from esm_ext.pipeline.scheduler import CORE, Planned
from esm_ext.problems.big_m import has_huge_big_ms, with_smaller_big_ms
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.structure import is_small
from esm_ext.protocol.offers import Attempt
from esm_ext.solvers import repairs
from esm_ext.solvers.dialects import Method
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.earlier import basis_near

NAME = "the default solve"

# One solve of the original model, with the options of the Solver given.
Solve = Callable[[Solver], Solution]


def default_attempts(checker: AnswerChecker, by_framework: Solve | None) -> list[Planned]:
    """First as the user asked, then with each thing changed that may have spoilt the answer."""
    problem, solver = checker.prepared.original, checker.context.solver
    as_asked = partial(_even_without_time, by_framework or partial(Solver.solve, problem=problem))

    def is_needed() -> bool:
        # A barrier could only repeat the suspicion that there is no optimum.
        is_futile = checker.suspicion is not None and solver.takes_barrier(problem)
        is_futile &= not checker.would_believe_the_default_solve
        # A MILP's race has been this attempt.
        is_futile |= checker.has_default_answer
        # Just to load a large one again would take seconds beyond the time limit.
        return not is_futile and (is_small(problem) or not solver.ended)

    planned = [
        _from_an_inexact_vertex(checker),
        _certificate_search(checker),
        default_attempt(checker, as_asked, is_needed=is_needed),
        _certificate_search(checker),
    ]
    for change, solve in _repairs(checker).items():
        name = f"{NAME}, {change}"
        planned.append(default_attempt(checker, solve, name, lambda: not solver.ended))
    return planned


def _even_without_time(solve: Solve, solver: Solver) -> Solution:
    """The solver then gets to say so in its own way."""
    return solve(solver.replace(deadline=max(solver.deadline, time.monotonic() + 0.01)))


def _repairs(checker: AnswerChecker) -> dict[str, Solve]:
    problem, solver = checker.prepared.original, checker.context.solver
    found: dict[str, Solve] = {}
    if solver.pinned and not problem.is_mip:
        found["by simplex"] = lambda s: s.solve(problem, Method("simplex", repairs=True))
    if problem.quadratic is not None and solver.name == "highs":
        found["with tighter tolerances"] = partial(repairs.tight_active_set, problem)
    elif solver.dialect.tight:
        found["with tighter tolerances"] = lambda s: s.solve(problem, repairs.TIGHT)
    if problem.is_mip:
        limits = checker.context.tolerances
        found["branching on big-Ms"] = lambda s: repairs.branched_on_leaks(problem, s, limits)
    return found


def default_attempt(
    checker: AnswerChecker,
    solve: Solve,
    name: str = NAME,
    is_needed: Callable[[], bool] = lambda: True,
    solved: Problem | None = None,
) -> Planned:
    """`solved` is what `solve` works on, if that has smaller big-Ms than the original."""
    problem = solved or checker.prepared.original

    def run(solver: Solver) -> Iterator[Solution]:
        answers = _with_polish(problem, solve, solver)
        if has_huge_big_ms(problem):
            answers = _with_safe_bounds(checker, answers, solver)
        return map(labelled, answers)

    return Planned(CORE, Attempt(name, run), True, True, is_needed)


def labelled(found: Solution) -> Solution:
    return found.replace(method=f"{NAME}: {found.method}".rstrip(": "), by_default_solve=True)


def _with_polish(problem: Problem, solve: Solve, solver: Solver) -> Iterator[Solution]:
    yield (found := solve(solver))
    if problem.is_mip and found.is_optimal and (design := repairs.polished(problem, found, solver)):
        yield design


def _with_safe_bounds(
    checker: AnswerChecker, answers: Iterable[Solution], solver: Solver
) -> Iterator[Solution]:
    """With huge big-Ms a solver may prune the optimum. A solution's cost often makes them small."""
    problem, progress = checker.prepared.original, checker.milp_progress
    for found in answers:
        if found.is_optimal or found.status.has_no_optimum:
            solver.incumbents.publish(labelled(found.replace(bound=math.nan)))
            best = progress.incumbent
            smaller = with_smaller_big_ms(problem, best.objective if best else math.nan)
            if not has_huge_big_ms(smaller):
                again = partial(Solver.solve, problem=smaller, start=best.primal if best else None)
                for safe in _with_polish(smaller, again, solver):
                    yield safe.replace(method=f"{safe.method}, with smaller big-Ms")
        yield found


def _from_an_inexact_vertex(checker: AnswerChecker) -> Planned:
    """Its basis gives the same vertex to the solver's tolerance in the user's units."""
    problem = checker.prepared.original

    def run(solver: Solver) -> Iterator[Solution]:
        vertex = checker.inexact_vertex
        assert vertex is not None
        session = solver.quiet().warm().session(problem)
        session.set_basis(basis_near(problem, vertex))
        if (found := session.run(pivots=problem.n_rows)).is_optimal:
            yield found.replace(method=f"{vertex.method}, then simplex on the original model")

    def is_needed() -> bool:
        return checker.inexact_vertex is not None and checker.context.solver.name == "highs"

    return Planned(CORE, Attempt("simplex on the original model", run), True, True, is_needed)


def _certificate_search(checker: AnswerChecker) -> Planned:
    """For what a barrier has said of a large LP, where simplex might never end."""
    problem = checker.prepared.problem

    def is_needed() -> bool:
        claim = checker.suspicion
        is_open = claim is not None and claim.by_barrier and not checker.is_proof_sought
        return is_open and not (problem.is_mip or is_small(checker.prepared.original))

    def run(solver: Solver) -> Iterator[Solution]:
        yield from plain_certificates(problem)
        yield from seek_certificates(problem, solver)

    return Planned(CORE, Attempt("the search for a certificate", run), False, True, is_needed)
