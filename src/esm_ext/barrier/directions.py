"""One feasible set, analysed and centred once, then pushed in one direction after another.

- The centre is the point without costs at which all products of slack and multiplier are equal. Its
  KKT system gives an ellipsoid that says how far the set extends each way, and each cost is scaled
  so that the gap at the centre is a few times that distance.
- A direction starts warm from the last optimum, or from the centre if the change is too large. If
  it stalls, it starts again from the centre, and then from nothing.
- It ends when its gap is `accuracy` times its distance from the centre.
- A column whose cost is a penalty is rescaled to what the budget can afford of it. Otherwise the
  regularisation would let it go a little below zero, and pay for much else with that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier import start, warm_start
from esm_ext.barrier.algorithm import take_step
from esm_ext.barrier.analysis import AnalysedProblem
from esm_ext.barrier.interface import ArrayProblem
from esm_ext.barrier.jit.kernels import Floats
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.linalg.vectors import Point
from esm_ext.barrier.step import Measures


class Reached(NamedTuple):
    """A point, duals for minimising minus the direction, and the accuracy's unit."""

    primal: Floats
    duals: Floats
    distance: float
    resting: NDArray[np.bool_]


def with_budget(problem: ArrayProblem, optimum: float, room: float) -> tuple[ArrayProblem, float]:
    """Append ``cost @ x <= optimum + room``, scaled to a price near one; and give the new room."""
    _, value, price = start.normalised(problem)
    # Where penalties bind, the room is far more than the typical costs would suggest.
    price = max(price, room / value / max(len(problem.cost), 1))
    row = sparse.csr_array(problem.cost[None, :] / price)
    budgeted = problem._replace(
        matrix=sparse.vstack([problem.matrix, row], format="csr"),
        row_lower=np.append(problem.row_lower, -np.inf),
        row_upper=np.append(problem.row_upper, (optimum + room) / price),
        time=np.append(problem.time, np.int32(-1)),
    )
    return budgeted, room / price


def _without_penalties(p: ArrayProblem) -> tuple[ArrayProblem, Floats]:
    """Columns in units that the budget can afford, and how many of those make an old one.

    The budget keeps a penalised column so near zero that regularisation would let it pass that.
    """
    cost = p.matrix[[-1]].toarray()[0]
    unit_cost = np.abs(cost) / np.maximum(np.bincount(p.matrix.indices, minlength=len(cost)), 1)
    units = 2.0 ** np.ceil(np.log2(np.maximum(unit_cost / tuned.PENALTY, 1.0)))
    entries = (p.matrix.data / units[p.matrix.indices], p.matrix.indices, p.matrix.indptr)
    matrix, lower, upper = sparse.csr_array(entries, p.matrix.shape), p.lower, p.upper
    return p._replace(
        matrix=matrix, cost=cost / units, lower=lower * units, upper=upper * units
    ), units


