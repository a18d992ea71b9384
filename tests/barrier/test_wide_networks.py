"""Many capacities and few time steps: the ordering through space, and the start."""

import sys
from functools import partialmethod

import numpy as np
import pandas as pd
import pypsa
import pytest
from hypothesis import given, settings

from benchmarks import cases
from esm_ext.api import Context, Ending, Solver, open_model, solve_problem
from esm_ext.barrier import parameters, task
from esm_ext.barrier.analysis import AnalysedProblem
from esm_ext.barrier.interface import Request
from esm_ext.barrier.kkt import KktSystem
from esm_ext.barrier.linalg import ordering
from esm_ext.barrier.standard_form import standard_form
from esm_ext.barrier.step import Iterate
from esm_ext.examples import demo_network
from esm_ext.pipeline.transforms import prepare
from esm_ext.protocol.resolution import resolve
from support.common import SEEDS, assert_as_untouched
from support.models import barrier_input

BARRIER = {"barrier": {"always": True}}


def ring(seed, regions=60, steps=14):
    rng, n = np.random.default_rng(seed), pypsa.Network(snapshots=range(steps))
    buses, new = pd.Index(map(str, range(regions))), {"p_nom_extendable": True}

    def series(low, high, suffix=""):
        return pd.DataFrame(rng.uniform(low, high, (steps, regions)), columns=buses + suffix)

    n.add("Bus", buses)
    n.add("Load", buses, bus=buses, p_set=series(50, 100))
    for name in (" wind", " sun", " wave"):
        costs = rng.uniform(50, 90, regions)
        n.add(
            "Generator",
            buses,
            name,
            bus=buses,
            p_max_pu=series(0, 1, name),
            capital_cost=costs,
            **new,
        )
    n.add("StorageUnit", buses, bus=buses, capital_cost=30, efficiency_store=0.9, **new)
    n.add("Link", buses, bus0=buses, bus1=np.roll(buses, 1), p_min_pu=-1, capital_cost=20, **new)
    return open_model(n).problem


@pytest.fixture(scope="module")
def wide():
    return ring(0)


def test_orderings_that_are_tried_at_once_give_the_same_choice(monkeypatch):
    monkeypatch.setattr(parameters, "WORTH_LONGER_STRETCHES", 0)
    monkeypatch.setattr(parameters, "STRETCH", 1)
    form = standard_form(barrier_input(open_model(demo_network(30)).problem))
    alone, together = (ordering.order(form, form.incidence(), threads) for threads in (1, 8))
    assert np.array_equal(alone.nodes, together.nodes)
    monkeypatch.setattr(parameters, "WORTH_LONGER_STRETCHES", np.inf)
    assert together.flops < ordering.order(form, form.incidence(), 8).flops


def test_the_capacities_of_a_wide_network_leave_the_border(wide, monkeypatch):
    monkeypatch.setattr(parameters, "WORTH_ORDERING_SPACE", 0)
    free = AnalysedProblem(barrier_input(wide), 1).analysis
    monkeypatch.setattr(parameters, "NARROW_CAPACITY", 0)
    bordered = AnalysedProblem(barrier_input(wide), 1).analysis
    assert (free.border, bordered.border) == (0, 300) and free.flops < bordered.flops / 5


@pytest.mark.parametrize("has_metis", [True, False])
def test_it_converges_in_that_order_with_and_without_metis(wide, has_metis, monkeypatch):
    monkeypatch.setattr(parameters, "WORTH_ORDERING_SPACE", 0)
    if not has_metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    arrays = barrier_input(wide)
    result = task.solve(arrays, Request(1e-10, 1e-8))
    assert (result.ending, result.analysis.border) == (Ending.CONVERGED, 0)
    assert arrays.cost @ result.primal == pytest.approx(Solver().solve(wide).objective, rel=1e-8)


@settings(max_examples=2)
@given(SEEDS)
def test_a_wide_network_gets_the_untouched_optimum(seed):
    report = assert_as_untouched(ring(seed, regions=200), BARRIER).report
    assert report.step("barrier").details["flops"] < 1000**3 / 3


