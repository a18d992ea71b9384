"""A village beside a far larger grid, around a planted optimum, and wrong answers for it.

All numbers are small multiples of powers of two, so the planted answer is exact in floating point.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pandas as pd
from scipy import sparse

from esm_ext.api import Floats, Problem, Solution, Status, Tag, Tags

STEPS = 4
# Solvers read a bound of 1e20 as none.
LARGEST = 2.0**62
# What each wrong answer adds to the village's columns, at the last time step.
FAULTS = {
    "unserved load": {"marginal": -1},
    "overloaded feeder": {"feeder": 1, "marginal": -1, "grid marginal": 1},
    "energy from nowhere": {"release": 1, "marginal": -1},
    "store drawn too low": {"release": 1, "level": -1, "marginal": -1},
    "plant above its capacity": {"built": 1, "marginal": -1},
    "output without a plant": {"unbuilt": 1, "marginal": -1},
    "dear plant first": {"dear": 1, "marginal": -1},
    "cheap plant held back": {"cheap": -1, "marginal": 1},
    "wrong price": {},
}


@dataclass
class Village:
    """A Problem in the making, and its optimum. `size` and `price` are the village's."""

    rng: np.random.Generator
    size: float = 1.0
    price: float = 1.0
    grid: float = 1.0
    columns: dict[tuple[str, int], tuple[float, ...]] = field(default_factory=dict)
    rows: dict[tuple[str, int], tuple[dict[tuple[str, int], float], float, float, float]] = field(
        default_factory=dict
    )

    def column(
        self, name: str, t: int, value: float, lower: float, upper: float, reduced: float = 0.0
    ) -> tuple[str, int]:
        """As PyPSA does, some bounds are written as rows."""
        key = (name, t)
        if self.rng.random() < 0.5:
            self.columns[key] = (value, lower, upper, reduced)
        else:
            self.columns[key] = (value, -np.inf, np.inf, 0.0)
            self.rows[f"{name} minimum", t] = ({key: 1}, lower, np.inf, max(reduced, 0))
            self.rows[f"{name} maximum", t] = ({key: 1}, -np.inf, upper, min(reduced, 0))
        return key

    def balance(self, name: str, t: int, terms: dict[tuple[str, int], float], dual: float) -> None:
        total = float(sum(Fraction(a) * Fraction(self.columns[k][0]) for k, a in terms.items()))
        self.rows[name, t] = (terms, total, total, dual)

    def _tags(self, keys: list[tuple[str, int]], timed: bool) -> Tags:
        names, times = zip(*keys, strict=True)
        if not timed:
            return Tags.of(len(keys))
        time = Tag(np.array(times, np.int32), pd.RangeIndex(STEPS))
        return Tags.of(len(keys), family=Tag.of(names), time=time)

    def finish(self) -> None:
        self.place = {key: at for at, key in enumerate(self.columns)}
        matrix = sparse.lil_array((len(self.rows), len(self.columns)))
        for row, (terms, *_) in enumerate(self.rows.values()):
            for key, factor in terms.items():
                matrix[row, self.place[key]] = factor
        self.x, lower, upper, reduced = np.array(list(self.columns.values())).T
        row_lower, row_upper, self.y = np.array([row[1:] for row in self.rows.values()]).T
        timed = bool(self.rng.random() < 0.5)
        self.problem = Problem.from_arrays(
            matrix,
            matrix.T @ self.y + reduced,
            lower=lower,
            upper=upper,
            row_lower=row_lower,
            row_upper=row_upper,
            offset=self.rng.choice([0, 2.0**40]) * self.size * self.price,
            rows=self._tags(list(self.rows), timed),
            columns=self._tags(list(self.columns), timed),
        )

    def answer(self, fault: str | None = None, share: float = 0.0) -> Solution:
        """The optimum, or an answer that is wrong by this share of the village's size."""
        x, y = self.x.copy(), self.y.copy()
        for name, direction in FAULTS[fault].items() if fault else ():
            x[self.place[name, STEPS - 1]] += direction * share * self.size
        if fault == "wrong price":
            y[list(self.rows).index(("balance", STEPS - 1))] *= 1 + share
        return Solution(Status.OPTIMAL, self.problem.objective(x), x, y)

    def exact_error(self, x: Floats) -> float:
        """By rational arithmetic: the largest violation or loss, as a share of its part's size."""
        values, worst = [Fraction(value) for value in x], Fraction(0)
        limits = [
            (key, values[self.place[key]], lower, upper, reduced)
            for key, (_, lower, upper, reduced) in self.columns.items()
        ] + [
            (key, sum(Fraction(a) * values[self.place[k]] for k, a in terms.items()), *rest)
            for key, (terms, *rest) in self.rows.items()
        ]
        for (name, _), value, lower, upper, multiplier in limits:
            below = Fraction(lower) - value if np.isfinite(lower) else Fraction(0)
            above = value - Fraction(upper) if np.isfinite(upper) else Fraction(0)
            # A limit with a price must bind.
            slack = -below if multiplier > 0 else -above if multiplier < 0 else 0
            size = self.grid if name.startswith("grid") else self.size
            worst = max(worst, max(below, above, slack) / Fraction(size))
        return float(worst)


