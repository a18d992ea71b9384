"""What goes to a worker and comes back: a batch of directions, and what it found for them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from esm_ext.api import Basis, Floats, Problem, is_small
from esm_ext_mga.space import Point

CHAIN_LENGTH = 25
# A batch holds as many directions as this many non-zeros allow, so a kill loses only seconds.
SMALL_BATCH, LARGE_BATCH = 50_000, 1_500_000
# Directions that differ by less than this fraction of their largest weight differ by rounding.
SAME_DIRECTION = 1e-9


@dataclass(frozen=True, eq=False)
class Start:
    """Where a chain stands: at a basis for an LP, or at a solution for a MILP."""

    basis: Basis | None = None
    primal: Floats | None = None
    long_runs: int = 0


@dataclass(eq=False)
class BatchResult:
    """What a batch gave, by the directions' numbers.

    Attributes
    ----------
    optima
        The place in `points` of each direction's optimum.
    excess
        How much further than that optimum the proven bound lies.
    failures
        Why a direction has no optimum.
    """

    points: list[Point] = field(default_factory=list)
    optima: dict[int, int] = field(default_factory=dict)
    heading: int = -1
    pivots: int = 0
    fresh_solves: int = 0
    skipped: int = 0
    barrier_iterations: int = 0
    excess: dict[int, float] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    seconds: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Batch:
    """Directions by their numbers, and the one last solved.

    Attributes
    ----------
    funplex
        Whether to use Funplex's savings.
    again
        Whether these directions have failed once.
    """

    directions: dict[int, Floats]
    heading: Floats
    scales: Floats
    start: Start
    funplex: bool
    seconds: float
    accuracy: float
    again: bool = False


def for_a_file(failure: str) -> str:
    """Of an error only its type, as a solver's words may hold a licence's key or server."""
    return failure.partition(": ")[0]


def is_large_lp(problem: Problem) -> bool:
    return not (is_small(problem) or problem.is_mip)


def batch_size(problem: Problem) -> int:
    nonzeros = LARGE_BATCH if is_large_lp(problem) else SMALL_BATCH
    return max(1, nonzeros // max(problem.matrix.nnz, 1))


def chain_length(problem: Problem) -> int:
    """A large LP's batches hand nothing on, so each is a chain and any worker can take it."""
    return min(CHAIN_LENGTH, batch_size(problem)) if is_large_lp(problem) else CHAIN_LENGTH


def cosines(directions: dict[int, Floats], heading: Floats, scales: Floats) -> Floats:
    """Times the heading's length, with every dimension on its characteristic scale."""
    scaled, aim = np.array(list(directions.values())) * scales, heading * scales
    return np.asarray(scaled @ aim / np.linalg.norm(scaled, axis=1))


def nearest(directions: dict[int, Floats], heading: Floats, scales: Floats) -> int:
    """The direction at the smallest angle."""
    return list(directions)[int(cosines(directions, heading, scales).argmax())]


def matched(directions: Floats, others: Floats) -> NDArray[np.intp] | None:
    """The place of each direction among `others`; None unless both are the same, in any order."""
    if directions.shape != others.shape:
        return None
    for own, rest in ((others, directions), (directions, others)):
        distances, places = KDTree(rest).query(own, p=np.inf)
        if (distances > SAME_DIRECTION * np.abs(own).max(axis=1)).any():
            return None
    return np.asarray(places)
