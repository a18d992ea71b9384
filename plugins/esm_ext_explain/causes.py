"""The limits behind a violation: those that have a price in the same proof as it has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from esm_ext.api import Floats, Role, Tags, independent_parts
from esm_ext_explain.demands import Kind, Positions
from esm_ext_explain.violation import Violation

# A multiplier below this fraction of the least at a violation is what a barrier leaves of zero.
NOISE = 1e-5


@dataclass(frozen=True)
class Limit:
    """One asset's limit of one kind, over all the time steps at which it binds.

    Attributes
    ----------
    row, column
        Where it counts most. A bound has no row, and a row with several terms no column.
    values
        The least and greatest value of the limit.
    is_set
        Whether it is a set point, which holds from both sides.
    """

    row: int | None
    column: int | None
    is_upper: bool
    values: tuple[float, float]
    is_set: bool


def series_of(tags: Tags) -> Positions:
    """A number that the time steps of one named thing share. Each unnamed one has its own."""
    keys = tags.groups("family", "asset", "scenario", "name")
    return np.where(tags.family.known | tags.name.known, keys, len(keys) + np.arange(len(keys)))


class Proof:
    """The rows and bounds with a price, in parts that share no variable."""

    def __init__(self, violation: Violation) -> None:
        demands, p = violation.demands, violation.demands.problem
        assert violation.duals is not None
        self._violation, y = violation, violation.duals
        violated = demands.rows[violation.amounts > 0]
        prices = np.abs(y[violated])
        floor = NOISE * (prices[prices > 0].min() if prices.any() else np.inf)
        priced = np.flatnonzero(np.abs(y) > floor)
        self._part = np.full(p.n_rows, -1)
        self._part[priced], of_column = independent_parts(p.select(rows=priced))
        is_limit = (p.row_lower < p.row_upper) | (np.diff(p.matrix.indptr) == 1)
        # PyPSA's set point of a storage unit has two terms.
        is_limit |= p.rows.family.matches("*_set")
        is_limit[demands.rows[demands.kinds == Kind.BALANCE]] = is_limit[violated] = False
        is_limit &= ~p.rows.role.isin(Role.BALANCE, Role.DEMAND)
        rows = self._of_rows(priced[is_limit[priced]], y)
        reduced = -(p.matrix[priced].T @ y[priced])
        gross = abs(p.matrix[priced]).T @ np.abs(y[priced])
        columns = np.flatnonzero(np.abs(reduced) > np.maximum(floor, 1e-6 * gross))
        bounds = self._of_bounds(columns, reduced).assign(part=of_column[columns])
        table = pd.concat([rows.assign(part=self._part[rows["row"]]), bounds], ignore_index=True)
        # That a flow cannot be negative is no news, but that a store is empty or a plant off is.
        tells = p.columns.role.isin(Role.STORAGE_LEVEL) | (p.integer & bool(violation.decided))
        is_plain = ~table["is_upper"] & (table["value"] == 0) & (table["column"] >= 0)
        is_plain &= ~table["is_set"]
        self._table = table[np.isfinite(table["value"]) & ~(is_plain & ~tells[table["column"]])]

    def _of_rows(self, rows: Positions, y: Floats) -> pd.DataFrame:
        p = self._violation.demands.problem
        is_bound = np.diff(p.matrix.indptr)[rows] == 1
        factor, column = np.ones(len(rows)), np.full(len(rows), -1)
        first = p.matrix.indptr[rows[is_bound]]
        factor[is_bound], column[is_bound] = p.matrix.data[first], p.matrix.indices[first]
        return pd.DataFrame(
            {
                "row": rows,
                "column": column,
                "group": series_of(p.rows.take(rows)),
                "price": np.abs(y[rows] * factor),
                "is_upper": y[rows] * factor < 0,
                "value": np.where(y[rows] < 0, p.row_upper[rows], p.row_lower[rows]) / factor,
                "is_set": p.row_lower[rows] == p.row_upper[rows],
            }
        )

    def _of_bounds(self, columns: Positions, reduced: Floats) -> pd.DataFrame:
        p = self._violation.decided or self._violation.demands.problem
        is_upper = reduced[columns] < 0
        return pd.DataFrame(
            {
                "row": -1,
                "column": columns,
                "group": -1 - series_of(p.columns.take(columns)),
                "price": np.abs(reduced[columns]),
                "is_upper": is_upper,
                "value": np.where(is_upper, p.upper[columns], p.lower[columns]),
                "is_set": False,
            }
        )

    def limits(self, entries: Positions) -> list[Limit]:
        """Those behind some violations, the one that holds most back first."""
        demands, table = self._violation.demands, self._table
        rows = demands.rows[entries]
        table = table[table["part"].isin(self._part[rows])]
        # A limit of zero may withhold all that is missing, unless it only ties variables together.
        missing = float(self._violation.amounts[entries].max()) * (
            (table["column"] >= 0) | table["is_set"]
        )
        is_lone = (demands.kinds[entries] != Kind.POLICY).all()
        size = np.maximum(table["value"].abs(), missing * (1.0 if is_lone else 1e-9))
        table = table.assign(weight=table["price"] * size)
        if (table["weight"] > 0).any():
            table = table[table["weight"] > 0]
        groups = table.sort_values("weight", ascending=False).groupby(["group", "is_upper"])
        summary = groups.agg(
            row=("row", "first"),
            column=("column", "first"),
            least=("value", "min"),
            greatest=("value", "max"),
            weight=("weight", "sum"),
            is_set=("is_set", "all"),
        )
        return [
            Limit(
                None if each.row < 0 else each.row,
                None if each.column < 0 else each.column,
                each.is_upper,
                (each.least, each.greatest),
                each.is_set,
            )
            for each in summary.reset_index().sort_values("weight", ascending=False).itertuples()
        ]