def _supply(v: Village, part: str, size: float, price: float) -> list[dict[tuple[str, int], float]]:
    """Plants and a store. Gives the terms of the balance at each time step."""
    rng, buses = v.rng, []
    unused = rng.choice([np.inf, 64 * size, min(2.0**36 * size, LARGEST)])
    level = min(size * rng.choice([0, 2.0**10, 2.0**24, 2.0**32]), LARGEST)
    capacity = v.column(f"{part}capacity", -1, 2 * size, 0, unused)
    nothing = v.column(f"{part}no capacity", -1, 0, 0, unused, STEPS * price)
    for t in range(STEPS):
        dear, share = price * rng.choice([1, 4, 2**14]), rng.integers(1, 5) / 4
        plants = [
            v.column(f"{part}marginal", t, size * rng.integers(2, 6), 0, unused),
            v.column(f"{part}cheap", t, 2 * size, 0, 2 * size, -price),
            v.column(f"{part}dear", t, 0, 0, unused, dear),
            built := v.column(f"{part}built", t, 2 * size * share, 0, np.inf),
            unbuilt := v.column(f"{part}unbuilt", t, 0, 0, np.inf),
            release := v.column(f"{part}release", t, size, -np.inf, np.inf),
        ]
        v.rows[f"{part}limit", t] = ({built: 1, capacity: -share}, -np.inf, 0, -price)
        v.rows[f"{part}no limit", t] = ({unbuilt: 1, nothing: -share}, -np.inf, 0, -price)
        left, last = STEPS - 1 - t, t == STEPS - 1
        now = v.column(f"{part}level", t, level + left * size, level, np.inf, last * price)
        before = {(f"{part}level", t - 1): -1} if t else {}
        v.balance(f"{part}store", t, {now: 1, release: 1, **before}, -price)
        buses.append(dict.fromkeys(plants, 1.0))
    return buses


def village(seed: int) -> Village:
    """The grid is up to 1e12 times as large, and a level or a transit up to 4e9 times."""
    rng = np.random.default_rng(seed)
    v = Village(rng, 2.0 ** rng.integers(-12, 14), 2.0 ** rng.integers(-12, 12))
    v.grid = v.size * 2.0 ** rng.integers(0, 41)
    grid_price = v.price * 2.0 ** rng.integers(-6, 7)
    buses = _supply(v, "", v.size, v.price), _supply(v, "grid ", v.grid, grid_price)
    transit = v.size * rng.choice([0, 0, 2.0**20, 2.0**32])
    for t, (own, grid) in enumerate(zip(*buses, strict=True)):
        feeder = v.column("feeder", t, v.size, 0, v.size, -v.price)
        own[feeder], grid[feeder] = 1, -1
        if transit:
            own[v.column("transit in", t, transit, 0, transit)] = 1
            own[v.column("transit out", t, transit, transit, np.inf)] = -1
        v.balance("balance", t, own, 2 * v.price)
        v.balance("grid balance", t, grid, 2 * grid_price)
    if rng.random() < 0.5:
        burnt = {key: 1.0 for key in v.columns if key[0].endswith("marginal")}
        v.rows["grid emissions", -1] = (burnt, -np.inf, 2**10 * v.grid, 0)
    v.finish()
    return v
