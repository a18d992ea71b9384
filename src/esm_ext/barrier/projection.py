"""The least change of values, or of prices, that meets their equations to the last digits.

The barrier's own steps cannot do that: their weights lie too far apart. These use its KKT
system with weights that a factorisation still resolves, and solve it again for what is left.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.jit.kernels import Floats
from esm_ext.barrier.kkt import KktSystem, Regularisation
from esm_ext.barrier.linalg.vectors import Point, Residual
from esm_ext.barrier.standard_form import StandardForm

Mask = NDArray[np.bool_]

# What rounding leaves of a sum, as a fraction of its terms; and of any, in typical values.
ROUNDING, LEAST = 1e-15, 1e-16
# What rounding leaves in place of zero in a ray, and in a projected vector, whose size is one.
NOISE, EXACT = 1e-14, 1e-12


class Projected(NamedTuple):
    """`error` is the largest miss, in typical values. With an `excess` below one it is feasible."""

    point: Point
    error: float
    excess: float

    @property
    def is_feasible(self) -> bool:
        """Whether what it misses is too little to raise a doubt about the model."""
        return bool(self.excess <= 1 or self.error <= tuned.FEASIBLE_MISS)


def rounding_of_rows(form: StandardForm, x: Floats, capacities: Floats) -> Floats:
    terms = abs(form.entries()) @ np.abs(x) + abs(form.coupling) @ np.abs(capacities)
    return np.asarray(ROUNDING / 4 * terms)


class Projection:
    """Borrows a KKT system and three of its vectors, and overwrites them and its factor."""

    def __init__(self, kkt: KktSystem, weights: Point, step: Point, left: Residual) -> None:
        self.kkt, self.form = kkt, kkt.form
        self._weights, self._step, self._left = weights, step, left
        self._entries, self._column = self.form.entries(), self.form.limit_columns()
        self._is_equality = self.form.sign > 0
        self.factorisations = 0

    def first_feasible(self, starts: list[Point], tolerance: Floats) -> Projected:
        """From the first of these points that leads to a feasible one; or else the best."""
        found: list[Projected] = []
        for start in starts:
            found.append(self.feasible(start, tolerance))
            if found[-1].excess > 1:
                # A store that is not built may have been left with traces, which cannot balance.
                found.append(self.feasible(self._without_traces(found[-1].point), tolerance))
            if found[-1].excess <= 1:
                break
        return min(found, key=lambda each: each.excess)

    def _without_traces(self, p: Point) -> Point:
        x, v = self.form.onto_limits(p.x, p.v, self._slack(p.x, p.v) < tuned.CLOSED_SLACK)
        return p._replace(x=x, v=v)

    def feasible(self, p: Point, tolerance: Floats) -> Projected:
        """The nearest columns and capacities that meet each equality within its `tolerance`.

        The less slack a limit has, the less its column moves, so a sparse point stays sparse.
        """
        form, c, left, n = self.form, self.form.columns, self._left, self.form.n_nodes
        x, v, prices = p.x, p.v * ~self._is_equality, p.v * self._is_equality
        rounding = rounding_of_rows(form, x, v)
        allowed = tuned.TOLERANCE_MARGIN * tolerance + rounding
        blur = LEAST + ROUNDING * (np.abs(x[self._column]) + np.abs(c.rhs))

        def unmet(excused: Floats) -> float:
            left.nodes[:n] = form.constant - self._entries @ x - form.coupling @ v
            left.nodes[:n] *= self._is_equality
            return float((np.abs(left.nodes[:n]) - excused).max())

        def judged() -> Projected:
            error = max(unmet(allowed), (-slack - blur).max(initial=0.0))
            # Rounding does not count, or a start that it spares would beat a more exact point.
            of_rows = (np.abs(left.nodes[:n]) - rounding) / allowed
            excess = max(of_rows.max(), (-slack / blur - 1).max(initial=0.0))
            return Projected(p._replace(x=x, v=v + prices), error, tuned.TOLERANCE_MARGIN * excess)

        slack, is_stale, most = (
            self._slack(x, v),
            True,
            self.factorisations + tuned.PROJECTION_ROUNDS,
        )
        best = judged()
        # One round in any case, as the check holds a small part to far less than the tolerance.
        now = best._replace(error=max(best.error, EXACT))
        stalls = 0
        while now.error > 0 and (self.factorisations < most or not is_stale):
            first = error = now.error
            if is_stale:
                self._factorise(
                    np.clip(slack / (tuned.NEGLIGIBLE_SLACK * error), 1.0, tuned.FREE_SOFTNESS**0.5)
                    ** 2
                )
            left.columns[:], left.limits[:], is_shut = 0.0, np.maximum(-slack, 0.0), slack <= 0
            for solves in range(tuned.PROJECTION_SOLVES):
                step = self._solve()
                x, v = x + step.x, v + step.v[:n] * ~self._is_equality
                slack = self._slack(x, v)
                left.limits[:] = -slack * is_shut
                before = error if solves else math.inf
                error = max(unmet(rounding), (np.abs(left.limits) - blur).max(initial=0.0))
                if not LEAST < error < tuned.PROJECTION_FALL * before:
                    break
            x, v = form.onto_limits(x, v, slack < blur)
            slack = self._slack(x, v)
            best = min(best, now := judged(), key=lambda each: each.excess)
            stalls = stalls + 1 if is_stale and now.error > tuned.PROJECTION_FALL * first else 0
            # Slow progress shows that other limits have closed or opened than the factor knows.
            is_stale = now.error > tuned.KEEP_FACTOR * first
            if stalls > (best.excess > 1) or (is_stale and best.excess <= tuned.CLOSE_ENOUGH):
                break
        return best

    def undetermined(self, closed: Mask) -> Mask:
        """The equalities whose prices can change while only the closed limits have multipliers.

        A random change is projected onto those that leave every reduced cost as it is. What is
        no part of one shrinks with each solve.
        """
        self._factorise(np.where(closed, 1.0, np.inf))
        prices = np.random.default_rng(0).uniform(1, 2, self.form.n_nodes) * self._is_equality
        z = np.zeros(len(closed))
        for _ in range(3):
            before = prices
            self._measure(prices, z)
            prices, z = self._repriced(prices, z)
        return np.asarray(np.abs(prices) > np.maximum(np.abs(before) / 2, EXACT))

    def ray(self, p: Point) -> Point:
        """From prices and multipliers that have run away, the nearest that pay for no cost."""
        v, z = p.v[: self.form.n_nodes], p.z
        size = max(np.abs(v[self._is_equality]).max(initial=0.0), z.max(initial=0.0))
        prices, z = v * self._is_equality / size, z / size
        for _ in range(tuned.PROJECTION_ROUNDS):
            error = self._measure(prices, z)
            if not error > NOISE:
                break
            self._factorise(np.maximum(error / tuned.NEGLIGIBLE_SLACK / z, 1.0) ** 2)
            for _ in range(tuned.PROJECTION_SOLVES):
                prices, z = self._repriced(prices, z)
                before, error = error, self._measure(prices, z)
                if not error < tuned.PROJECTION_FALL * before:
                    break
            z = np.maximum(z, 0.0)
        return p._replace(v=prices * (np.abs(prices) > NOISE), z=z * (z > NOISE))

    def _measure(self, prices: Floats, z: Floats) -> float:
        """Note the reduced costs that these prices leave if nothing costs anything."""
        c, left, n = self.form.columns, self._left, self.form.n_nodes
        left.columns[:] = np.bincount(self._column, c.side * z, len(c.cost))
        left.columns[:] -= self._entries.T @ prices
        left.nodes[:n] = (
            np.bincount(c.capacity, c.capacity_term * z, n) - self.form.coupling @ prices
        )
        left.limits[:] = 0.0
        return float(max(np.abs(left.columns).max(initial=0.0), np.abs(left.nodes).max()))

    def _repriced(self, prices: Floats, z: Floats) -> tuple[Floats, Floats]:
        step = self._solve()
        return prices + step.v[: len(prices)] * self._is_equality, z + step.z

    def _slack(self, x: Floats, v: Floats) -> Floats:
        c = self.form.columns
        return np.asarray(c.rhs - c.capacity_term * v[c.capacity] - c.side * x[self._column])

    def _factorise(self, softness: Floats) -> None:
        # The kernels multiply it by zero, so it must be finite.
        self._weights.s[:], self._weights.z[:] = np.minimum(softness, 1e100), 1.0
        self._weights.x[:] = 0.0
        rho, delta = 1 / tuned.FREE_SOFTNESS, tuned.EQUALITY_SOFTNESS
        self.kkt.factorise(
            self._weights, Regularisation(rho, delta, 0.0, tuned.PROJECTION_BOOST), curved=False
        )
        self.factorisations += 1

    def _solve(self) -> Point:
        self._step.z[:] = 0.0
        self.kkt.solve(self._weights, self._left, self._step)
        return self._step
