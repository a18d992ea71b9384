"""HiGHS through highspy, in memory. Every status that it returns is checked."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from esm_ext.common.errors import ModelError, RefusedCallError
from esm_ext.problems.basis import AT_LOWER, AT_ZERO, Basis
from esm_ext.problems.check import Tolerances
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.solvers.banner import silent_highs
from esm_ext.solvers.highs_answer import answer_of, condition_of
from esm_ext.solvers.highs_versions import (
    change_row_bounds,
    for_this_version,
    set_option,
    solves_with_the_basis,
)
from esm_ext.solvers.log_units import SolverLog

if TYPE_CHECKING:
    from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

PRIMAL_SIMPLEX = 4
DUAL_SIMPLEX = 1
# Crossover is never called stalled before this many seconds.
STALL_GRACE = 10.0
# How long Ctrl-C waits for HiGHS, which does not look up from presolve or a factorisation.
INTERRUPT_GRACE = 1.0

_Callback = highspy.cb.HighsCallbackType
_BASIS_STATUS = np.array([highspy.HighsBasisStatus(code) for code in range(4)], dtype=object)
_OUR_OPTIONS = {"log_file", "log_to_console", "output_flag", "time_limit"}


def accepted_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Drop what HiGHS refuses. A stock solve ignores it too, but we say so."""
    highs = silent_highs()
    accepted = {}
    for name, value in for_this_version(options).items():
        if name in _OUR_OPTIONS or set_option(highs, name, value):
            accepted[name] = value
        elif (name, value) == ("solver", "hipo"):
            logger.warning("This HiGHS has no HiPO, so solver=ipm takes its place.")
            accepted[name] = "ipm"
        else:
            logger.warning("HiGHS refuses the option %s=%r, so it is ignored.", name, value)
    return accepted