class DirectionSeries:
    """Maximises combinations of the rows of `objectives`, on one thread.

    The ArrayProblem's last row is its budget, and `room` is how far that lies above the optimum.

    Attributes
    ----------
    iterations
        All so far, without those that found the centre.
    """

    def __init__(self, problem: ArrayProblem, objectives: sparse.csr_array, room: float) -> None:
        with np.errstate(all="ignore"):
            problem, self._units = _without_penalties(problem)
            self._analysed = AnalysedProblem(problem, 1)
            self._iterate = self._analysed.first_iterate(WorkerThreads(1))
            self._objectives, self.iterations = objectives.multiply(1 / self._units).tocsr(), 0
            self._cost = problem.cost
            self.analysis = self._analysed.analysis
            self._gap = tuned.CENTRE_GAP * room / self._analysed.value_unit
            self._centre = self._find_centre()
            self._middle = self._objectives @ self._restored(self._iterate.point)[0]
            self._spread = self._ellipsoid()
        self._warm_start: Point | None = None
        self.is_endless = False

    def _restored(self, p: Point) -> tuple[Floats, Floats]:
        return self._iterate.form.restore(self._analysed.shape, p.x, p.v, p.z)

    def _start(self) -> None:
        """As for the model's own costs, which the budget passes on at a price of one."""
        iterate, (rows, columns) = self._iterate, self._analysed.shape
        iterate.set_cost(self._cost)
        iterate.start(None)
        iterate.point.v[iterate.form.node_origin == columns + rows - 1] = -1.0

    def _find_centre(self) -> Point | None:
        """Without costs, and with all products equal. Every direction's path starts here."""
        iterate = self._iterate
        self._start()
        iterate.set_cost(np.zeros(self._objectives.shape[1]))
        settled = 0
        for _ in range(tuned.MAX_CENTRING_STEPS):
            now = iterate.measure()
            mu, p = self._gap / now.n_limits, iterate.point
            settled += now.primal_residual <= tuned.ACCURATE
            # A limit that the equalities hold tight never reaches mu.
            if settled > 3 or (settled and (np.abs(np.log(p.s * p.z / mu)) < 2).all()):
                break
            take_step(iterate, now, mu)
        return (
            iterate.copy_of_point() if iterate.measure().primal_residual <= tuned.ACCURATE else None
        )

    def _ellipsoid(self) -> Floats:
        """``d @ spread @ d`` is about the square of how far the set extends along d."""
        now, objectives = self._iterate.measure(), self._objectives
        costs = (objectives[[at]].toarray()[0] for at in range(objectives.shape[0]))
        steps = self._iterate.sensitivities(now, costs)
        moves = [objectives @ self._restored(step)[0] for step in steps]
        return np.asarray(-np.transpose(moves) * now.complementarity)

    def forget(self) -> None:
        """Start the next direction from the centre, as if there had been none before."""
        self._warm_start = None

    def _place(self, cost: Floats, *, cold: bool) -> None:
        """At the last direction's optimum if that is near enough, or else at the centre."""
        iterate, last, self._warm_start = self._iterate, self._warm_start, None
        if last is not None and not cold:
            iterate.resume(last)
            iterate.set_cost(cost)
            if warm_start.recentre(iterate, self._gap):
                return
        self._start() if cold or self._centre is None else iterate.resume(self._centre)
        iterate.set_cost(cost)

    def towards(
        self, direction: Floats, accuracy: float, stop: Callable[[], object], *, cold: bool = False
    ) -> Iterator[Reached]:
        """Points within `accuracy`, each closer than the last; or else the best before a stall."""
        iterate, objective = self._iterate, direction @ self._objectives
        terms = float(np.abs(direction) @ np.abs(self._middle))
        expected = math.sqrt(max(float(np.nan_to_num(direction @ self._spread @ direction)), 0.0))
        expected = max(expected, 1e-6 * terms) or float(np.abs(objective).max(initial=0.0)) or 1.0
        factor = self._gap / (tuned.DIRECTION_HEADROOM * expected)
        self._place(-factor * objective, cold=cold)
        middle, least = (
            factor * float(direction @ self._middle),
            tuned.FLAT_DISTANCE * factor * (terms or expected),
        )
        best: tuple[float, Point, float] | None = None
        self.is_endless, lowest, idle = False, math.inf, 0
        for _ in range(tuned.MAX_DIRECTION_ITERATIONS):
            with np.errstate(all="ignore"):
                now = iterate.measure()
            distance = max(abs(now.objective + middle), least)
            error = _gap(now) / distance
            self.is_endless = distance > tuned.ENDLESS_DISTANCE * max(self._gap, least)
            if (
                self.is_endless
                or stop()
                or not math.isfinite(error + now.primal_residual + now.dual_residual)
            ):
                break
            score = max(error, now.primal_residual * accuracy / tuned.ACCURATE, now.dual_residual)
            if score <= accuracy:
                # After a rough optimum, the centre is the better start.
                is_sharp = accuracy <= tuned.USEFUL and not cold
                best, self._warm_start = None, iterate.copy_of_point() if is_sharp else None
                yield self._reached(iterate.point, distance, factor)
            elif score < (best[0] if best else 1e-2):
                best = score, iterate.copy_of_point(), distance
            # While the point travels the relative gap stands still, but the residuals do not.
            # Only the larger counts: the primal one is next to nothing at the centre, and rises.
            potential = _gap(now) * max(now.primal_residual, now.dual_residual, tuned.ACCURATE)
            lowest, idle = (potential, 0) if potential < 0.9 * lowest else (lowest, idle + 1)
            if idle >= (
                tuned.DIRECTION_STALL_ITERATIONS
                if error < 1e-2
                else 3 * tuned.DIRECTION_STALL_ITERATIONS
            ):
                break
            with np.errstate(all="ignore"):
                take_step(iterate, now)
            self.iterations += 1
        if best and not (self.is_endless or stop()):
            yield self._reached(best[1], best[2], factor)

    def _reached(self, p: Point, distance: float, factor: float) -> Reached:
        (primal, duals), value = self._restored(p), self._analysed.value_unit
        return Reached(
            primal * value / self._units, duals / factor, distance / factor * value, p.s < p.z
        )


def _gap(now: Measures) -> float:
    return max(abs(now.objective - now.dual_objective), now.complementarity)
