"""Which directions to solve. A method yields rounds; each round is a list of chains."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator

import numpy as np

from esm_ext.api import Floats
from esm_ext_mga.batches import CHAIN_LENGTH, nearest
from esm_ext_mga.geometry import MOST_DIMENSIONS, Hull
from esm_ext_mga.search import Search

logger = logging.getLogger("esm_ext")

Rounds = Iterator[list[Floats]]

FIND_EXTREMES = ("funplex", "adaptive", "minmax")
# An adaptive round is a multiple of this, so up to so many workers give the same result.
ADAPTIVE_ROUND, ROUND_OF_VERSION_1 = 8, 4
# Facets whose normals have a larger cosine would find the same point; the second is for a round
# that is still short.
ALIKE = (0.9, 0.995)
# The weights of the one dimension that a SPORES sequence pushes, against the scores of all.
SPORES_WEIGHTS = (1.0, -1.0, 10.0, -10.0, 100.0, -100.0)
CLOSED_GAP = 1e-6
# An asset counts as built from this fraction of the largest capacity of its quantity on.
BUILT = 1e-3
# The score of an asset that was never built. At zero, the slack would be wasted on such assets.
LEAST_SCORE = 0.01
# From the second design on, each score has a random factor, whose logarithm has this deviation.
SCORE_SPREAD = 1.0


def _apart(directions: Floats) -> list[Floats]:
    return [direction[None, :] for direction in directions]


def in_chains(directions: Floats, scales: Floats, length: int = CHAIN_LENGTH) -> list[Floats]:
    """Cut a tour from each direction to its nearest neighbour into chains."""
    left = dict(enumerate(directions))
    tour = [left.pop(0)]
    while left:
        tour.append(left.pop(nearest(left, tour[-1], scales)))
    return np.array_split(np.array(tour), -(-len(tour) // length))


def minmax(search: Search, count: int, rng: np.random.Generator) -> Rounds:
    axes = np.eye(len(search.scales))
    yield _apart(np.stack([axes, -axes], axis=1).reshape(-1, len(axes))[:count])


def funplex(search: Search, count: int, rng: np.random.Generator) -> Rounds:
    size = len(search.scales)
    if search.began_without_extremes:
        count = search.settings.directions
    else:
        yield from minmax(search, count, rng)
        search.adopt_ranges()
        count -= 2 * size
    if count <= 0 or size == 1:
        return
    on_sphere = rng.normal(size=(count, size))
    on_sphere /= np.linalg.norm(on_sphere, axis=1, keepdims=True)
    # To stop early, every part of the sphere must have had its turn, so go in several passes.
    passes = -(-count // (2 * CHAIN_LENGTH)) if search.may_stop_early else 1
    for directions in np.array_split(on_sphere / search.scales, passes):
        yield in_chains(directions, search.scales, search.chain_length)


def adaptive(search: Search, count: int, rng: np.random.Generator) -> Rounds:
    if len(search.scales) > MOST_DIMENSIONS:
        logger.warning("esm-ext: the adaptive method needs a hull, so funplex carries on instead.")
        yield from funplex(search, count, rng)
        return
    yield from minmax(search, count, rng)
    search.adopt_ranges()
    while (left := count - len(search.directions)) > 0 and search.optima():
        normals, gaps = Hull(search.coordinates()).gaps(*search.supports())
        scaled = _unit(normals * search.scales)
        for number in search.failures:
            gaps[scaled @ _unit(search.directions[number] * search.scales) > ALIKE[-1]] = 0.0
        size, alike = -(-search.workers // ADAPTIVE_ROUND) * ADAPTIVE_ROUND, list(ALIKE)
        if search.replays_version_1:
            size, alike = ROUND_OF_VERSION_1, alike[:1]
        if not (chosen := _widest(scaled, gaps, min(size, left), alike)):
            return
        yield _apart(normals[chosen])


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def _widest(normals: Floats, gaps: Floats, count: int, alike: list[float]) -> list[int]:
    """The facets with the largest gaps, and no two that face nearly the same way."""
    chosen: list[int] = []
    for cosine in alike:
        left = np.where((normals @ normals[chosen].T > cosine).any(axis=1), 0.0, gaps)
        while len(chosen) < count and left.max() > CLOSED_GAP:
            chosen.append(int(left.argmax()))
            left[normals @ normals[chosen[-1]] > cosine] = 0.0
    return chosen


def random(search: Search, count: int, rng: np.random.Generator) -> Rounds:
    """The baseline: weights uniform between -1 and 1, unscaled, each solved on its own."""
    directions = rng.uniform(-1, 1, (count, len(search.scales)))
    for some in np.array_split(directions, -(-count // CHAIN_LENGTH)):
        yield _apart(some)


def spores(search: Search, count: int, rng: np.random.Generator) -> Rounds:
    """The baseline: sequences that push one dimension and shun what they have deployed so far."""
    pushes = np.concatenate([weight * np.eye(len(search.scales)) for weight in SPORES_WEIGHTS])
    scores = np.tile(np.abs(search.optimum.coordinates) / search.scales, (len(pushes), 1))
    while (left := count - (first := len(search.directions))) > 0:
        weights = (pushes + scores)[:left]
        weights = np.where(weights.any(axis=1, keepdims=True), weights, pushes[:left])
        yield _apart(-weights / search.scales)
        for number, reached in search.optima().items():
            if number >= first:
                scores[number - first] += np.abs(reached) / search.scales


def spores_by_asset(search: Search, count: int, rng: np.random.Generator) -> Rounds:
    """Each design avoids the assets that those before it have built, the more the larger."""
    designs, units = [np.abs(search.optimum.coordinates)], np.zeros(len(search.scales))
    quantities, sites = search.tags.quantity.codes, search.tags.groups("asset")
    for quantity in np.unique(quantities):
        alike = quantities == quantity
        units[alike] = designs[0][alike].max() or search.scales[alike].max()
    for number in range(count):
        largest = np.maximum(np.max(designs, axis=0), BUILT * units)
        scores = LEAST_SCORE + np.sum(designs / largest, axis=0)
        # Sums alone settle into proportions that hardly change, and the designs with them.
        scores *= rng.lognormal(0.0, SCORE_SPREAD * bool(number), sites.max() + 1)[sites]
        yield _apart(-(scores / units)[None, :])
        if (found := search.optima().get(number)) is None:
            return
        designs.append(np.abs(found))


METHODS: dict[str, Callable[[Search, int, np.random.Generator], Rounds]] = {
    "funplex": funplex,
    "adaptive": adaptive,
    "minmax": minmax,
    "random": random,
    "spores": spores,
    "spores_by_asset": spores_by_asset,
}
