"""Finding the build decisions of a MILP, their fixed charges, and the capacities they gate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Floats, Problem, SettingsError, did_you_mean, rows_to_bounds

Positions = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Gates:
    """Rows that say ``capacity <= big_m * decision``. `entries` are their big-Ms' places."""

    entries: Positions
    decisions: Positions
    capacities: Positions
    big_m: Floats


@dataclass(frozen=True, eq=False)
class Decisions:
    """The decisions' columns, what one unit of each costs, and their whole-number bounds.

    In `problem`, the cost of a modular capacity has moved onto its number of modules. Its
    objective is the same as before at every feasible point.
    """

    problem: Problem
    columns: Positions
    charges: Floats
    lower: Floats
    upper: Floats
    gates: Gates

    def charge_row(self) -> sparse.csr_array:
        entries = (self.charges, self.columns, [0, len(self.columns)])
        return sparse.csr_array(entries, shape=(1, self.problem.n_columns))


def _named(problem: Problem, name: str) -> NDArray[np.bool_]:
    tags = problem.columns
    return (tags.family.matches(name) | tags.name.matches(name)) & problem.integer


def require_names(problem: Problem, names: Sequence[str]) -> None:
    for name in names:
        if not _named(problem, name).any():
            family = problem.columns.family
            known = family.names[np.unique(family.codes[problem.integer & family.known])]
            raise SettingsError(
                f"budget_cut.decisions: no integer variable is named {name!r}. "
                + did_you_mean(name, map(str, known))
            )


def find_decisions(problem: Problem, names: Sequence[str]) -> Decisions:
    p = _with_module_costs(problem)
    rows, columns, data = p.entry_rows(), p.matrix.indices, p.matrix.data
    if names:
        wanted = np.logical_or.reduce([_named(p, name) for name in names])
    else:
        # More of a decision must make room for something continuous in one of its rows.
        has_continuous = np.bincount(rows, ~p.integer[columns], p.n_rows) > 0
        loosens = np.isfinite(np.where(data < 0, p.row_upper[rows], p.row_lower[rows]))
        gating = np.bincount(columns, loosens & has_continuous[rows], p.n_columns) > 0
        wanted = p.integer & gating & ~p.columns.time.known
    bounded = rows_to_bounds(p)[0]
    lower, upper = np.ceil(bounded.lower - 1e-9), np.floor(bounded.upper + 1e-9)
    chosen = wanted & (p.sign * p.cost > 0) & (lower >= 0)
    found = np.flatnonzero(chosen)
    return Decisions(
        p, found, p.sign * p.cost[found], lower[found], upper[found], _gates(p, chosen)
    )


def _pairs(p: Problem, rows: NDArray[np.bool_]) -> tuple[Positions, Positions, Positions]:
    """The masked rows of one integer and one continuous column, and those two entries."""
    pairs = np.flatnonzero(rows & (np.diff(p.matrix.indptr) == 2))
    first = p.matrix.indptr[pairs].astype(np.intp)
    whole = p.integer[p.matrix.indices[first]], p.integer[p.matrix.indices[first + 1]]
    mixed = whole[0] != whole[1]
    return pairs[mixed], (first + whole[1])[mixed], (first + whole[0])[mixed]


def _with_module_costs(p: Problem) -> Problem:
    rows, counts, sizes = _pairs(p, (p.row_lower == 0) & (p.row_upper == 0))
    capacities, once = np.unique(p.matrix.indices[sizes], return_index=True)
    if not rows.size:
        return p
    cost = p.cost.copy()
    module = -p.matrix.data[counts[once]] / p.matrix.data[sizes[once]]
    np.add.at(cost, p.matrix.indices[counts[once]], cost[capacities] * module)
    cost[capacities] = 0.0
    return p.replace(cost=cost)


def _gates(p: Problem, decision: NDArray[np.bool_]) -> Gates:
    at_most = (p.row_upper == 0) & np.isinf(p.row_lower)
    rows, switches, sizes = _pairs(p, at_most | ((p.row_lower == 0) & np.isinf(p.row_upper)))
    data, columns = p.matrix.data, p.matrix.indices.astype(np.intp)
    big_m = -data[switches] / data[sizes]
    is_gate = decision[columns[switches]] & (big_m > 0) & ((data[sizes] > 0) == at_most[rows])
    switches, sizes = switches[is_gate], sizes[is_gate]
    return Gates(switches, columns[switches], columns[sizes], big_m[is_gate])
