"""Every number of a Problem, seen as a ratio of the units of two groups.

A coefficient is its row over its column, a cost is the objective over its column, and a bound
is its row or column over the pure number one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.api import Floats, Problem, is_sized

Groups = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Blocks:
    """For each pair of groups that has numbers: their least, mean and greatest log2 magnitude."""

    numerator: Groups
    denominator: Groups
    least: Floats
    mean: Floats
    greatest: Floats

    def take(self, kept: NDArray[np.bool_]) -> Blocks:
        return Blocks(*(values[kept] for values in vars(self).values()))


def blocks(problem: Problem, rows: Groups, columns: Groups, objective: int, one: int) -> Blocks:
    """Summarise the numbers, given the group of each row, each column, the objective and one."""
    p = problem
    count = max(int(rows.max(initial=0)), int(columns.max(initial=0)), objective, one) + 1
    parts = [
        (rows[p.entry_rows()] * count + columns[p.matrix.indices], p.matrix.data),
        (objective * count + columns, p.cost),
        *((rows * count + one, bounds) for bounds in (p.row_lower, p.row_upper)),
        *((columns * count + one, bounds) for bounds in (p.lower, p.upper)),
    ]
    logs = np.log2(np.abs(np.concatenate([values[is_sized(values)] for _, values in parts])))
    block, keys = pd.factorize(np.concatenate([key[is_sized(values)] for key, values in parts]))
    least, greatest = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
    np.minimum.at(least, block, logs)
    np.maximum.at(greatest, block, logs)
    mean = np.bincount(block, logs) / np.bincount(block)
    return Blocks(keys // count, keys % count, least, mean, greatest)