def solving_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options without those for the log and the clock, which esm-ext keeps itself."""
    own = {name: value for name, value in options.items() if name not in _OUR_OPTIONS}
    return {"small_matrix_value": 1e-12} | for_this_version(own)


def model_arguments(problem: Problem) -> list[tuple[Any, ...]]:
    """The arguments of ``passModel``, and for a QP those of ``passHessian``."""
    p, matrix = problem, problem.matrix
    sizes = (p.n_columns, p.n_rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(p.sign))
    vectors = (p.cost, p.lower, p.upper, p.row_lower, p.row_upper)
    entries = (matrix.indptr, matrix.indices, matrix.data)
    linear = (*sizes, p.offset, *vectors, *entries, p.integer.astype(np.int32))
    if p.quadratic is None:
        return [linear]
    diagonal, kind = np.arange(p.n_columns + 1, dtype=np.int32), highspy.HessianFormat.kTriangular
    return [linear, (p.n_columns, p.n_columns, int(kind), diagonal, diagonal[:-1], p.quadratic)]


def pass_problem(highs: Any, problem: Problem) -> None:
    action = "load the model; look for coefficients above 1e15 with 'esm-ext inspect'"
    for load, part in zip(
        (highs.passModel, highs.passHessian), model_arguments(problem), strict=False
    ):
        _require(load(*part), action)


def solution_from(answer: Mapping[str, Any]) -> Solution:
    return Solution(**{**answer, "status": Status(answer["status"])})


def was_misled(problem: Problem, found: Solution) -> bool:
    """Whether HiGHS ended a MILP's search on a cost that its design does not have.

    It prices a start on the presolved model, though presolve may have cut that start off.
    """
    if not (found.is_optimal and problem.is_mip) or found.primal is None:
        return False
    terms = float(np.abs(problem.cost) @ np.abs(found.primal)) + abs(problem.offset)
    return abs(found.objective - problem.objective(found.primal)) > Tolerances.residual * terms


def read_problem(highs: Any) -> Problem:
    """The model that a Highs object holds, without tags."""
    lp = highs.getLp()
    entries = lp.a_matrix_
    is_by_column = entries.format_ == highspy.MatrixFormat.kColwise
    compressed = sparse.csc_array if is_by_column else sparse.csr_array
    shape = (lp.num_row_, lp.num_col_)
    kinds = np.array([int(kind) for kind in lp.integrality_] or 0)
    return Problem.from_arrays(
        compressed((entries.value_, entries.index_, entries.start_), shape=shape),
        lp.col_cost_,
        lower=lp.col_lower_,
        upper=lp.col_upper_,
        row_lower=lp.row_lower_,
        row_upper=lp.row_upper_,
        integer=kinds == int(highspy.HighsVarType.kInteger),
        offset=lp.offset_,
        sense="min" if lp.sense_ == highspy.ObjSense.kMinimize else "max",
    )


def pass_solution(highs: Any, solution: Solution) -> None:
    """Put an answer into a Highs object, for code that reads it from there."""
    values: Any = highspy.HighsSolution()
    values.col_value, values.value_valid = solution.primal, True
    if solution.duals is not None:
        values.row_dual, values.col_dual = solution.duals, solution.reduced_costs
        values.dual_valid = True
    _require(highs.setSolution(values), "take the solution")


def pass_basis(highs: Any, basis: Basis) -> None:
    statuses = highspy.HighsBasis()
    statuses.col_status = _BASIS_STATUS[basis.columns].tolist()
    statuses.row_status = _BASIS_STATUS[basis.rows].tolist()
    # An alien basis is one that HiGHS repairs if it is singular or of the wrong size.
    statuses.valid = statuses.alien = True
    _require(highs.setBasis(statuses), "take the basis")


def status_of(highs: Any) -> Status:
    return Status(condition_of(highs))


def _require(status: Any, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise RefusedCallError(f"HiGHS could not {action}.")


class HighsSession:
    """A Problem loaded into HiGHS. Each run starts from the basis of the one before."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.highs = silent_highs()
        self.solver = solver
        self._is_mip = problem.is_mip
        self._watch = _Watch(solver)
        self.set_options(**solving_options(solver.options), **solver.work_limits())
        self._most_pivots = self.highs.getOptionValue("simplex_iteration_limit")[1]
        self.highs.setCallback(self._watch, None)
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
        _require(self.highs.changeColsBounds(*_indexed(columns, lower, upper)), "change bounds")

    def set_row_bounds(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        for status in change_row_bounds(self.highs, *_indexed(rows, lower, upper)):
            _require(status, "change row bounds")

    def set_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        _require(self.highs.changeColsCost(*_indexed(columns, costs)), "change costs")

    def add_rows(self, matrix: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        rows = sparse.csr_array(matrix)
        count, _, low, high = _indexed(np.arange(rows.shape[0]), lower, upper)
        entries = (rows.nnz, rows.indptr, rows.indices, rows.data)
        _require(self.highs.addRows(count, low, high, *entries), "add rows")

    def set_start(self, primal: Floats) -> None:
        pass_solution(self.highs, Solution(Status.UNKNOWN, primal=primal))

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
        _require(self.highs.setBasis(self.highs.getBasis()), "take the basis")
        self.set_options(solver="simplex")
        if not (exact := self.run()).is_optimal:
            return found
        return exact.replace(iterations=found.iterations + exact.iterations, method=found.method)

    def run(self, *, pivots: int | None = None, stall_factor: float | None = None) -> Solution:
        """Solve, or stop after at most `pivots` simplex iterations."""
        self.solver.pace()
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
        self._watch.reset(stall_factor)
        interruptibly(self.highs.run, self._watch.cancel)
        solution = solution_from(answer_of(self.highs, is_mip=self._is_mip))
        if self._watch.stalled:
            return Solution(Status.UNKNOWN, method=f"{solution.method}, stalled")
        return solution


class _Watch:
    """HiGHS's callback: passes the log on, and stops a run that is unwanted or has stalled."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.log = solver, SolverLog(solver.log, solver.objective_scale)
        self.reset(None)

    def reset(self, stall_factor: float | None) -> None:
        self.stall_factor = stall_factor
        self.cancelled = self.stalled = False
        self.started = time.monotonic()
        self.barrier_iteration = self.barrier_steps = 0
        self.give_up_at = math.inf

    def cancel(self) -> None:
        self.cancelled = True

    def __call__(self, kind: int, message: str, state: Any, reply: Any, _: Any) -> None:
        if kind == _LOGGING:
            self.log.write(message)
            return
        self.solver.pace()
        if self.stall_factor is not None:
            now = time.monotonic()
            if kind == _BARRIER and state.ipm_iteration_count > self.barrier_iteration:
                self.barrier_iteration = state.ipm_iteration_count
                self.give_up_at = now + max(STALL_GRACE, self.stall_factor * (now - self.started))
            self.stalled = now > self.give_up_at
        # Crossover has no limit among HiGHS's options, but calls back at each of its steps.
        self.barrier_steps += kind == _BARRIER
        self.stalled |= self.barrier_steps > (self.solver.most_pivots or math.inf)
        reply.user_interrupt = self.cancelled or self.stalled or self.solver.stop.is_set()


_LOGGING = int(_Callback.kCallbackLogging)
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
