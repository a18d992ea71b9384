"""Running rounds of chains on workers, and keeping what they find in a fixed order."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from esm_ext.api import Floats, ModelError, Task, Workers
from esm_ext_mga.batches import Batch, BatchResult, Start, chain_length, nearest
from esm_ext_mga.checkpoint import Journal
from esm_ext_mga.geometry import MOST_DIMENSIONS, Hull
from esm_ext_mga.settings import MgaSettings
from esm_ext_mga.space import Space
from esm_ext_mga.worker import UNBOUNDED, solve_batch

logger = logging.getLogger("esm_ext")

# How often an order goes out again after its worker has died.
RETRIES = 2
# A second try can take far longer than a first, so it gets only this share of the time left.
SECOND_TRY_SHARE = 0.5
OUT_OF_TIME = "it took more than its share of the time limit"


@dataclass(eq=False)
class _Chain:
    """`origin` is the key under which the journal holds the place where this chain stands."""

    key: str
    open: dict[int, Floats]
    heading: Floats
    origin: str = Journal.OPTIMUM
    again: bool = False


class Search:
    """One slack's exploration. With the same journal it replays to where it was, and goes on.

    Parameters
    ----------
    spent
        The seconds of its time limit that have passed already.

    Attributes
    ----------
    failures
        Why a direction has no optimum, by its number.
    is_listed
        Whether the user gave the directions. An unbounded one is then a failure like any other.
    """

    def __init__(
        self,
        key: str,
        space: Space,
        scales: Floats,
        settings: MgaSettings,
        journal: Journal,
        spent: float,
    ) -> None:
        self.key, self.optimum, self.scales = key, space.optimum.point, scales
        self.settings, self.journal, self.names = settings, journal, space.dimensions.names
        self.chain_length = chain_length(space.problem)
        self.tags = space.dimensions.tags(space.prepared.original)
        self.directions: list[Floats] = []
        self.results: list[BatchResult] = []
        self.failures: dict[int, str] = {}
        self.stopped_by, self.is_listed, self.workers = "directions", False, 1
        self._deadline = time.monotonic() + (settings.time_limit or math.inf) - spent
        self.accuracy = max(
            settings.accuracy, space.context.tolerances.mip_gap * space.problem.is_mip
        )
        self._previous: list[_Chain] = []
        self._rounds = 0

    @property
    def may_stop_early(self) -> bool:
        return self.settings.gap is not None or self.settings.time_limit is not None

    @property
    def _round(self) -> str:
        return f"{self.key}/{self._rounds}"

    @property
    def replays_version_1(self) -> bool:
        """Whether the next round has results, but must work out its directions as it did then."""
        return self._round not in self.journal.rounds and bool(self.journal.results_of(self._round))

    @property
    def has_more_to_replay(self) -> bool:
        return self._round in self.journal.rounds or self.replays_version_1

    @property
    def began_without_extremes(self) -> bool:
        """Up to release 0.3, funplex left them out if they took over half of its directions."""
        if first := self.journal.rounds.get(self._round):
            return bool(np.count_nonzero(first[0][0]) > 1)
        size = len(self.scales)
        return self.replays_version_1 and size > 1 and self.settings.directions < 4 * size

    def replay(self, proposed: list[Floats]) -> list[Floats] | None:
        """Take the next round from the journal and solve nothing. Gives its chains, if any."""
        if not self.has_more_to_replay:
            return None
        chains = self.journal.rounds.setdefault(self._round, proposed)
        self.directions += list(np.concatenate(chains))
        for prefix in (self._round, f"{self._round} again"):
            self.results += self.journal.results_of(prefix)
        solved = self.optima()
        failures = (failure for result in self.results for failure in result.failures.items())
        self.failures = {number: why for number, why in failures if number not in solved}
        self._rounds += 1
        return chains

    def coordinates(self) -> Floats:
        points = [self.optimum, *(point for result in self.results for point in result.points)]
        return np.array([point.coordinates for point in points])

    def optima(self) -> dict[int, Floats]:
        """The coordinates that each solved direction reached, in order."""
        found = {
            n: result.points[at].coordinates
            for result in self.results
            for n, at in result.optima.items()
        }
        return dict(sorted(found.items()))

    def excess(self) -> dict[int, float]:
        """How far beyond its optimum each solved direction's proven bound lies."""
        known = {n: excess for result in self.results for n, excess in result.excess.items()}
        return {n: known.get(n, 0.0) for n in self.optima()}

    def supports(self) -> tuple[Floats, Floats]:
        """The solved directions, in order, and the optimum of each."""
        found = self.optima()
        return np.array([self.directions[n] for n in found]), np.array(list(found.values()))

    def adopt_ranges(self) -> None:
        ranges = np.ptp(self.coordinates(), axis=0)
        self.scales = np.where(ranges > 1e-6 * self.scales, ranges, self.scales)

    def gap(self) -> float:
        if len(self.scales) > MOST_DIMENSIONS:
            return math.nan
        if not (excess := self.excess()):
            return math.inf
        hull = Hull(self.coordinates())
        return float(hull.gaps(*self.supports(), np.array(list(excess.values())))[1].max())

    def run(
        self, rounds: Iterable[list[Floats]], workers: Workers, advance: Callable[[int], object]
    ) -> None:
        self.workers = workers.size
        for proposed in rounds:
            first = len(self.directions)
            chains = self._chains(self.journal.rounds.setdefault(self._round, proposed))
            self._finish(self._round, chains, workers, advance)
            failed = {n: self.directions[n] for n in sorted(self.failures) if n >= first}
            prefix = f"{self._round} again"
            again = [_Chain(f"{prefix}/{n}", {n: d}, d, again=True) for n, d in failed.items()]
            self._finish(prefix, again, workers, advance)
            self._report(list(failed))
            if any(chain.open for chain in (*chains, *again)):
                self.stopped_by = "time"
                return
            self.journal.release(chain.key for chain in self._previous)
            self._previous, self._rounds = chains, self._rounds + 1
            if self.settings.gap is not None and self.gap() <= self.settings.gap:
                self.stopped_by = "gap"
                return

    @property
    def _warm(self) -> bool:
        return self.settings.method not in ("random", "spores", "spores_by_asset")

    def _chains(self, parts: list[Floats]) -> list[_Chain]:
        chains, headings = [], {at: chain.heading for at, chain in enumerate(self._previous)}
        for at, directions in enumerate(parts):
            numbered = dict(enumerate(directions, len(self.directions)))
            self.directions += list(directions)
            chains.append(_Chain(f"{self._round}/{at}", numbered, directions[0]))
            if self._warm and headings:
                chains[-1].origin = self._previous[
                    nearest(headings, directions[0], self.scales)
                ].key
        return chains

    def _finish(
        self, prefix: str, chains: list[_Chain], workers: Workers, advance: Callable[[int], object]
    ) -> None:
        """Replay what the journal has of some chains, and run the rest."""

        def absorb(result: BatchResult, among: list[_Chain]) -> None:
            self.failures |= result.failures
            for chain in among:
                for number in (*result.optima, *result.failures):
                    chain.open.pop(number, None)
            for number in result.optima:
                self.failures.pop(number, None)
            advance(len(result.optima))

        for result in self.journal.results_of(prefix):
            absorb(result, chains)
        for chain in chains:
            for result in self.journal.results.get(chain.key, [])[-1:]:
                chain.heading, chain.origin = self.directions[result.heading], chain.key
        waiting = [chain for chain in chains if chain.open]
        while waiting or workers.pending:
            while waiting and workers.has_room:
                if (seconds := self._deadline - time.monotonic()) <= 0:
                    waiting.clear()
                    break
                chain = waiting.pop(0)
                workers.submit(
                    Task(chain, solve_batch, (self._batch(chain, seconds),), retries=RETRIES)
                )
            if workers.pending:
                task = workers.wait()
                if new := self._take(chain := task.tag, task):
                    absorb(new, [chain])
                    waiting += [chain] if chain.open else []
        self.results += self.journal.results_of(prefix)

    def _batch(self, chain: _Chain, seconds: float) -> Batch:
        start = Start() if chain.again else self.journal.starts.get(chain.origin, Start())
        seconds *= SECOND_TRY_SHARE if chain.again else 1.0
        how = (self._warm, seconds, self.settings.accuracy, chain.again)
        return Batch(dict(chain.open), chain.heading, self.scales, start, *how)

    def _take(self, chain: _Chain, task: Task) -> BatchResult | None:
        """None if time ran out first. A last failure is not recorded, so a resumed run retries."""
        if task.failure:
            return BatchResult(failures=dict.fromkeys(chain.open, task.failure))
        result: BatchResult = task.result[0]
        if result.heading < 0:
            is_given_up = chain.again and time.monotonic() < self._deadline
            return (
                BatchResult(failures=dict.fromkeys(chain.open, OUT_OF_TIME))
                if is_given_up
                else None
            )
        if not (chain.again and result.failures):
            keeps_start = self._warm and not chain.again
            self.journal.record(chain.key, result, task.result[1] if keeps_start else None)
            chain.heading, chain.origin = self.directions[result.heading], chain.key
        return result

    def describe(self, number: int) -> str:
        pairs = zip(self.names, self.directions[number], strict=True)
        return ", ".join(f"{'more' if w > 0 else 'less'} {name!r}" for name, w in pairs if w)

    def _report(self, retried: list[int]) -> None:
        for number in retried:
            if (failure := self.failures.get(number)) == UNBOUNDED and not self.is_listed:
                raise self.error(number)
            if failure:
                logger.warning(
                    "esm-ext: the direction towards %s is left out: %s.",
                    self.describe(number),
                    failure,
                )

    def error(self, number: int) -> ModelError:
        if self.failures[number] == UNBOUNDED:
            return ModelError(
                f"The near-optimal space is unbounded towards {self.describe(number)}. Give that "
                "capacity a cost or a maximum, or leave the dimension out."
            )
        return ModelError(
            f"No direction was solved. Towards {self.describe(number)}: {self.failures[number]}. "
            "Try a larger slack or fewer workers, and see 'esm-ext inspect' for numerical trouble."
        )
