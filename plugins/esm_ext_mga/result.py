"""What an exploration found."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from esm_ext.api import Context, EsmExtError, Floats, html_table, open_model, resolve, text_table
from esm_ext_mga.dimensions import define
from esm_ext_mga.geometry import Hull
from esm_ext_mga.search import Search
from esm_ext_mga.space import realise

# Points closer than this share of the characteristic scales are one point.
SAME_POINT_DIGITS = 8


@dataclass(eq=False, repr=False)
class Exploration:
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
        How far the space may still extend beyond the hull, as a share of the ranges.
    statistics
        The method, seed, pivots, fresh solves, skipped directions, seconds, and why it stopped.
    """

    points: pd.DataFrame
    costs: pd.Series
    directions: pd.DataFrame
    optima: pd.Series
    slack: float
    budget: float
    gap: float
    statistics: dict[str, Any]
    _realise: Callable[[Floats], Any] | None = field(default=None)

    @classmethod
    def of(
        cls,
        search: Search,
        names: list[str],
        table: Floats | None,
        *,
        slack: float,
        budget: float,
        seconds: float,
        realise: Callable[[Floats], Any],
    ) -> Exploration:
        """Gather a search's legs. Directions that came from a `table` keep its order."""
        points = [search.optimum]
        optima: dict[int, int] = {}
        for leg in search.legs:
            optima |= {number: len(points) + at for number, at in leg.optima.items()}
            points += leg.points
        coordinates = np.array([point.coordinates for point in points])
        places = (coordinates / search.scales).round(SAME_POINT_DIGITS) + 0.0
        rows = pd.factorize(np.array([place.tobytes() for place in places], dtype=object))[0]
        first = np.unique(rows, return_index=True)[1]
        solved = [(search.directions[number], rows[optima[number]]) for number in sorted(optima)]
        if table is not None:
            by_direction = {direction.tobytes(): row for direction, row in solved}
            solved = [(d, by_direction[d.tobytes()]) for d in table if d.tobytes() in by_direction]
        statistics = {
            "method": search.settings.method,
            "seed": search.settings.seed,
            **{
                name: sum(getattr(leg, name) for leg in search.legs)
                for name in ("pivots", "fresh_solves", "skipped")
            },
            "stopped_by": search.stopped_by,
            "seconds": seconds,
        }
        return cls(
            pd.DataFrame(coordinates[first], columns=names),
            pd.Series([points[at].cost for at in first], name="cost"),
            pd.DataFrame([direction for direction, _ in solved], columns=names, dtype=float),
            pd.Series([row for _, row in solved], name="point", dtype=int),
            slack,
            budget,
            search.gap(),
            statistics,
            realise,
        )

    @cached_property
    def _hull(self) -> Hull:
        return Hull(self.points.to_numpy())

    @property
    def optimum(self) -> pd.Series:
        return self.points.iloc[0].rename("optimum")

    @property
    def ranges(self) -> pd.DataFrame:
        """The least, optimal and greatest value found of each dimension."""
        return pd.DataFrame(
            {"min": self.points.min(), "optimum": self.optimum, "max": self.points.max()}
        )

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

    def alternative(
        self,
        point: int | Mapping[str, float] | pd.Series,
        model: Any = None,
        dimensions: Any = None,
    ) -> Any:
        """A solved copy of the model: the cheapest design at a row of `points`, or at coordinates.

        A result that was loaded from a file needs the `model`, and the `dimensions` unless their
        names are those of carriers or techs.
        """
        try:
            whole = isinstance(point, int | np.integer)
            place = self.points.loc[point] if whole else pd.Series(point)[self.points.columns]
        except KeyError:
            raise EsmExtError(
                f"There is no point {point!r:.60}. Give a row from 0 to {len(self.points) - 1}, "
                f"or a value for each of {list(self.points.columns)}."
            ) from None
        return self._realiser(model, dimensions)(place.to_numpy(dtype=float))

    def _realiser(self, model: Any, dimensions: Any) -> Callable[[Floats], Any]:
        if model is None:
            if self._realise is None:
                raise EsmExtError(
                    "A loaded result holds no model. Pass it: alternative(point, model)."
                )
            return self._realise
        handle, names = open_model(model), list(self.points.columns)
        defined = define(handle, names if dimensions is None else dimensions)
        if defined.names != names:
            raise EsmExtError(
                f"These dimensions are {defined.names}, but the result's are {names}."
            )
        context = Context(resolve(handle.stored_settings() or True), handle.stored_solver())
        return lambda place: realise(handle, defined, place, self._hull.unit, context)

    def save(self, path: str | Path) -> None:
        """Write versioned NetCDF, which ``esm_ext.load_exploration`` opens."""
        from esm_ext_mga.storage import save

        save([self], path, several=False)

    def plot(self, path: str | Path | None = None) -> Any:
        """Draw the pairwise projections, save them if given a path, and return the figure."""
        from esm_ext_mga.plot import draw

        return draw([self], path)

    def _headline(self) -> str:
        return (
            f"Slack {self.slack:g}: {len(self.points)} points from {len(self.directions)} "
            f"directions, volume {self.volume:.4g}, gap {self.gap:.3g}, "
            f"{self.statistics['seconds']:.1f} s, stopped by {self.statistics['stopped_by']}"
        )

    def _rows(self) -> list[dict[str, Any]]:
        return [{"dimension": name, **row} for name, row in self.ranges.to_dict("index").items()]

    def __repr__(self) -> str:
        return f"{self._headline()}\n{text_table(self._rows(), most=len(self.points.columns))}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._headline())}</p>{html_table(self._rows())}"


class Explorations(dict[float, Exploration]):
    """The results of several slacks, by slack."""

    def save(self, path: str | Path) -> None:
        from esm_ext_mga.storage import save

        save(list(self.values()), path, several=True)

    def plot(self, path: str | Path | None = None) -> Any:
        from esm_ext_mga.plot import draw

        return draw(list(self.values()), path)

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))
