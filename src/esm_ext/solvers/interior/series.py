"""One feasible set, analysed and centred once, then pushed in one direction after another."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.solvers.interior import start
from esm_ext.solvers.interior.compiled import Floats
from esm_ext.solvers.interior.iteration import Measures
from esm_ext.solvers.interior.method import Analysed
from esm_ext.solvers.interior.team import Team
from esm_ext.solvers.interior.vectors import Point
from esm_ext.solvers.program import Program

# The products at the centre add up to this many times the budget's room.
CENTRE_GAP = 4.0
MOST_CENTRING, MOST_ITERATIONS, PATIENCE = 60, 150, 8
# Costs are scaled so that the centre's gap is this many times the way that is expected.
HEADROOM = 5.0
# A neighbour starts from a point whose gap is this share of the way from the centre.
WAYPOINT, MOST_RECENTRING = 1.0, 3
FEASIBLE = 1e-7
# A column that costs this many times the usual is a penalty.
PENALTY = 10.0
# A way shorter than this share of the objective's terms is rounding.
FLAT = 1e-3
# A run that has gone this many times further than expected is on a ray.
ENDLESS = 1e9


class Reached(NamedTuple):
    """A point, duals for minimising minus the direction, and the accuracy's unit."""

    primal: Floats
    duals: Floats
    way: float
    resting: NDArray[np.bool_]


def with_budget(program: Program, optimum: float, room: float) -> tuple[Program, float]:
    """Append ``cost @ x <= optimum + room``, scaled to a price near one; and give the new room."""
    _, value, price = start.normalised(program)
    # Where penalties bind, the room is far more than the typical costs would suggest.
    price = max(price, room / value / max(len(program.cost), 1))
    row = sparse.csr_array(program.cost[None, :] / price)
    budgeted = program._replace(
        matrix=sparse.vstack([program.matrix, row], format="csr"),
        row_lower=np.append(program.row_lower, -np.inf),
        row_upper=np.append(program.row_upper, (optimum + room) / price),
        time=np.append(program.time, np.int32(-1)),
    )
    return budgeted, room / price


def _without_penalties(p: Program) -> tuple[Program, Floats]:
    """Columns in units that the budget can afford, and how many of those make an old one.

    The budget keeps a penalised column so near zero that regularisation would let it pass that.
    """
    cost = p.matrix[[-1]].toarray()[0]
    dearness = np.abs(cost) / np.maximum(np.bincount(p.matrix.indices, minlength=len(cost)), 1)
    units = 2.0 ** np.ceil(np.log2(np.maximum(dearness / PENALTY, 1.0)))
    entries = (p.matrix.data / units[p.matrix.indices], p.matrix.indices, p.matrix.indptr)
    matrix, lower, upper = sparse.csr_array(entries, p.matrix.shape), p.lower, p.upper
    return p._replace(
        matrix=matrix, cost=cost / units, lower=lower * units, upper=upper * units
    ), units


