"""Running HiGHS in this process: once, or in a session of runs that start warm."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from esm_ext.common.errors import ModelError
from esm_ext.problems.basis import AT_LOWER, AT_ZERO, Basis
from esm_ext.problems.check import Tolerances
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.solvers.dialects import Method
from esm_ext.solvers.highs.answer import answer_of
from esm_ext.solvers.highs.banner import silent_highs
from esm_ext.solvers.highs.model import (
    pass_basis,
    pass_problem,
    pass_solution,
    require_ok,
    solution_from,
    solving_options,
)
from esm_ext.solvers.highs.versions import (
    for_this_version,
    incumbent_of,
    set_option,
    solves_with_the_basis,
)
from esm_ext.solvers.logs.units import SolverLog
from esm_ext.solvers.solver_run import SolverRun

PRIMAL_SIMPLEX = 4
DUAL_SIMPLEX = 1
# Crossover is never called stalled before this many steps.
STALL_GRACE = 20_000
# How long Ctrl-C waits for HiGHS, which does not look up from presolve or a factorisation.
INTERRUPT_GRACE = 1.0

_Callback = highspy.cb.HighsCallbackType


def solve_with_highs(
    problem: Problem,
    solver: SolverRun,
    method: Method | None = None,
    start: Floats | None = None,
    on_incumbent: Callable[[Solution], object] | None = None,
) -> Solution:
    """Solve once, with options that already are those of the Method."""
    method = method or Method()

    def solve(start: Floats | None) -> Solution:
        session = HighsSession(problem, solver)
        if start is not None:
            session.set_start(start)
        if on_incumbent:
            session.report_incumbents(on_incumbent)
        found = session.run(stall_factor=method.stall_factor)
        if found.vertex and not session.has_iterated_inside:
            found = found.replace(cold_pivots=found.iterations)
        return session.refactorised(found) if method.tight else found

    return solve_from(start, problem, solve)


def solve_from(
    start: Floats | None, problem: Problem, solve: Callable[[Floats | None], Solution]
) -> Solution:
    """Solve again without the start, if HiGHS ends on a cost that its solution does not have.

    It prices a MILP's start on the presolved model, though presolve may have cut that start off.
    """
    found = solve(start)
    if start is None or not (found.is_optimal and problem.is_mip) or found.primal is None:
        return found
    terms = float(np.abs(problem.cost) @ np.abs(found.primal)) + abs(problem.offset)
    error = abs(found.objective - problem.objective(found.primal))
    return solve(None) if error > Tolerances.residual * terms else found


class HighsSession:
    """A Problem loaded into HiGHS. Each run starts from the basis of the one before."""

    def __init__(self, problem: Problem, solver: SolverRun) -> None:
        self.highs = silent_highs()
        self.solver = solver
        self._is_mip, self._size = problem.is_mip, problem.n_rows + problem.n_columns
        self._interrupter = _Interrupter(solver)
        self.set_options(**solving_options(solver.options), **solver.work_limits())
        self._most_pivots = self.highs.getOptionValue("simplex_iteration_limit")[1]
        self.highs.setCallback(self._interrupter, None)
        watched = [_Callback.kCallbackMipInterrupt] if self._is_mip else []
        watched += [_Callback.kCallbackSimplexInterrupt, _Callback.kCallbackIpmInterrupt]
        if solver.log:
            self.set_options(log_to_console=False, output_flag=True)
            watched.append(_Callback.kCallbackLogging)
        for kind in watched:
            self.highs.startCallback(kind)
        pass_problem(self.highs, problem if self._is_mip else problem.relaxed())

    def set_options(self, **options: Any) -> None:
        for name, value in for_this_version(options).items():
            if not set_option(self.highs, name, value):
                raise ModelError(f"HiGHS refuses the option {name}={value!r}. Check its spelling.")

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        require_ok(self.highs.changeColsBounds(*_indexed(columns, lower, upper)), "change bounds")

    def set_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        require_ok(self.highs.changeColsCost(*_indexed(columns, costs)), "change costs")

    def set_start(self, primal: Floats) -> None:
        pass_solution(self.highs, Solution(Status.UNKNOWN, primal=primal))

    def report_incumbents(self, report: Callable[[Solution], object]) -> None:
        def pass_on(state: Any) -> None:
            primal = incumbent_of(state, self.highs.getNumCol())
            found = Solution(Status.UNKNOWN, state.objective_function_value, primal)
            report(found.replace(method="branch and bound"))

        self._interrupter.on_incumbent = pass_on
        self.highs.startCallback(_Callback.kCallbackMipImprovingSolution)

    @property
    def has_iterated_inside(self) -> bool:
        """Whether a barrier had a part in the last run."""
        return bool(self.highs.getInfo().ipm_iteration_count > 0)

    def set_basis(self, basis: Basis) -> None:
        pass_basis(self.highs, basis)

    def basis(self) -> Basis | None:
        found = self.highs.getBasis()
        if not found.valid:
            return None
        columns, rows = (
            np.fromiter(map(int, statuses), np.int8)
            for statuses in (found.col_status, found.row_status)
        )
        columns[columns > AT_ZERO] = rows[rows > AT_ZERO] = AT_LOWER
        return Basis(columns, rows)

    def duals_for(self, costs: Floats) -> Floats | None:
        """The duals that the present basis would have under other costs, by one basis solve."""
        if not solves_with_the_basis(self.highs):
            return None
        status, basic = self.highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        # Rows in the basis have negative numbers, and no cost.
        status, duals = self.highs.getBasisTransposeSolve(
            np.where(basic >= 0, costs[np.maximum(basic, 0)], 0.0)
        )
        return np.asarray(duals) if status == highspy.HighsStatus.kOk else None

    def forget(self) -> None:
        """Drop the basis, so that the next run starts cold, with presolve."""
        self.highs.clearSolver()

    def refactorised(self, found: Solution) -> Solution:
        """The last run's answer, computed anew from its basis if it is an optimal vertex.

        HiGHS updates its values with each pivot. What rounding adds up to there may lie below
        any of its tolerances, and still be large beside a reservoir's trickle of inflow.
        """
        if not (found.is_optimal and found.vertex):
            return found
        require_ok(self.highs.setBasis(self.highs.getBasis()), "take the basis")
        self.set_options(solver="simplex")
        if not (exact := self.run()).is_optimal:
            return found
        return exact.replace(iterations=found.iterations + exact.iterations, method=found.method)

    def vertices(self, method: str, pivots: int = 0) -> Iterator[Solution]:
        """Yield the optimum, and then that at tighter tolerances. `pivots` were taken before."""
        solution = self.run()
        yield solution.replace(iterations=pivots + solution.iterations, method=method)
        if solution.is_optimal:
            self.set_options(**self.solver.dialect.tight)
            yield self.refactorised(self.run()).replace(method=f"{method}, tighter tolerances")

    def run(self, *, pivots: int | None = None, stall_factor: float | None = None) -> Solution:
        """Solve, or stop after at most `pivots` simplex iterations."""
        if ended := self.solver.ended:
            return Solution(ended)
        # An LP's time limit counts all runs of a Highs object together.
        spent = 0.0 if self._is_mip else self.highs.getRunTime()
        self.set_options(
            time_limit=spent + self.solver.remaining,
            simplex_iteration_limit=int(
                min(self._most_pivots, math.inf if pivots is None else pivots)
            ),
        )
        self._interrupter.reset(max((stall_factor or math.inf) * self._size, STALL_GRACE))
        interruptibly(self.highs.run, self._interrupter.cancel)
        solution = solution_from(answer_of(self.highs, is_mip=self._is_mip))
        if self._interrupter.stalled:
            return Solution(Status.UNKNOWN, method=f"{solution.method}, stalled")
        return solution


class _Interrupter:
    """HiGHS's callback: passes the log on, and stops a run that is unwanted or has stalled."""

    def __init__(self, solver: SolverRun) -> None:
        self.solver, self.log = solver, SolverLog(solver.log, solver.objective_scale)
        self.on_incumbent: Callable[[Any], None] = lambda _: None
        self.reset(math.inf)

    def reset(self, most_steps: float) -> None:
        """Crossover and the pivots after it may take so many steps together."""
        self.most_steps, self.cancelled, self.stalled = most_steps, False, False
        self.barrier_steps = self.later_pivots = 0

    def cancel(self) -> None:
        self.cancelled = True

    def __call__(self, kind: int, message: str, state: Any, reply: Any, _: Any) -> None:
        if kind == _LOGGING:
            self.log.write(message)
            return
        if kind == _INCUMBENT:
            self.on_incumbent(state)
            return
        # Crossover has no limit among HiGHS's options, but calls back at each of its steps.
        self.barrier_steps += kind == _BARRIER
        self.later_pivots += kind != _BARRIER and self.barrier_steps > 0
        self.stalled |= self.barrier_steps > (self.solver.most_pivots or math.inf)
        self.stalled |= self.barrier_steps + self.later_pivots > self.most_steps
        reply.user_interrupt = self.cancelled or self.stalled or self.solver.stop.is_set()


