"""What an exploration found, as plain data: all that is saved or drawn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from esm_ext.api import Floats
from esm_ext_mga.dimensions import Definition
from esm_ext_mga.geometry import Hull

# An extreme is proven if its bound lies within this fraction of the dimension's size.
PROVEN = 1e-3


@dataclass(eq=False, repr=False)
class Findings:
    """The near-optimal space at one slack.

    Attributes
    ----------
    points
        A row for each alternative and a column for each dimension. Row 0 is the optimum.
    costs
        The objective of each point.
    directions, optima
        The directions that were solved, and for each the row of `points` that maximises it.
    gap
        How far the space may still extend beyond the hull, as a fraction of the ranges.
    statistics
        The method, seed, counts of work, seconds, and why it stopped.
    capacities
        A row for each of `points`, and a column for each variable and asset.
    assets
        The carrier, node and unit of each of those columns.
    units
        Of each dimension; empty where it is not known.
    bounds
        For each direction, proven: no alternative has a larger ``direction @ point``.
    failures
        The directions that found no optimum, with the reason as their index.
    """

    points: pd.DataFrame
    costs: pd.Series
    directions: pd.DataFrame
    optima: pd.Series
    slack: float
    budget: float
    gap: float
    statistics: dict[str, Any]
    _realise: Callable[[Floats, Floats | None], Any] | None = field(default=None)
    capacities: pd.DataFrame = field(default_factory=pd.DataFrame)
    assets: pd.DataFrame = field(default_factory=pd.DataFrame)
    units: pd.Series = field(default_factory=partial(pd.Series, name="unit", dtype=object))
    bounds: pd.Series = field(default_factory=partial(pd.Series, name="bound", dtype=float))
    failures: pd.DataFrame = field(default_factory=pd.DataFrame)
    _definition: Definition | None = None

    @cached_property
    def _hull(self) -> Hull:
        return Hull(self.points.to_numpy())

    @property
    def optimum(self) -> pd.Series:
        return self.points.iloc[0].rename("optimum")

    @property
    def ranges(self) -> pd.DataFrame:
        """The least, optimal and greatest value of each dimension.

        An extreme that is not proven is NaN. `points` shows how far the designs found go.
        """
        return pd.DataFrame(
            {"min": self._extremes(-1), "optimum": self.optimum, "max": self._extremes(1)}
        )

    def _extremes(self, side: int) -> pd.Series:
        weights = side * self.directions
        is_axis = (weights != 0).sum(axis=1) == 1
        bounds = weights[is_axis].where(weights > 0).rdiv(self.bounds[is_axis], axis=0).min()
        reached = (side * self.points).max()
        sizes = np.maximum(self.points.abs().max(), self.statistics.get("scales", 0.0))
        tolerance = max(PROVEN, 2 * self.statistics.get("accuracy", 0.0))
        return (side * reached).where(bounds - reached <= tolerance * sizes)

    @property
    def volume(self) -> float:
        """Of the points' convex hull, in the dimensions' own units; NaN if impractical."""
        return self._hull.volume

    @property
    def centre(self) -> pd.Series:
        return pd.Series(self._hull.centre(), self.points.columns, name="centre")

    def sample(self, count: int, seed: int = 0) -> pd.DataFrame:
        """Points inside the hull. For an LP, each of them is a near-optimal alternative."""
        samples = self._hull.sample(count, np.random.default_rng(seed))
        return pd.DataFrame(samples, columns=self.points.columns)
