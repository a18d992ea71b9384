"""Picking the designs that differ most."""

from __future__ import annotations

import numpy as np

from esm_ext.api import Floats

MOST_SWEEPS = 20


def most_different(places: Floats, count: int) -> list[int]:
    """Rows whose least distance from one another is large: chosen greedily, then by exchange."""

    def distances(row: int) -> Floats:
        return np.asarray(np.linalg.norm(places - places[row], axis=1))

    def furthest(others: list[int], apart: list[Floats]) -> tuple[int, Floats]:
        least = np.min(apart, axis=0)
        least[others] = -1.0
        return int(least.argmax()), least

    chosen = [int(distances(0).argmax())]
    apart = [distances(chosen[0])]
    while len(chosen) < count:
        chosen.append(furthest(chosen, apart)[0])
        apart.append(distances(chosen[-1]))
    for _ in range(MOST_SWEEPS if count > 1 else 0):
        before = list(chosen)
        for at in range(count):
            row, least = furthest(chosen[:at] + chosen[at + 1 :], apart[:at] + apart[at + 1 :])
            if least[row] > least[chosen[at]]:
                chosen[at], apart[at] = row, distances(row)
        if chosen == before:
            break
    return sorted(chosen)