_LOGGING = int(_Callback.kCallbackLogging)
_INCUMBENT = int(_Callback.kCallbackMipImprovingSolution)
_BARRIER = int(_Callback.kCallbackIpmInterrupt)


def interruptibly(work: Callable[[], Any], cancel: Callable[[], None]) -> None:
    """Run HiGHS in a new thread, so that Ctrl-C still reaches the main one.

    A thread also keeps the task scheduler of its first run, and HiGHS then refuses to run there
    with another ``threads`` option.
    """
    errors: list[BaseException] = []
    done = threading.Event()

    def run() -> None:
        try:
            work()
        except BaseException as error:
            errors.append(error)
        finally:
            # Wait for HiGHS's workers, which would otherwise outlive the thread that owns them.
            highspy.Highs.resetGlobalScheduler(True)
            done.set()

    threading.Thread(target=run, name="esm-ext-highs").start()
    try:
        while not done.wait(0.1):
            pass
    except BaseException:
        cancel()
        done.wait(INTERRUPT_GRACE)
        raise
    if errors:
        raise errors[0]


def _indexed(positions: ArrayLike, *values: ArrayLike) -> tuple[Any, ...]:
    index = np.asarray(positions, dtype=np.int32)
    return (len(index), index, *(np.full(len(index), v, dtype=float) for v in values))
