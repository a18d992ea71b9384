"""An explanation and the solve never disagree, however close the case."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import esm_ext
from esm_ext.api import Problem, Solution, Solver, Status, open_model, solve_problem
from esm_ext_explain import driver
from support.common import QUIET, SEEDS, cli
from support.models import random_problem
from support.networks import multi_period, port

HAIRS = st.sampled_from([1e-3, 1e-5, 1e-7, 1e-9, 1e-11, 0.0, -1e-9])


def assert_agrees(problem):
    found, status = esm_ext.explain(problem), solve_problem(problem).solution.status
    if status is Status.INFEASIBLE_OR_UNBOUNDED:
        assert found.status in ("infeasible", "unbounded")
    elif status.has_no_optimum or status is Status.OPTIMAL:
        assert found.status == status.replace("optimal", "feasible")
    return found


def near_the_edge(seed, integers, hair, unit):
    """A random Problem that must beat its own optimum by a share."""
    p = random_problem(seed, integers=integers)
    if not integers:
        sides = ("lower", "upper", "row_lower", "row_upper")
        p = p.replace(**{side: unit * getattr(p, side) for side in sides})
    if not (best := Solver(options={"mip_rel_gap": 0.0}).solve(p)).is_optimal:
        return p
    least = p.sign * (best.objective - p.offset)
    return p.with_rows([p.sign * p.cost], -np.inf, least - hair * max(abs(least), 1), "better")


@settings(max_examples=40)
@given(SEEDS, st.booleans(), HAIRS, st.sampled_from([1e-3, 1.0, 1e5]))
def test_a_close_case_gets_the_verdict_of_the_solve_and_a_cause(seed, integers, hair, unit):
    found = assert_agrees(near_the_edge(seed, integers, hair, unit))
    assert found.violations.empty == (found.status != "infeasible"), found


def trade(margin, price, integer=False):
    """Buy at a price and sell for a little more, without limit."""
    costs = [price, -price * (1 + margin)]
    return Problem.from_arrays([[1.0, -1.0]], costs, row_lower=0, row_upper=0, integer=integer)


@settings(max_examples=20)
@given(HAIRS, st.sampled_from([1e-6, 1.0, 1e5]), st.booleans())
def test_a_slight_gain_gets_the_verdict_of_the_solve_and_a_ray(margin, price, integer):
    found = assert_agrees(trade(margin, price, integer))
    assert found.ray.empty == (found.status != "unbounded"), found


def test_a_slight_gain_is_named():
    found = esm_ext.explain(trade(1e-7, 1e3))
    assert found.status == "unbounded" and "one part in 20,000,000" in str(found)


@pytest.mark.parametrize("committable", [False, True])
@pytest.mark.parametrize(("short", "limit"), [(0.01, "39,999.99"), (1e-5, "39,999.99999")])
def test_a_hairs_breadth_is_named_with_the_digits_that_show_it(short, limit, committable):
    n = port((2e4, 4e4, 3e4), cable=4e4 - short)
    n.generators.loc["plant", ["committable", "p_nom"]] = committable, 1e5
    status = n.optimize(solver_options={**QUIET, "esm_ext": True})[1]
    found = esm_ext.explain(n)
    assert f"short on 3 March at 20:00. Link cable is at its limit of {limit} MW." in str(found)
    assert found.status == status.replace("optimal", "feasible") and found.verified
    if short == 0.01:
        assert "hair's breadth, one part in 4,000,000" in str(found)
        assert found.violations["amount"].tolist() == pytest.approx([short])


@pytest.mark.parametrize("short", [0.01, 1e-5])
def test_a_hairs_breadth_beside_a_large_shortage_is_granted_too(short):
    found = esm_ext.explain(port((5e4, 3e4, 4e4 + short), cable=4e4))
    assert found.verified and "hair" not in str(found)
    assert found.violations["amount"].tolist() == pytest.approx([1e4, short], rel=1e-3)


def test_the_options_of_the_solve_decide_a_close_case(tmp_path):
    n, loose = port((30, 40.0001), cable=40.0), {"primal_feasibility_tolerance": 1e-3}
    problem = open_model(n).problem
    assert solve_problem(problem, True, Solver(options=loose)).solution.is_optimal
    assert esm_ext.explain(problem).status == "infeasible"
    found = esm_ext.explain(n, solver_options=loose)
    assert found.status == "feasible" and found.violations.empty
    assert "tolerance lets it pass" in str(found) and "0.0001 MW short" in str(found)
    n.export_to_netcdf(path := tmp_path / "n.nc")
    flag = ("--solver-option", "primal_feasibility_tolerance=1e-3")
    assert cli("explain", path, *flag).exit_code == 0


def test_a_relaxed_solve_is_explained_as_relaxed():
    half = Problem.from_arrays([[2.0]], [1.0], row_lower=1, row_upper=1, integer=True)
    assert esm_ext.explain(half).status == "infeasible"
    relaxed = esm_ext.explain(half, solver_options={"solve_relaxation": True})
    assert relaxed.sentences == ["The model is feasible, and has an optimum."]


@pytest.mark.parametrize(
    ("cable", "status"), [(60, "unknown"), (55 - 1e-4, "unknown"), (40, "infeasible")]
)
def test_without_the_solves_verdict_only_a_clear_case_is_decided(cable, status, monkeypatch):
    monkeypatch.setattr(driver, "verdict_on", lambda *_: Status.TIME_LIMIT)
    assert esm_ext.explain(port(cable=cable)).status == status


@pytest.mark.parametrize("verdict", [Status.INFEASIBLE, Status.UNBOUNDED])
def test_a_verdict_stands_even_if_no_cause_is_found(verdict, monkeypatch):
    monkeypatch.setattr("esm_ext_explain.verdict.solve_subproblem", lambda *_: Solution(verdict))
    found = esm_ext.explain(trade(-0.5, 1.0))
    assert (found.status, found.verified) == (verdict, False) and "esm-ext inspect" in str(found)


def test_times_and_periods_are_saved_as_people_write_them(tmp_path):
    n = multi_period()
    n.add("Bus", "port")
    n.add("Generator", "engine", bus="port", p_nom=10.0)
    n.add("Load", "cranes", bus="port", p_set=12.0)
    (found := esm_ext.explain(n)).save(tmp_path / "v.csv")
    assert set(pd.read_csv(tmp_path / "v.csv")["time"]) == {f"{p}, {t}" for p, t in n.snapshots}
    assert set(found.violations["time"]) == set(n.snapshots)
    assert "np." not in f"{found} {found.violations['time'].tolist()}"
