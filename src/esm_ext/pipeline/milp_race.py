"""A large MILP's race: the default solve, and beside it the attempts that help it.

This is the one place where the clock decides, as solutions and bounds cross when they are found.
"""

from __future__ import annotations

import contextlib
import math
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import takewhile

from esm_ext.pipeline.default_solve import default_attempt, labelled
from esm_ext.pipeline.scheduler import Planned, Scheduler
from esm_ext.problems.big_m import has_huge_big_ms, with_smaller_big_ms
from esm_ext.problems.solution import Solution
from esm_ext.solvers.highs.branching import Branching
from esm_ext.solvers.incumbents import IncumbentStore
from esm_ext.solvers.solver import Solver

# A busy second core slows the first, so HiGHS has these seconds to itself, for an easy MILP.
HEAD_START = 3.0
# After each of our attempts, it has this many times that attempt's seconds to itself again.
REST = 2.0
# HiGHS is killed once it overruns the time limit by these seconds and this fraction of it.
GRACE_SECONDS, GRACE_FRACTION = 0.3, 0.03
# How long the winner waits for our attempt. One that is inside presolve stops soon after.
STOP_GRACE = 0.25


def race(scheduler: Scheduler, attempts: list[Planned]) -> list[Planned]:
    """Gives the attempts that are left for afterwards: all, if the first wants no company."""
    checker, stop = scheduler.checker, scheduler.stop
    helping = list(takewhile(lambda planned: planned.attempt.beside_default_solve, attempts))
    if not (helping and checker.context.races(problem := checker.prepared.original)):
        return attempts
    problem = with_smaller_big_ms(problem) if has_huge_big_ms(problem) else problem
    is_safe = not has_huge_big_ms(problem)

    def from_default(found: Solution) -> None:
        scheduler.share(default, labelled(found if is_safe else found.replace(bound=math.nan)))

    def branch(solver: Solver) -> Solution:
        return branching.run(solver, grace=GRACE_SECONDS + GRACE_FRACTION * solver.remaining)

    branching = Branching(problem, from_default)
    default = default_attempt(checker, branch, solved=problem)
    pool = ThreadPoolExecutor(1, "esm-ext-race")
    ours = pool.submit(_help, scheduler, helping, branching)
    ours.add_done_callback(lambda done: stop.set() if done.exception() else None)
    pool.shutdown(wait=False)
    scheduler.attempt(default, scheduler.solver_for(default))
    with contextlib.suppress(TimeoutError):
        ours.result(STOP_GRACE if stop.is_set() else None)
    return attempts[len(helping) :]


def _help(scheduler: Scheduler, helping: list[Planned], branching: Branching) -> None:
    users = scheduler.checker.context.solver
    pause = HEAD_START * (not helping[0].attempt.proves)
    for planned in helping:
        if users.cores == 2:
            scheduler.stop.wait(min(pause, users.remaining))
        if (solver := scheduler.solver_for(planned).quiet()).ended:
            return
        started = time.monotonic()
        store = IncumbentStore(partial(_share, scheduler, planned, branching))
        store.incumbent, store.has_default_solve = solver.incumbents.incumbent, True
        solver = solver.with_options({"threads": solver.cores - 1}).replace(incumbents=store)
        scheduler.attempt(planned, solver)
        pause = REST * (time.monotonic() - started)


def _share(scheduler: Scheduler, planned: Planned, branching: Branching, found: Solution) -> bool:
    is_best = scheduler.share(planned, found)
    if is_best and (best := scheduler.checker.milp_progress.incumbent) and best.primal is not None:
        branching.offer(best.primal)
    return is_best