@pytest.mark.parametrize(
    ("name", "objective"),
    [("china-sector31-green@12", 3.673289701e11), ("eur-sec37@12", 6.767123101e11)],
)
def test_a_sector_coupled_network_needs_no_second_start(models, name, objective):
    report = solve_problem(cases.problem(models, name), BARRIER).report
    assert report.method.startswith("barrier") and len(report.attempts) == 1
    assert report.objective == pytest.approx(objective, rel=1e-9)
    assert report.step("barrier").details["barrier_iterations"] < 42


def test_a_second_start_keeps_its_regularisation(models):
    report = solve_problem(cases.problem(models, "eur-sec37-myopic@4"), BARRIER).report
    assert report.method.startswith("barrier") and len(report.attempts) == 1
    assert report.check.passed


def test_links_of_ample_capacity_do_not_stall_a_second_start(models, monkeypatch):
    monkeypatch.setattr(Iterate, "start", partialmethod(Iterate.start_far, slight_rho=False))
    prepared = prepare(cases.problem(models, "china-sector31@52"), Context(resolve({}), Solver()))
    result = task.solve(barrier_input(prepared.problem), Request(1e-8, 1e-7))
    assert result.ending is Ending.CONVERGED and result.iterations < 70


def test_a_step_that_single_precision_spoils_is_no_stall(wide, monkeypatch):
    arrays, move, starts = barrier_input(wide), Iterate.move, []

    def spoiled(self, now, lengths, _):
        # Short steps follow, so the residual needs many to be back where it was.
        move(self, now, type(lengths)(*np.minimum(lengths, 0.3)), False)
        if self.is_single_precision and now.gap < 3 * parameters.SINGLE_GAP:
            self.point.x[:] *= 1.5

    monkeypatch.setattr(parameters, "SINGLE_PRECISION_FLOPS", 0)
    monkeypatch.setattr(Iterate, "move", spoiled)
    monkeypatch.setattr(Iterate, "start_far", lambda *_, **how: starts.append(how))
    assert (task.solve(arrays, Request(1e-6, 1e-6)).ending, starts) == (Ending.CONVERGED, [])


@pytest.mark.parametrize("threads", [1, 2])
def test_the_first_factorisations_are_in_single_precision(wide, threads, monkeypatch):
    arrays, request, precisions = barrier_input(wide), Request(1e-10, 1e-8, threads), []
    monkeypatch.setattr(parameters, "NONZEROS_PER_THREAD", 1)
    monkeypatch.setattr(parameters, "SINGLE_PRECISION_FLOPS", np.inf)
    double, factorise = task.solve(arrays, request), KktSystem.factorise

    def noted(self, *arguments, single_precision=False):
        precisions.append(single_precision)
        factorise(self, *arguments, single_precision=single_precision)

    monkeypatch.setattr(KktSystem, "factorise", noted)
    monkeypatch.setattr(parameters, "SINGLE_PRECISION_FLOPS", 0)
    mixed = task.solve(arrays, request)
    assert all(precisions[:4]) and not any(precisions[-3:])
    assert mixed.ending is Ending.CONVERGED and mixed.iterations <= double.iterations + 2
    assert arrays.cost @ mixed.primal == pytest.approx(arrays.cost @ double.primal, rel=1e-9)


def test_a_run_that_single_precision_has_jammed_starts_again_in_double(wide, monkeypatch):
    arrays, request, starts = barrier_input(wide), Request(1e-10, 1e-8), []
    free, start = task.solve(arrays, request), Iterate.start
    monkeypatch.setattr(parameters, "SINGLE_PRECISION_FLOPS", 0)
    monkeypatch.setattr(parameters, "SINGLE_RHO", 100.0)
    monkeypatch.setattr(Iterate, "start", lambda *given: starts.append(start(*given)))
    monkeypatch.setattr(Iterate, "start_far", lambda *_, **how: starts.append(how))
    held = task.solve(arrays, request)
    assert (held.ending, starts) == (Ending.CONVERGED, [None, None])
    assert arrays.cost @ held.primal == pytest.approx(arrays.cost @ free.primal, rel=1e-9)
