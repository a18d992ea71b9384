"""Rounding that adds up over simplex's pivots, beside a reservoir with a trickle of inflow."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from esm_ext.api import Solver, check, open_model, solve_problem

# As in a solve from a given basis. Undoing presolve would factorise anew, and hide the drift.
OPTIONS = {"presolve": "off"}
HOURS, TRICKLE = 300, 1.5e-7


@pytest.fixture(params=[0, 2])
def reservoir(request):
    rng, time = np.random.default_rng(request.param), pd.RangeIndex(HOURS, name="time")

    def series(low, high):
        return xr.DataArray(rng.uniform(low, high, HOURS), [time])

    m, limits = linopy.Model(), {"wind": np.inf, "gas": np.inf, "water": 250, "level": 4000}
    wind, gas, water, level = (m.add_variables(0, limits[n], coords=[time], name=n) for n in limits)
    turbines, plants = (m.add_variables(0, name=name) for name in ("turbines", "plants"))
    m.add_constraints(wind <= series(0, 1) * turbines)
    m.add_constraints(gas <= plants)
    m.add_constraints(wind + gas + water == series(500, 1000))
    m.add_constraints(level - level.roll(time=1) + water / 0.85 == TRICKLE * series(0.9, 1))
    m.add_objective(HOURS * (12 * turbines + 6 * plants) + (series(50, 70) * gas).sum())
    return open_model(m).problem


def test_the_finish_computes_a_refused_vertex_anew(reservoir):
    drifted, exact = Solver(options=OPTIONS).session(reservoir).vertices("simplex")
    assert "primal residual" in check(reservoir, drifted).failure
    assert check(reservoir, exact).failure is None
    assert exact.objective == pytest.approx(Solver().solve(reservoir).objective, rel=1e-12)


def test_so_does_the_repair_of_the_untouched_solve(reservoir):
    report = solve_problem(reservoir, {"plugins": []}, Solver(options=OPTIONS)).report
    assert [trial.outcome.split(":")[0] for trial in report.attempts] == [
        "failed the check",
        "passed",
    ]
    assert report.objective == pytest.approx(Solver().solve(reservoir).objective, rel=1e-12)
