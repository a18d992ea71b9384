"""Running, interrupting and comparing explorations."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import esm_ext
from esm_ext.api import (
    Solver,
)
from esm_ext_mga import checkpoint
from esm_ext_mga.dimensions import define


def explore(*args, **kwargs):
    return esm_ext.explore(*args, progress=False, **kwargs)


def assert_cold_solves_agree(handle, dimensions, result, every=1):
    problem, weights = handle.problem, define(handle, dimensions).weights
    limit = problem.sign * (result.budget - problem.offset)
    budgeted = problem.with_rows([problem.sign * problem.cost], -np.inf, limit, "budget")
    for direction, row in list(zip(result.directions.to_numpy(), result.optima, strict=True))[
        ::every
    ]:
        size = np.abs(direction) @ result.points.abs().max()
        aim = budgeted.replace(cost=direction @ weights / size * 1e4, sense="max", offset=0.0)
        cold = Solver(options={"mip_rel_gap": 0}).solve(aim).objective / 1e4
        assert direction @ result.points.loc[row] / size == pytest.approx(
            cold, abs=2e-4 if problem.is_mip else 1e-6
        )


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.points, second.points)
    pd.testing.assert_frame_equal(first.directions, second.directions)
    pd.testing.assert_series_equal(first.costs, second.costs)
    pd.testing.assert_series_equal(first.optima, second.optima)


def header_of(path):
    return json.loads(np.load(path)["header"].tobytes())


def dying_after(legs, monkeypatch):
    """Gives a counter of the legs that are recorded."""
    record, count = checkpoint.Journal.record, itertools.count()

    def dying(self, *args):
        record(self, *args)
        if next(count) == legs:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint.Journal, "record", dying)
    return count
