"""A limit that leaves no feasible point gives no results, and is not called ok."""

import numpy as np
import pytest

import esm_ext
from esm_ext.examples import demo_network
from support.common import QUIET, needs
from support.models import small_model

FEW_PIVOTS = QUIET | {"solver": "simplex", "presolve": "off", "simplex_iteration_limit": 1}


@pytest.mark.usefixtures("built_once")
@pytest.mark.parametrize("settings", [True, {"plugins": []}])
@pytest.mark.parametrize(
    ("solver", "options", "days", "condition"),
    [
        ("highs", QUIET | {"time_limit": 1e-6}, 90, "time_limit"),
        ("highs", FEW_PIVOTS, 2, "iteration_limit"),
        ("highs", QUIET | {"solver": "ipm", "ipm_iteration_limit": 2}, 2, "iteration_limit"),
        ("gurobi", {"IterationLimit": 0, "BarIterLimit": 0, "Presolve": 0}, 2, "iteration_limit"),
        ("scip", {"limits/time": 0, "display/verblevel": 0}, 30, "time_limit"),
    ],
)
def test_pypsa_gets_a_warning_and_no_results(solver, options, days, condition, settings):
    needs(solver)
    n = demo_network(days)
    ended = n.optimize(solver_name=solver, solver_options=options | {"esm_ext": settings})
    assert ended == ("warning", condition)
    assert n.generators_t.p.empty and n.buses_t.marginal_price.empty
    report = esm_ext.report(n)
    assert (report.status, report.has_answer, report.capacities) == (condition, False, [])


def test_linopy_keeps_no_values_of_an_earlier_solve():
    (m := small_model()).solve("highs", esm_ext=True, **QUIET)
    assert m.solve("highs", esm_ext=True, **FEW_PIVOTS) == ("warning", "iteration_limit")
    assert np.isnan(m.objective.value) and "solution" not in m["capacity"].data


def test_calliope_has_no_values_to_load():
    calliope = pytest.importorskip("calliope")
    changes = {
        "config.solve.solver": "highs",
        "config.solve.solver_options": FEW_PIVOTS | {"esm_ext": True},
        "config.init.subset.timesteps": ["2005-01-01 00:00", "2005-01-01 03:00"],
    }
    model = calliope.examples.national_scale(override_dict=changes)
    model.build()
    with pytest.warns(calliope.exceptions.BackendWarning, match="non-optimal"):
        model.solve()
    assert not model.results.data_vars and not esm_ext.report(model).has_answer
    with pytest.raises(esm_ext.EsmExtError, match="no results"):
        model.backend.load_results(False, 0.0)
