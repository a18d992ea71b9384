"""Whatever is left out at first, the answer is the whole model's optimum, with valid prices."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from hypothesis import given, settings

import esm_ext
from esm_ext.api import (
    Ending,
    Role,
    Solver,
    Tags,
    linking_columns,
    open_model,
    rows_to_bounds,
    solve_problem,
)
from esm_ext.barrier.driver import attempt
from esm_ext.examples import weather
from esm_ext_screening import estimate
from esm_ext_screening.restriction import restricted
from esm_ext_screening.rounds import Screening
from esm_ext_screening.untagged import with_time_steps
from support.common import QUIET, SEEDS, assert_as_untouched

ALWAYS = {"screening": {"always": True}}


def sectors(seed=0, regions=3):
    """Power and heat in a few regions, with many assets that are too dear."""
    rng, n = np.random.default_rng(seed), pypsa.Network(snapshots=weather(6).index)
    n.snapshot_weightings[["objective", "generators"]] = 8760 / len(n.snapshots)
    for region in map(str, range(regions)):
        series = weather(6, seed=seed + int(region))

        def add(kind, name, cost, region=region, **more):
            buses = {key: f"{region} {bus}" for key, bus in more.items() if key.startswith("bus")}
            new = {"e_nom_extendable" if kind == "Store" else "p_nom_extendable": True}
            cost *= rng.uniform(0.8, 1.2)
            n.add(kind, f"{region} {name}", capital_cost=cost, **new, **more | buses)

        n.add("Bus", [f"{region} {bus}" for bus in ("power", "heat", "gas", "battery", "tank")])
        for bus in ("power", "heat"):
            n.add("Load", f"{region} {bus}", bus=f"{region} {bus}", p_set=100 * series.demand)
        n.add("Generator", f"{region} gas", bus=f"{region} gas", p_nom=1e4, marginal_cost=40)
        for dear in (1, 1.3, 4):
            add("Generator", f"wind {dear}", 1e5 * dear, bus="power", p_max_pu=series.wind)
            add("Generator", f"solar {dear}", 5e4 * dear, bus="power", p_max_pu=series.solar)
            add("Link", f"boiler {dear}", 2e4 * dear, bus0="gas", bus1="heat", efficiency=0.9)
        add("Link", "turbine", 3e4, bus0="gas", bus1="power", efficiency=0.4, p_nom_min=50)
        add(
            "Link",
            "chp",
            2e5,
            bus0="gas",
            bus1="power",
            bus2="heat",
            efficiency=0.4,
            efficiency2=0.4,
        )
        for store, bus, cost in (("battery", "power", 4e4), ("tank", "heat", 1e6)):
            add("Store", store, cost, bus=store, e_cyclic=True)
            add("Link", f"{store} charger", 5e3, bus0=bus, bus1=store, efficiency=0.9)
            add("Link", f"{store} discharger", 0, bus0=store, bus1=bus, efficiency=0.9)
    power = pd.Index([f"{region} power" for region in range(regions)])
    n.add(
        "Link",
        power,
        bus0=power,
        bus1=np.roll(power, 1),
        p_min_pu=-1,
        p_nom_extendable=True,
        capital_cost=4e4,
    )
    return n


def workflow_constraints(n, _=None):
    """Chargers as large as dischargers, a fixed ratio for heat stores, and a limit on CHP."""
    links, stores = n.model["Link-p_nom"], n.model["Store-e_nom"]

    def at(variable, name):
        return variable.sel({variable.dims[0]: name}, drop=True)

    for region in "012":
        pair = [at(links, f"{region} battery {end}") for end in ("charger", "discharger")]
        n.model.add_constraints(pair[0] - 0.9 * pair[1] == 0)
        tank, charger = at(stores, f"{region} tank"), at(links, f"{region} tank charger")
        n.model.add_constraints(tank - 6 * charger == 0)
    n.model.add_constraints(sum(at(links, f"{region} chp") for region in "012") <= 80)


def built(seed=0):
    (n := sectors(seed)).optimize.create_model()
    workflow_constraints(n)
    return open_model(n).problem


@pytest.fixture(scope="module")
def problem():
    return built()


def rounds(report):
    return report.step("screening").details["rounds"]


@pytest.mark.parametrize(("seed", "sense"), [(0, "min"), (1, "min"), (2, "max")])
def test_the_optimum_is_found_without_most_assets(seed, sense):
    problem = built(seed)
    problem = problem if sense == "min" else problem.replace(cost=-problem.cost, sense="max")
    report = assert_as_untouched(problem, ALWAYS).report
    assert report.method.startswith("screening")
    assert rounds(report)[-1]["variables"] < 0.7 * report.step("screening").before.columns


@settings(max_examples=12)
@given(seed=SEEDS)
def test_a_wrong_estimate_changes_no_answer(problem, seed):
    honest, rng = estimate.coarse_point, np.random.default_rng(seed)

    def misled(*arguments):
        primal, gap = honest(*arguments)
        return primal * (rng.random(len(primal)) < 0.7), gap

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(estimate, "coarse_point", misled)
        assert rounds(assert_as_untouched(problem, ALWAYS).report)


@settings(max_examples=15)
@given(seed=SEEDS)
def test_a_restriction_equals_the_model_with_those_capacities_at_zero(problem, seed):
    whole = rows_to_bounds(problem)[0]
    unused = linking_columns(whole) & (np.random.default_rng(seed).random(whole.n_columns) < 0.5)
    fixed = Solver().solve(whole.with_bounds(unused & (whole.lower == 0), 0.0, 0.0))
    restriction = restricted(whole, unused)
    found = Solver().solve(restriction.problem)
    assert found.status is fixed.status and restriction.columns.mean() < 0.9
    assert found.objective == pytest.approx(fixed.objective, rel=1e-9, nan_ok=True)


def test_an_infeasible_model_keeps_its_verdict(problem):
    short = problem.with_bounds(problem.columns.role.isin("capacity"), 0.0, 50.0)
    short = short.with_bounds(short.columns.asset.matches("*boiler*"), 0.0, 1.0)
    assert assert_as_untouched(short, ALWAYS).solution.status == "infeasible"


def test_a_study_starts_from_the_last_solves_assets():
    n, options = sectors(), {**QUIET, "esm_ext": ALWAYS}
    n.optimize(solver_options=options, extra_functionality=workflow_constraints)
    n.generators.loc[n.generators.marginal_cost > 0, "marginal_cost"] = 90
    n.optimize(solver_options=options, extra_functionality=workflow_constraints)
    report, ours = esm_ext.report(n), n.objective
    assert "the assets" in report.step("warm_start").reason and report.method.startswith(
        "screening"
    )
    assert {each["after"] for each in rounds(report)} == {"pricing"}
    n.optimize(solver_options=QUIET, extra_functionality=workflow_constraints)
    assert ours == pytest.approx(n.objective, rel=1e-8)


def test_by_default_a_narrow_model_is_left_to_the_barrier(problem):
    assert "too few capacities" in solve_problem(problem).report.step("screening").reason


def test_only_the_last_round_is_cleaned_up(problem, monkeypatch):
    honest, endings, put_back = attempt.run_barrier, [], Screening._put_back

    def noted(*arguments, **named):
        endings.append((run := honest(*arguments, **named)).ending)
        return run

    def forgetful(self, optimum, *certain):
        if not certain:
            self._unbuilt |= self._is_capacity & self._whole.columns.asset.matches("*solar*")
            self._leave_out(self._unbuilt)
        return put_back(self, optimum, *certain) if certain else True

    monkeypatch.setattr(Screening, "_put_back", forgetful)
    monkeypatch.setattr(attempt, "run_barrier", noted)
    assert assert_as_untouched(problem, ALWAYS).report.method.startswith("screening")
    assert set(endings[:-1]) == {Ending.REJECTED} and endings[-1] is Ending.CONVERGED


def test_time_steps_are_found_without_tags(problem):
    tagged = rows_to_bounds(problem)[0]
    found = with_time_steps(
        tagged.replace(rows=Tags.of(tagged.n_rows), columns=Tags.of(tagged.n_columns))
    )
    for ours, true in ((found.rows, tagged.rows), (found.columns, tagged.columns)):
        assert np.array_equal(ours.time.codes, true.time.codes)
        series = pd.Series(true.groups("family", "asset"))[true.time.known]
        assert series.groupby(ours.asset.codes[true.time.known]).nunique().max() == 1


def test_a_file_without_names_is_screened(tmp_path):
    (n := sectors()).optimize.create_model()
    workflow_constraints(n)
    n.model.to_file(tmp_path / "model.mps")
    report = assert_as_untouched(open_model(tmp_path / "model.mps").problem, ALWAYS).report
    assert report.method.startswith("screening")
    assert rounds(report)[-1]["variables"] < 0.7 * report.step("screening").before.columns


def test_a_preset_without_crossover_is_screened(problem):
    preset = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-5}
    report = solve_problem(problem, ALWAYS, Solver(options=preset)).report
    assert report.method == "screening, barrier, interior point" and report.check.passed
    assert report.objective == pytest.approx(Solver().solve(problem).objective, rel=1e-5)


def test_a_price_without_an_upper_end_is_lowered_at_a_bus_that_is_left_out():
    n = sectors()
    n.add("Bus", "hydrogen")
    new = {"p_nom_extendable": True, "capital_cost": 1e5}
    n.add("Link", "fuel cell", bus0="hydrogen", bus1="0 power", efficiency=0.5, **new)
    n.add("Link", "burner", bus0="hydrogen", bus1="0 heat", efficiency=0.5, **new)
    n.optimize.create_model()
    problem = open_model(n).problem
    outcome = assert_as_untouched(problem, {**ALWAYS, "flow_reduction": False})
    is_balance, prices = problem.rows.role.isin(Role.BALANCE), np.abs(outcome.solution.duals)
    is_hydrogen = problem.rows.asset.matches("*hydrogen")
    assert outcome.report.method.startswith("screening")
    assert (
        prices[is_hydrogen].sum()
        <= prices[problem.rows.asset.matches("Bus 0 *") & is_balance].sum() / 2
    )


def test_a_store_that_starts_empty_goes_with_its_only_charger():
    n = sectors()
    n.stores["e_cyclic"] = False
    n.optimize.create_model()
    whole = rows_to_bounds(open_model(n).problem)[0]
    assets, is_level = whole.columns.asset, whole.columns.role.isin(Role.STORAGE_LEVEL)
    kept = restricted(whole, assets.matches("*0 battery charger") & linking_columns(whole)).columns
    assert np.array_equal(kept[is_level], ~assets.matches("*0 battery")[is_level])
