"""Running rounds of chains on workers, and keeping what they find in a fixed order."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from esm_ext.api import Floats, Task, Workers
from esm_ext_mga.checkpoint import Journal
from esm_ext_mga.geometry import MOST_DIMENSIONS, Hull
from esm_ext_mga.settings import MgaSettings
from esm_ext_mga.space import Point
from esm_ext_mga.walk import Leg, Order, Start, nearest, walk


@dataclass(eq=False)
class _Chain:
    """`origin` is the key under which the journal holds the place where this chain stands."""

    key: str
    open: dict[int, Floats]
    heading: Floats
    origin: str
    legs: list[Leg] = field(default_factory=list)


class Search:
    """One slack's exploration. With the same journal it replays to where it was, and goes on."""

    def __init__(
        self, key: str, optimum: Point, scales: Floats, settings: MgaSettings, journal: Journal
    ) -> None:
        self.key, self.optimum, self.scales = key, optimum, scales
        self.settings, self.journal = settings, journal
        self.directions: list[Floats] = []
        self.legs: list[Leg] = []
        self.stopped_by = "directions"
        self._deadline = time.monotonic() + (settings.time_limit or math.inf)
        self._previous: list[_Chain] = []

    @property
    def may_stop_early(self) -> bool:
        return self.settings.gap is not None or self.settings.time_limit is not None

    def coordinates(self) -> Floats:
        points = [self.optimum, *(point for leg in self.legs for point in leg.points)]
        return np.array([point.coordinates for point in points])

    def supports(self) -> tuple[Floats, Floats]:
        """The solved directions, in order, and the optimum of each."""
        found = {n: leg.points[at].coordinates for leg in self.legs for n, at in leg.optima.items()}
        numbers = sorted(found)
        return np.array([self.directions[n] for n in numbers]), np.array(
            [found[n] for n in numbers]
        )

    def adopt_ranges(self) -> None:
        ranges = np.ptp(self.coordinates(), axis=0)
        self.scales = np.where(ranges > 1e-6 * self.scales, ranges, self.scales)

    def gap(self) -> float:
        if len(self.scales) > MOST_DIMENSIONS:
            return math.nan
        if not any(leg.optima for leg in self.legs):
            return math.inf
        return float(Hull(self.coordinates()).gaps(*self.supports())[1].max())

    def run(
        self, rounds: Iterable[list[Floats]], workers: Workers, advance: Callable[[int], object]
    ) -> None:
        for number, directions in enumerate(rounds):
            chains = [
                self._chain(f"{self.key}/{number}/{at}", d) for at, d in enumerate(directions)
            ]
            self._run_round(chains, workers, advance)
            self.legs += [leg for chain in chains for leg in chain.legs]
            if any(chain.open for chain in chains):
                self.stopped_by = "time"
                return
            self.journal.release(chain.key for chain in self._previous)
            self._previous = chains
            if self.settings.gap is not None and self.gap() <= self.settings.gap:
                self.stopped_by = "gap"
                return

    @property
    def _warm(self) -> bool:
        return self.settings.method not in ("random", "spores")

    def _chain(self, key: str, directions: Floats) -> _Chain:
        numbered = dict(enumerate(directions, len(self.directions)))
        self.directions += list(directions)
        if not (self._warm and self._previous):
            return _Chain(key, numbered, directions[0], Journal.OPTIMUM)
        headings = {at: chain.heading for at, chain in enumerate(self._previous)}
        neighbour = self._previous[nearest(headings, directions[0], self.scales)]
        return _Chain(key, numbered, directions[0], neighbour.key)

    def _run_round(
        self, chains: list[_Chain], workers: Workers, advance: Callable[[int], object]
    ) -> None:
        def absorb(chain: _Chain, leg: Leg) -> None:
            chain.legs.append(leg)
            chain.heading, chain.origin = self.directions[leg.heading], chain.key
            chain.open = {n: d for n, d in chain.open.items() if n not in leg.optima}
            advance(len(leg.optima))

        for chain in chains:
            for leg in self.journal.legs.get(chain.key, []):
                absorb(chain, leg)
        waiting = [chain for chain in chains if chain.open]
        while waiting or workers.pending:
            while waiting and workers.has_room:
                if (seconds := self._deadline - time.monotonic()) <= 0:
                    waiting.clear()
                    break
                chain = waiting.pop(0)
                start = self.journal.starts.get(chain.origin, Start())
                order = Order(chain.open, chain.heading, self.scales, start, self._warm, seconds)
                workers.submit(Task(chain, walk, (order,), retries=2))
            if workers.pending:
                task = workers.result()
                chain, (leg, start) = task.tag, task.result
                if leg.heading >= 0:
                    self.journal.record(chain.key, leg, start if self._warm else None)
                    absorb(chain, leg)
                    waiting += [chain] if chain.open else []
