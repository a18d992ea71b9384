"""Tuning one partition: time the default, search, validate, and ablate."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from esm_ext.api import ModelError
from esm_ext_tune import regression
from esm_ext_tune.ablation import ablate
from esm_ext_tune.evidence import FEWEST_PAIRS, PairedTrials, draws, is_beyond_noise, times
from esm_ext_tune.profile import Change, Partition
from esm_ext_tune.search import RandomProposer, SmacProposer
from esm_ext_tune.trials import (
    SHORTEST_CAP,
    Configuration,
    Request,
    Series,
    Space,
    TrialRunner,
    is_right,
    separate,
)

# Where each phase must have ended, as a fraction of the partition's budget.
BASELINE, SMALL_RUN, FULL_RUN, PLAY_OFF, VALIDATION = 0.15, 0.3, 0.62, 0.7, 0.82
SMALL_SET, FULL_SET = 2, 9
# Each search has time to run the default this often on all its instances.
SMALL_SWEEPS, FULL_SWEEPS = 50, 20
# No trial takes more than this fraction of the budget, or this many times an instance's fair part.
LONGEST_TRIAL, TAIL = 0.08, 3.0
HELD_OUT = 0.3
# More instances would make the regression slower than a trial.
MOST_INSTANCES = 300
# A configuration is dropped once it is this many times slower than the best on the same instances.
CAP_FACTOR = 1.5
LEADERS, PLAY_OFF_PAIRS, PLAY_OFF_SEED = 5, 18, 50
VALIDATION_PAIRS = 24
# Proposals in a row that were all tried before mean that the space is used up.
REPEATS = 200


@dataclass(frozen=True)
class Score:
    """The times of a configuration on a set of instances, up to where it was capped."""

    configuration: Configuration
    seconds: list[float]
    complete: bool

    @property
    def total(self) -> float:
        return sum(self.seconds) if self.complete else math.inf

    def allowance(self, count: int) -> float:
        """The time in which a challenger must solve the first `count` instances.

        Each counts at least the mean, as what is lost on easy ones can be won on hard ones.
        """
        return CAP_FACTOR * max(sum(self.seconds[:count]), count * fmean(self.seconds))


def split(instances: Sequence[str], seed: int) -> tuple[list[str], list[str]]:
    """Those that are held out for validation, and the others."""
    shuffled = [instances[at] for at in np.random.default_rng(seed).permutation(len(instances))]
    count = math.ceil(HELD_OUT * len(shuffled))
    return shuffled[:count], shuffled[count:]


class Tuner:
    def __init__(
        self,
        runner: TrialRunner,
        name: str,
        space: Space,
        span: tuple[float, float],
        tolerance: float,
        seed: int,
    ) -> None:
        self.runner, self.name, self.space, self.span = runner, name, space, span
        self.tolerance, self.seed = tolerance, seed
        self.references: dict[str, float | None] = {}
        self.default_seconds: dict[str, float] = {}
        self._earlier: list[Score] = []
        self._core_seconds = (span[1] - span[0]) * runner.workers.capacity
        self.cutoff = LONGEST_TRIAL * (span[1] - span[0])

    @property
    def paired(self) -> PairedTrials:
        return PairedTrials(self.runner, self.cutoff, self.tolerance)

    def _until(self, fraction: float) -> float:
        return self.span[0] + fraction * (self.span[1] - self.span[0])

    def run(self, instances: Sequence[str], search: str) -> Partition:
        held_out, candidates = split(instances, self.seed)
        del candidates[MOST_INSTANCES:]
        # A few instances that never end must not take the time of all the others.
        self.cutoff = min(
            self.cutoff, TAIL * BASELINE * self._core_seconds / max(len(candidates), 1)
        )
        training = self._hardest(candidates)
        if not training:
            return Partition(verdict="default kept: the budget did not cover one solve")
        if search == "regression":
            best, trained_on = self._regression(), list(self.default_seconds)
        else:
            best, trained_on = self._race(training, model_based=search == "smac"), training
        result = (
            self._validate(best, held_out)
            if best
            else Partition(verdict="default kept: nothing was faster")
        )
        result.trained_on = trained_on
        result.ablation = self._ablate(best if result.saving else {}, training)
        return result

    def _regression(self) -> Configuration:
        return regression.search(
            self.runner,
            regression.TimeModel(self.space, self.default_seconds),
            self.references,
            self.runner.notes.setdefault(self.name, {}).setdefault("drawn", []),
            cutoff=self.cutoff,
            tolerance=self.tolerance,
            seed=self.seed,
            until=self._until(PLAY_OFF),
        )

    def _race(self, training: list[str], *, model_based: bool) -> Configuration:
        small = self._affordable(training, SMALL_RUN - BASELINE, SMALL_SET, SMALL_SWEEPS)
        best: Configuration = {}
        for phase, some, fraction in (("small", small, SMALL_RUN), ("full", training, FULL_RUN)):
            best = self._search(phase, some, best, self._until(fraction), model_based)
        return self._play_off(training) or best

    def _hardest(self, candidates: list[str]) -> list[str]:
        def baseline(instance: str) -> Series[None]:
            result = yield Request({}, instance, self.cutoff)
            if result.failure not in (None, "time_limit"):
                raise ModelError(
                    f"The instance {instance} does not solve by default ({result.failure}). "
                    "Leave it out, or cut the model another way."
                )
            self.references[instance], self.default_seconds[instance] = (
                result.objective,
                result.seconds,
            )

        list(self.runner.run(map(baseline, candidates), self._until(BASELINE)))
        return self._affordable(
            list(self.default_seconds), FULL_RUN - SMALL_RUN, FULL_SET, FULL_SWEEPS
        )

    def _affordable(
        self, instances: list[str], fraction: float, most: int, sweeps: int
    ) -> list[str]:
        """The hardest that leave time for so many sweeps, the easiest of them first."""
        seconds = self.default_seconds
        hardest = sorted(instances, key=lambda name: (-seconds[name], name))
        left = fraction * self._core_seconds / sweeps
        chosen: list[str] = []
        for name in hardest:
            # None may take over half of what is left, or it alone would decide.
            if len(chosen) < most and seconds[name] <= left / 2:
                chosen.append(name)
                left -= seconds[name]
        return (chosen if len(chosen) >= SMALL_SET else hardest[-SMALL_SET:])[::-1]

    def _fitting(self, instances: list[str], seconds: float) -> int:
        """How many of these, from the first on, the default solves in this time."""
        return int((np.cumsum([self.default_seconds[name] for name in instances]) <= seconds).sum())

    def _score(
        self, configuration: Configuration, instances: Sequence[str], incumbent: Score | None
    ) -> Series[Score]:
        seconds: list[float] = []
        for at, instance in enumerate(instances):
            cap = self.cutoff
            if incumbent is not None:
                cap = min(cap, max(incumbent.allowance(at + 1) - sum(seconds), SHORTEST_CAP))
            result = yield Request(configuration, instance, cap)
            right = is_right(result, self.references[instance], self.tolerance)
            seconds.append(result.seconds if right else cap)
            if not right and (cap < self.cutoff or result.failure != "time_limit"):
                return Score(configuration, seconds, complete=False)
        return Score(configuration, seconds, complete=True)

    def _search(
        self,
        phase: str,
        instances: list[str],
        start: Configuration,
        until: float,
        model_based: bool,
    ) -> Configuration:
        default = best = Score(
            {}, [self.default_seconds[name] for name in instances], complete=True
        )
        # What was proposed so far is replayed first, from the results that the runner remembers.
        notes = self.runner.notes.setdefault(self.name, {})
        proposed: list[Configuration] = notes.setdefault(phase, [start] if start else [])
        proposer = (SmacProposer if model_based else RandomProposer)(
            self.space, self.seed + len(notes)
        )
        proposer.tell({}, 1.0)
        for earlier in self._earlier:
            if earlier.configuration != start:
                proposer.tell(earlier.configuration, self._ratio(earlier, default))

        def supply() -> Iterator[Series[Score]]:
            for configuration in list(proposed):
                yield self._score(configuration, instances, best)
            repeats = 0
            while self.runner.clock < until and repeats < REPEATS:
                if (new := proposer.ask()) is None:
                    return
                repeats = repeats + 1 if not new or new in proposed else 0
                if not repeats:
                    proposed.append(new)
                    yield self._score(new, instances, best)

        scores = []
        try:
            for score in self.runner.run(supply(), until):
                scores.append(score)
                proposer.tell(score.configuration, self._ratio(score, default))
                best = min(best, score, key=lambda each: each.total)
        finally:
            proposer.close()
        self._earlier = scores
        return best.configuration

    @staticmethod
    def _ratio(score: Score, default: Score) -> float:
        ratio = sum(score.seconds) / sum(default.seconds[: len(score.seconds)])
        return ratio if score.complete else CAP_FACTOR * ratio

    def _play_off(self, training: list[str]) -> Configuration:
        """The best of many is partly just lucky, so the leaders meet again on other seeds."""
        ranked = sorted((s for s in self._earlier if s.complete), key=lambda score: score.total)
        default = sum(self.default_seconds[name] for name in training)
        leaders = [score.configuration for score in ranked[:LEADERS] if score.total < default]
        drawn = draws(training, PLAY_OFF_SEED, PLAY_OFF_PAIRS)
        for challenger in leaders[1:]:
            pairs = self.paired.compare(leaders[0], challenger, drawn, self._until(PLAY_OFF))
            before, after = times(pairs)
            if len(pairs) == len(drawn) and sum(after) < sum(before):
                leaders[0] = challenger
        return leaders[0] if leaders else {}

    def _validate(self, tuned: Configuration, instances: list[str]) -> Partition:
        drawn = draws(instances, 1, max(VALIDATION_PAIRS, len(instances)))
        pairs = self.paired.compare({}, tuned, drawn, self._until(VALIDATION))
        if len(pairs) < FEWEST_PAIRS:
            return Partition(verdict="default kept: the budget was too small to validate")
        before, after = times(pairs)
        result = Partition(
            default_seconds=float(np.mean(before)),
            tuned_seconds=float(np.mean(after)),
            validated_on=sorted({pair.instance for pair in pairs}),
        )
        if not all(pair.is_sound for pair in pairs):
            result.verdict = "default kept: the tuned configuration gave a wrong answer"
        elif is_beyond_noise(before, after):
            result.verdict = f"tuned: {sum(before) / sum(after):.1f}x as fast on unseen instances"
            result.solver_options, result.settings = separate(tuned)
        else:
            result.verdict = "default kept: the gain is within the noise"
        return result

    def _ablate(self, tuned: Configuration, training: list[str]) -> list[Change]:
        end = self.span[1]
        # How many instances screen each step depends on the clock, so a resumed run looks it up.
        counts = self.runner.notes.setdefault(self.name, {}).setdefault("screened", {})

        def screen(current: Configuration, steps: list[Configuration]) -> list[Configuration]:
            # Screening may take a third of the time that is left.
            each = (end - self.runner.clock) * self.runner.workers.capacity / (3 * len(steps))
            count = counts.setdefault(str(len(current)), max(self._fitting(training, each), 1))
            some = training[:count]
            incumbent = next(self.runner.run(iter([self._score(current, some, None)]), end), None)
            if incumbent is None or not incumbent.complete:
                return []
            scores = self.runner.run((self._score(step, some, incumbent) for step in steps), end)
            return [score.configuration for score in sorted(scores, key=lambda score: score.total)]

        seconds = float(np.mean([self.default_seconds[name] for name in training]))
        return ablate(self.paired, tuned, training, seconds, screen, end)
