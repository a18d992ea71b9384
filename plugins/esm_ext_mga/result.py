"""The results of ``explore``: made from a search or a file, and shown, saved or realised."""

from __future__ import annotations

import html
import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from esm_ext.api import (
    Context,
    EsmExtError,
    Floats,
    html_table,
    number,
    open_model,
    resolve,
    text_table,
)
from esm_ext_mga import choice, designs, storage
from esm_ext_mga.dimensions import name_of
from esm_ext_mga.findings import Findings
from esm_ext_mga.plot import draw
from esm_ext_mga.realisation import dimensions_of, realise
from esm_ext_mga.search import Search

# Points closer than this fraction of the characteristic scales are one point.
SAME_POINT_DIGITS = 8
SHOWN_ASSETS, LINE_WIDTH = 15, 100
STOPS = {"gap": " The run stopped at its gap.", "time": " The run stopped at its time limit."}


class Exploration(Findings):
    """The near-optimal space at one slack, and what can be done with it."""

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
        realise: Callable[[Floats, Floats | None], Any],
    ) -> Exploration:
        """Gather a search's results. Directions that came from a `table` keep its order."""
        points = [search.optimum]
        optima: dict[int, int] = {}
        for result in search.results:
            optima |= {n: len(points) + at for n, at in result.optima.items()}
            points += result.points
        coordinates = np.array([point.coordinates for point in points])
        places = (coordinates / search.scales).round(SAME_POINT_DIGITS) + 0.0
        rows = pd.factorize(np.array([place.tobytes() for place in places], dtype=object))[0]
        first = np.unique(rows, return_index=True)[1]
        solved, excess = sorted(optima), search.excess()
        if table is not None:
            numbers = {search.directions[n].tobytes(): n for n in solved}
            solved = [numbers[d.tobytes()] for d in table if d.tobytes() in numbers]
        directions = _table([search.directions[n] for n in solved], names)
        bounds = [search.directions[n] @ coordinates[optima[n]] + excess[n] for n in solved]
        failures = _table([search.directions[n] for n in search.failures], names)
        failures.index = pd.Index(list(search.failures.values()), name="reason", dtype=object)
        return cls(
            pd.DataFrame(coordinates[first], columns=names),
            pd.Series([points[at].cost for at in first], name="cost"),
            directions,
            pd.Series([rows[optima[n]] for n in solved], name="point", dtype=int),
            slack,
            budget,
            search.gap(),
            _statistics(search) | {"seconds": seconds},
            realise,
            pd.DataFrame(np.array([points[at].capacities for at in first])),
            bounds=pd.Series(bounds, name="bound", dtype=float),
            failures=failures,
        )

    def most_different(
        self, count: int, by: Literal["dimensions", "assets"] = "dimensions"
    ) -> pd.DataFrame:
        """The rows of `points` that lie furthest from one another.

        By dimensions, each counts relative to its range. By assets, each capacity counts in units
        of the largest range of its variable, so designs that build in other places differ too.
        """
        if by not in ("dimensions", "assets"):
            raise EsmExtError(f"by is {by!r}. Give 'dimensions' or 'assets'.")
        places = pd.DataFrame(self._hull.points)
        if by == "assets":
            if (places := self.capacities.dropna()).empty:
                raise EsmExtError("This result holds no capacities. Choose by 'dimensions'.")
            ranges = (places.max() - places.min()).groupby("variable").transform("max")
            places = places / ranges.where(ranges > 0, 1.0)
        if not isinstance(count, int | np.integer) or not 1 <= count <= len(places):
            raise EsmExtError(f"Cannot pick {count} designs. Give 1 to {len(places)}.")
        return self.points.loc[places.index[choice.most_different(places.to_numpy(), count)]]

    def designs(self, rows: Iterable[int] | None = None) -> pd.DataFrame:
        """The capacity of each asset in some rows of `points`, those that differ most first.

        Column 0 is the optimum. By default the others are the optima of all directions. An asset
        that none of them builds is left out.
        """
        chosen = self.optima if rows is None else rows
        return designs.table_of(self, list(dict.fromkeys([0, *chosen])))

    def plot_designs(
        self, rows: Iterable[int] | None = None, path: str | Path | None = None
    ) -> Any:
        """Draw :meth:`designs`, save the figure if given a path, and return it."""
        return designs.draw(self.designs(rows), path)

    def alternative(
        self,
        point: int | Mapping[str, float] | pd.Series,
        model: Any = None,
        dimensions: Any = None,
        *,
        extra_functionality: Callable[..., Any] | None = None,
    ) -> Any:
        """A solved copy of the model: the design in a row of `points`, run at least cost.

        For coordinates instead of a row, it is the cheapest design that has them. A result that
        was loaded from a file needs the `model`, and any `extra_functionality` that it was
        explored with. One saved by release 0.3 or before may also need its `dimensions`.
        """
        try:
            whole = isinstance(point, int | np.integer)
            place = self.points.loc[point] if whole else pd.Series(point)[self.points.columns]
        except KeyError:
            given = (
                f"{point}" if whole else f"with only {list(map(name_of, pd.Series(point).index))}"
            )
            raise EsmExtError(
                f"There is no point {given:.60}. Give a row from 0 to {len(self.points) - 1}, "
                f"or a value for each of {list(self.points.columns)}."
            ) from None
        design = self.capacities.loc[point].dropna() if whole else ()
        aim = place.to_numpy(dtype=float), np.array(design) if len(design) else None
        if model is None:
            if self._realise is None or extra_functionality is not None:
                raise EsmExtError("This needs the model. Pass it: alternative(point, model).")
            return self._realise(*aim)
        handle = open_model(model).current(extra_functionality)
        context = Context(resolve(handle.stored_settings() or True), handle.stored_solver())
        defined = dimensions_of(self, handle, dimensions)
        return realise(handle, defined, self._hull.unit, context, *aim)

    def save(self, path: str | Path) -> None:
        """Write versioned NetCDF, which ``esm_ext.load_exploration`` opens."""
        storage.save([self], path, several=False)

    def plot(self, path: str | Path | None = None) -> Any:
        """Draw the pairwise projections, save them if given a path, and return the figure."""
        return draw([self], path)

    def _sentences(self) -> list[str]:
        ending = STOPS.get(self.statistics["stopped_by"], "")
        told = [
            f"{len(self.points) - 1} alternatives cost at most {100 * self.slack:g}% more than the "
            f"optimum. They come from {len(self.directions)} directions, which took "
            f"{self.statistics['seconds']:.1f} s.{ending}"
        ]
        if math.isfinite(self.gap):
            told.append(
                f"The gap is {self.gap:.1%}: no alternative lies further than that outside the "
                "region which these span, as a share of the ranges below."
            )
        elif math.isinf(self.gap):
            told.append("There is no gap yet: these directions do not enclose all alternatives.")
        if math.isfinite(self.volume):
            told.append(
                f"That region has a volume of {self.volume:.3g}, in the product of the dimensions' "
                "units. It serves to compare runs on the same dimensions."
            )
        if unproven := int(self.ranges.isna().to_numpy().sum()):
            told.append(
                f"Of the extremes below, {unproven} are not proven. They are marked with <= or >=, "
                "and are NaN in .ranges."
            )
        return told + self._about_failures()

    def _about_failures(self) -> list[str]:
        return [f"{len(self.failures)} directions failed; see .failures."] * len(self.failures[:1])

    def _rows(self) -> list[dict[str, Any]]:
        table = self.ranges
        for end, sign in (("min", "<="), ("max", ">=")):
            if (is_open := table[end].isna()).any():
                found = self.points.agg(end).map(number)
                table[end] = found.mask(is_open, f"{sign} " + found)
        table = table.assign(unit=self.units) if any(self.units) else table
        return [{"dimension": name, **row} for name, row in table.to_dict("index").items()]

    def __repr__(self) -> str:
        lines = "\n".join(textwrap.fill(sentence, LINE_WIDTH) for sentence in self._sentences())
        return f"{lines}\n\n{text_table(rows := self._rows(), most=len(rows))}"

    def _repr_html_(self) -> str:
        told = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self._sentences())
        return told + html_table(self._rows())