class Series:
    """Maximises combinations of the rows of `aims`, on one thread.

    The Program's last row is its budget, and `room` is how far that lies above the optimum.

    Attributes
    ----------
    iterations
        All so far, without those that found the centre.
    """

    def __init__(self, program: Program, aims: Floats, room: float) -> None:
        with np.errstate(all="ignore"):
            program, self._units = _without_penalties(program)
            self._analysed = Analysed(program, 1)
            self._iteration = self._analysed.begin(Team(1))
            self._aims, self.iterations = aims / self._units, 0
            self._cost = program.cost
            self.analysis = self._analysed.analysis
            self._gap = CENTRE_GAP * room / self._analysed.value
            self._centre = self._find_centre()
            self._middle = self._aims @ self._restored(self._iteration.point)[0]
            self._spread = self._ellipsoid()
        self._waypoint: Point | None = None
        self.is_endless = False

    def _restored(self, p: Point) -> tuple[Floats, Floats]:
        return self._iteration.form.restore(self._analysed.shape, p.x, p.v, p.z)

    def _start(self) -> None:
        """As for the model's own costs, which the budget passes on at a price of one."""
        iteration, (rows, columns) = self._iteration, self._analysed.shape
        iteration.set_cost(self._cost)
        iteration.start(None)
        iteration.point.v[iteration.form.node_origin == columns + rows - 1] = -1.0

    def _find_centre(self) -> Point | None:
        """Without costs, and with all products equal. Every direction's path starts here."""
        iteration = self._iteration
        self._start()
        iteration.set_cost(np.zeros(self._aims.shape[1]))
        settled = 0
        for _ in range(MOST_CENTRING):
            now = iteration.measure()
            mean, p = self._gap / now.limits, iteration.point
            settled += now.primal <= FEASIBLE
            # A limit that the equalities hold tight never gets its share.
            if settled > 3 or (settled and (np.abs(np.log(p.s * p.z / mean)) < 2).all()):
                break
            iteration.advance(now, mean)
        return iteration.copy_of_point() if iteration.measure().primal <= FEASIBLE else None

    def _ellipsoid(self) -> Floats:
        """``d @ spread @ d`` is about the square of how far the set extends along d."""
        now = self._iteration.measure()
        moves = [self._restored(step)[0] for step in self._iteration.responses(now, self._aims)]
        return np.asarray(-self._aims @ np.transpose(moves) * now.products)

    def forget(self) -> None:
        """Start the next direction from the centre, as if there had been none before."""
        self._waypoint = None

    def towards(
        self, direction: Floats, accuracy: float, stop: Callable[[], object], *, cold: bool = False
    ) -> Iterator[Reached]:
        """Points within `accuracy`, each closer than the last; or else the best before a stall."""
        iteration, aim = self._iteration, direction @ self._aims
        terms = float(np.abs(direction) @ np.abs(self._middle))
        expected = math.sqrt(max(float(np.nan_to_num(direction @ self._spread @ direction)), 0.0))
        expected = max(expected, 1e-6 * terms) or float(np.abs(aim).max(initial=0.0)) or 1.0
        factor = self._gap / (HEADROOM * expected)
        origin = None if cold else self._waypoint or self._centre
        recentring = MOST_RECENTRING if origin is self._waypoint and origin is not None else 0
        self._start() if origin is None else iteration.resume(origin)
        iteration.set_cost(-factor * aim)
        middle, least = (
            factor * float(direction @ self._middle),
            FLAT * factor * (terms or expected),
        )
        best: tuple[float, Point, float] | None = None
        self.is_endless, lowest, idle, first = False, math.inf, 0, math.nan
        for count in range(MOST_ITERATIONS):
            with np.errstate(all="ignore"):
                now = iteration.measure()
            way = max(abs(now.objective + middle), least)
            error = _gap(now) / way
            self.is_endless = way > ENDLESS * max(self._gap, least)
            if self.is_endless or stop() or not math.isfinite(error + now.primal + now.dual):
                break
            first = now.dual if count == 0 else first
            recentring *= now.dual > 0.1 * first
            if count and not cold and (count <= recentring or now.products >= WAYPOINT * way):
                self._waypoint = iteration.copy_of_point()
            score = max(error, now.primal * accuracy / FEASIBLE, now.dual)
            if score <= accuracy:
                best = None
                yield self._reached(iteration.point, way, factor)
            elif score < (best[0] if best else 1e-2):
                best = score, iteration.copy_of_point(), way
            # While the point travels the relative gap stands still, but the residuals do not.
            potential = _gap(now) * max(now.primal, FEASIBLE) * max(now.dual, FEASIBLE)
            lowest, idle = (potential, 0) if potential < 0.9 * lowest else (lowest, idle + 1)
            if idle >= (PATIENCE if error < 1e-2 else 3 * PATIENCE):
                break
            with np.errstate(all="ignore"):
                iteration.advance(now, WAYPOINT * way / now.limits if count < recentring else 0.0)
            self.iterations += 1
        if best and not (self.is_endless or stop()):
            yield self._reached(best[1], best[2], factor)

    def _reached(self, p: Point, way: float, factor: float) -> Reached:
        (primal, duals), value = self._restored(p), self._analysed.value
        return Reached(
            primal * value / self._units, duals / factor, way / factor * value, p.s < p.z
        )


def _gap(now: Measures) -> float:
    return max(abs(now.objective - now.bound), now.products)
