"""Splitting a Problem into its first stage and one Problem for each scenario."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import Floats, Problem, Skipped

Positions = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Scenario:
    """One scenario, minimising. The first `shared` columns are the first stage's, at no cost."""

    problem: Problem
    shared: int


@dataclass(frozen=True, eq=False)
class Stages:
    """`master` is the first stage alone, minimising. The positions are those in `problem`."""

    problem: Problem
    master: Problem
    first_columns: Positions
    first_rows: Positions
    scenarios: list[Scenario]
    columns: list[Positions]
    rows: list[Positions]

    @property
    def has_integer_recourse(self) -> bool:
        return bool(self.problem.integer.sum() > self.master.integer.sum())

    def primal(self, first: Floats, seconds: list[Floats]) -> Floats:
        x = np.empty(self.problem.n_columns)
        x[self.first_columns] = first
        x[np.concatenate(self.columns)] = np.concatenate(seconds)
        return x


def _spans(
    problem: Problem, of_column: NDArray[np.int32]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The least and greatest known code among each row's columns; the greatest is -1 if none is."""
    codes, rows = of_column[problem.matrix.indices], problem.entry_rows()
    least = np.full(problem.n_rows, np.iinfo(np.int32).max, dtype=np.int32)
    greatest = np.full(problem.n_rows, -1, dtype=np.int32)
    np.minimum.at(least, rows[codes >= 0], codes[codes >= 0])
    np.maximum.at(greatest, rows, codes)
    return least, greatest


def _by_code(codes: NDArray[np.int32], wanted: NDArray[np.int32]) -> list[Positions]:
    order = np.argsort(codes, kind="stable")
    starts, ends = (np.searchsorted(codes[order], wanted, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


def split(problem: Problem, window: int | None) -> Stages | Skipped:
    p, of_column = problem, problem.columns.scenario.codes
    present = np.unique(of_column[of_column >= 0])
    if len(present) < 2:
        return Skipped("the model has no scenario dimension with two or more scenarios")
    least, of_row = _spans(p, of_column)
    if (coupling := np.flatnonzero(least < of_row)).size:
        names = sorted({str(p.rows.family.label(row)) for row in coupling[:1000]})
        return Skipped(f"the constraint {', '.join(names)} couples the scenarios")
    if window is not None:
        if not p.columns.time.known.any():
            return Skipped("windows need a time dimension, and the model has none")
        earliest, latest = _spans(p, p.columns.time.codes)
        across = ~p.rows.time.known & (latest >= 0) & (earliest // window < latest // window)
        if across.any():
            return Skipped(
                f"the constraint {p.rows.describe(int(across.argmax()))} spans the windows"
            )
    first_columns, first_rows = np.flatnonzero(of_column < 0), np.flatnonzero(of_row < 0)
    if not first_columns.size:
        return Skipped("the model has no first-stage variable, so its scenarios are apart already")
    minimising = p.replace(cost=p.sign * p.cost, offset=p.sign * p.offset, sense="min")
    master = minimising.select(first_rows, first_columns)
    recourse = minimising.replace(cost=np.where(of_column < 0, 0.0, minimising.cost), offset=0.0)
    columns, rows = _by_code(of_column, present), _by_code(of_row, present)
    scenarios = [
        Scenario(recourse.select(own_rows, np.append(first_columns, own)), len(first_columns))
        for own_rows, own in zip(rows, columns, strict=True)
    ]
    return Stages(p, master, first_columns, first_rows, scenarios, columns, rows)