class Spores(Exploration):
    """Designs that differ in which assets they build. Each asset is a dimension."""

    def plot(self, path: str | Path | None = None) -> Any:
        """Draw the designs asset by asset, save them if given a path, and return the figure."""
        return self.plot_designs(path=path)

    def _sentences(self) -> list[str]:
        count = len(self.designs())
        which = f", of which these {SHOWN_ASSETS} differ most" * (count > SHOWN_ASSETS)
        return [
            f"{self.optima.nunique()} designs cost at most {100 * self.slack:g}% more than the "
            f"optimum, and took {self.statistics['seconds']:.1f} s. Together they build {count} "
            f"assets{which}.",
            *self._about_failures(),
        ]

    def _rows(self) -> list[dict[str, Any]]:
        table = self.designs().head(SHOWN_ASSETS)
        values = table.drop(columns=list(self.assets.columns))
        return [
            {"asset": asset, "variable": variable, "unit": unit}
            | {str(row or "optimum"): number(value) for row, value in sizes.items()}
            for ((variable, asset), sizes), unit in zip(
                values.iterrows(), table["unit"], strict=True
            )
        ]


def class_for(method: str | None) -> type[Exploration]:
    return Spores if method == "spores_by_asset" else Exploration


def _table(directions: list[Floats], names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(directions, columns=names, dtype=float)


def _statistics(search: Search) -> dict[str, Any]:
    counts = ("pivots", "fresh_solves", "skipped", "barrier_iterations")
    taken: Counter[int] = Counter()
    for result in search.results:
        taken.update(result.seconds)
    seconds = list(taken.values()) or [0]
    return {
        "method": search.settings.method,
        "seed": search.settings.seed,
        "accuracy": search.accuracy,
        "scales": search.scales.tolist(),
        **{name: sum(getattr(result, name) for result in search.results) for name in counts},
        "median_seconds": float(np.median(seconds)),
        "longest_seconds": float(max(seconds)),
        "stopped_by": search.stopped_by,
    }


class Explorations(dict[float, Exploration]):
    """The results of several slacks, by slack."""

    def save(self, path: str | Path) -> None:
        storage.save(list(self.values()), path, several=True)

    def plot(self, path: str | Path | None = None) -> Any:
        return draw(list(self.values()), path)

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))


def load_exploration(path: str | Path) -> Any:
    """Open what ``save`` wrote: an Exploration, or a mapping of them by slack."""
    findings, several = storage.load(path)
    results = [class_for(found.statistics.get("method"))(**vars(found)) for found in findings]
    return Explorations({result.slack: result for result in results}) if several else results[0]
