"""Which of a tuned configuration's changes bring its gain."""

from __future__ import annotations

from collections.abc import Callable

from esm_ext_tune.evidence import PairedTrials, draws, is_beyond_noise, times
from esm_ext_tune.profile import Change
from esm_ext_tune.trials import Configuration

# A plain gain shows after a few pairs. Each look has its own level, and together they make 5%.
LOOKS = ((4, 0.01), (18, 0.04))
# Solver seeds that the search has not seen, and other ones for each step.
SEEDS_PER_STEP = 100

# Orders configurations by a quick trial, the most promising first.
Screen = Callable[[Configuration, list[Configuration]], list[Configuration]]


def ablate(
    paired: PairedTrials,
    tuned: Configuration,
    instances: list[str],
    seconds: float,
    screen: Screen,
    until: float,
) -> list[Change]:
    """From the default, which takes `seconds`, add the change that helps most while one does."""
    path = [Change(change="default", seconds=seconds)]
    current: Configuration = {}

    def confirm(candidate: Configuration) -> bool:
        for size, level in LOOKS:
            drawn = draws(instances, SEEDS_PER_STEP * len(path), size)
            before, after = times(paired.compare(current, candidate, drawn, until))
            if is_beyond_noise(before, after, level):
                added = [f"{key}={tuned[key]}" for key in candidate if key not in current]
                change = added[0] if len(added) == 1 else f"the other {len(added)} changes"
                left = path[-1].seconds * sum(after) / sum(before)
                path.append(Change(change=change, seconds=left))
                return True
        return False

    while steps := [current | {key: tuned[key]} for key in tuned if key not in current]:
        best = steps if len(steps) == 1 else screen(current, steps)[:1]
        if not (best and confirm(best[0])):
            if len(steps) > 1:
                confirm(tuned)
            break
        current = best[0]
    return path
