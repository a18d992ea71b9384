"""What goes into the barrier and comes out: an LP or QP as plain arrays, progress, a result."""

from __future__ import annotations

import math
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Optimum(NamedTuple):
    """To start from. A bound or inequality that does not bind has a multiplier of exactly zero."""

    primal: NDArray[np.float64]
    duals: NDArray[np.float64]
    reduced_costs: NDArray[np.float64]

    def times(self, value: float, price: float) -> Optimum:
        return Optimum(self.primal * value, self.duals * price, self.reduced_costs * price)


class ArrayProblem(NamedTuple):
    """Minimise ``cost @ x + curvature @ x**2 / 2`` within the bounds of rows and columns.

    Attributes
    ----------
    linking
        The columns that tie many time steps together.
    time
        Each row's time step, or -1.
    guess
        A point near the optimum, if one is known.
    tolerance
        By how much each row may be missed in the end.
    warm_start
        The optimum of a similar problem.
    """

    matrix: Any
    cost: NDArray[np.float64]
    curvature: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    row_lower: NDArray[np.float64]
    row_upper: NDArray[np.float64]
    linking: NDArray[np.bool_]
    time: NDArray[np.int32]
    guess: NDArray[np.float64] | None = None
    tolerance: NDArray[np.float64] | None = None
    warm_start: Optimum | None = None


class Request(NamedTuple):
    """What is asked of the barrier.

    Attributes
    ----------
    gap, residual
        The relative errors at which it stops.
    sparse
        Whether to go on to a sparse point.
    memory, work
        It does not start if it needs more bytes, or more nanoseconds for an iteration.
    exact
        Whether to end with values that meet the rows to the last digits and with the least
        prices, or else with a ray. `sparse` implies it.
    gives_optimum, keeps_ordering
        For a later solve: whether to give its warm start, and to keep the order of elimination.
    scheduler
        The address of a Dask scheduler, whose workers are to hold the problem.
    checkpoint_seconds
        This often, a Progress carries the point.
    trusts_start
        Whether the warm start is known to be near, so that short first steps do not end it.
    is_reviewed
        Whether the Optimum is reported before the clean-up. A true reply ends the run there.
    """

    gap: float
    residual: float
    threads: int = 1
    sparse: bool = False
    memory: float = math.inf
    work: float = math.inf
    exact: bool = False
    gives_optimum: bool = False
    keeps_ordering: bool = False
    scheduler: str | None = None
    checkpoint_seconds: float = math.inf
    trusts_start: bool = False
    is_reviewed: bool = False


class Ending(StrEnum):
    """How the barrier ended. Infeasible and unbounded are suspicions, until they are proven."""

    CONVERGED = "converged"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    REJECTED = "not the optimum that was sought"
    TOO_LARGE = "too large for the free memory"
    WORK_LIMIT = "more work than simplex may be"


class Analysis(NamedTuple):
    """What is known before the first iteration.

    Attributes
    ----------
    equations, border, entries, flops
        The order of the factorised system and of its dense border; the factor's size and cost.
    memory
        The bytes that the run will take.
    work, seconds
        An iteration's predicted nanoseconds on one core, and its seconds on `threads`.
    """

    equations: int
    border: int
    entries: float
    flops: float
    memory: float
    work: float
    seconds: float
    threads: int
    has_earlier_ordering: bool = False
    workers: int = 0


class Progress(NamedTuple):
    """One iteration: its relative errors, its seconds with all threads, and how many may follow."""

    iteration: int
    objective: float
    dual_objective: float
    primal_residual: float
    dual_residual: float
    gap: float
    seconds: float
    iterations_left: float
    checkpoint: Optimum | None = None


class Stage(StrEnum):
    """What follows the last iteration."""

    PROJECTION = "moving onto the constraints"
    TIES = "breaking ties"
    PRICES = "lowering prices that are not unique"


class Result(NamedTuple):
    """The best point of a run. `error` is its largest relative residual or gap.

    Attributes
    ----------
    is_feasible
        Whether values were found that meet the rows to the last digits.
    ray
        If not: a multiplier for each row, which may prove that there are none.
    central_duals
        The barrier's own, if some were high and not unique. `duals` are then the least.
    has_run_away
        Whether the barrier's own are far above the least.
    lacks_least_prices
        Whether those were sought in vain.
    is_warm
        Whether the warm start led to the end.
    """

    ending: Ending
    analysis: Analysis
    primal: NDArray[np.float64] | None = None
    duals: NDArray[np.float64] | None = None
    error: float = math.inf
    iterations: int = 0
    sparse: NDArray[np.float64] | None = None
    is_feasible: bool = False
    ray: NDArray[np.float64] | None = None
    central_duals: NDArray[np.float64] | None = None
    has_run_away: bool = False
    lacks_least_prices: bool = False
    is_warm: bool = False
    optimum: Optimum | None = None
