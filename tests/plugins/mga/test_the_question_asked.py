"""The drivers answer for the model as it is now, and say only what is proven."""

import numpy as np
import pypsa
import pytest

import esm_ext
from esm_ext.api import ModelError, open_model
from esm_ext_mga import direction_solver, search
from support.common import QUIET, cli
from support.exploring import dying_after, explore, header_of
from support.models import small_network
from support.networks import committable, multi_period, port, stochastic
from support.spaces import ball_model, simplex_model

POLICY = """
def target(n, snapshots):
    n.model.add_constraints(n.model["Generator-p_nom"].loc["solar"] >= 70, name="target")
"""


def target(n, snapshots):
    n.model.add_constraints(n.model["Generator-p_nom"].loc["solar"] >= 70, name="target")


def plants():
    """Two hours, and three ways to meet them."""
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", "b")
    n.add("Load", "town", bus="b", p_set=[100.0, 60.0])
    for name, cost in {"solar": 130, "solar-hsat": 100, "gas": 110}.items():
        n.add("Carrier", name, co2_emissions=float(name == "gas"))
        built = {"p_nom_extendable": True, "capital_cost": cost, "marginal_cost": 0.01}
        n.add("Generator", name, bus="b", carrier=name, **built)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=40)
    return n


def solved(n, **arguments):
    n.optimize(solver_options=QUIET, **arguments)
    return n


def ranges_of(model, **arguments):
    return explore(model, ["solar", "gas"], method="minmax", **arguments).ranges.to_numpy()


def cheapen(n):
    n.generators.loc["solar", "capital_cost"] = 102.0
    return n


def lift_the_cap(n):
    n.remove("GlobalConstraint", "co2")
    return n


@pytest.mark.parametrize("edit", [cheapen, lift_the_cap])
def test_an_edit_after_the_solve_counts(edit):
    n, right = solved(plants()), ranges_of(edit(plants()))
    model = n.model
    assert ranges_of(n) != pytest.approx(right)
    assert ranges_of(edit(n)) == pytest.approx(right) and n.model is model


def test_after_a_rolling_horizon_all_snapshots_count():
    n = plants()
    n.optimize.optimize_with_rolling_horizon(horizon=1, solver_options=QUIET)
    assert ranges_of(n) == pytest.approx(ranges_of(plants()))


@pytest.mark.parametrize(
    ("make", "arguments"),
    [
        (small_network, {"transmission_losses": {"mode": "tangents", "segments": 2}}),
        (multi_period, {"multi_investment_periods": True}),
        (stochastic, {}),
        (committable, {"linearized_unit_commitment": True}),
    ],
)
def test_a_solve_is_no_edit_and_a_new_build_keeps_its_arguments(make, arguments):
    n = make()
    n.optimize(solver_options=QUIET | {"esm_ext": True}, **arguments)
    handle = open_model(n)
    assert handle.current() is handle
    n.generators["marginal_cost"] += 1
    rebuilt = handle.current().problem
    assert (rebuilt.n_rows, rebuilt.is_mip) == (handle.problem.n_rows, handle.problem.is_mip)
    assert rebuilt.cost.sum() > handle.problem.cost.sum()


def tighten_in_place(n, snapshots):
    n.model.constraints["GlobalConstraint-co2"].rhs = 10


@pytest.mark.parametrize("own", [target, tighten_in_place])
def test_own_constraints_are_kept_or_asked_for(own):
    n = solved(plants(), extra_functionality=own)
    assert ranges_of(n) == pytest.approx(ranges_of(plants(), extra_functionality=own))
    assert ranges_of(n) != pytest.approx(ranges_of(plants()))
    cheapen(n)
    for driver in (explore, esm_ext.spores, esm_ext.explain, esm_ext.tune):
        with pytest.raises(ModelError, match="extra_functionality="):
            driver(n)
    right = ranges_of(solved(cheapen(plants()), extra_functionality=own))
    assert ranges_of(n, extra_functionality=own) == pytest.approx(right)


def test_a_copy_whose_build_was_not_seen_is_never_taken_for_unedited():
    n = plants()
    target(n, n.optimize.create_model())
    assert ranges_of(n.copy())[0, 0] == pytest.approx(70)
    with pytest.raises(ModelError, match="no longer fits"):
        ranges_of(lift_the_cap(n.copy()))


def test_a_solved_file_needs_its_workflows_constraints(tmp_path):
    path, policy = tmp_path / "n.nc", tmp_path / "policy.py"
    solved(plants(), extra_functionality=target).export_to_netcdf(path)
    policy.write_text(POLICY)
    with pytest.raises(ModelError, match=r"solved at 12101\.6.*--extra-functionality"):
        ranges_of(path)
    assert ranges_of(path, check_objective=False) == pytest.approx(ranges_of(plants()))
    flag, saved = ["--extra-functionality", f"{policy}:target"], tmp_path / "r.nc"
    assert cli("explore", path, "--method", "minmax", "-o", saved, *flag).exit_code == 0
    found = esm_ext.load_exploration(saved)
    assert found.ranges.loc["solar", "min"] == pytest.approx(70)
    with pytest.raises(ModelError, match="lacks the constraint 'target'"):
        found.alternative(0, path)
    assert found.alternative(0, path, extra_functionality=target).objective == pytest.approx(
        12101.6
    )
    assert "is an input" in cli("explain", path, *flag, "-o", policy).output
    for wrong in (str(policy), f"{policy}:other", "absent.py:target"):
        assert cli("explain", path, flag[0], wrong).exit_code == 2


def test_a_solved_file_with_existing_extendable_capacity_is_no_contradiction(tmp_path):
    n = plants()
    n.generators["p_nom"] = 20.0
    solved(n).export_to_netcdf(path := tmp_path / "n.nc")
    assert ranges_of(path) == pytest.approx(ranges_of(plants()))


def test_extra_functionality_is_explained_and_its_errors_are_named():
    def contract(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum() <= 100, name="contract")

    n = port(cable=60.0)
    assert "contract cannot be met" in str(esm_ext.explain(n, extra_functionality=contract))
    with pytest.raises(ModelError, match="extra_functionality failed with KeyError"):
        esm_ext.explain(n, extra_functionality=target)
    with pytest.raises(ModelError, match="is for a PyPSA network"):
        esm_ext.explain(simplex_model(), extra_functionality=target)


@pytest.mark.parametrize("in_place", [False, True])
def test_an_edit_of_calliopes_inputs_counts_or_asks_for_a_new_build(in_place):
    calliope = pytest.importorskip("calliope")
    hours = {"timesteps": ["2005-01-01 00:00", "2005-01-01 02:00"]}
    model = calliope.examples.national_scale(subset=hours)
    esm_ext.enable()
    model.build()
    before = open_model(model).current().problem.cost
    if in_place:
        model.inputs["cost_flow_cap"].values *= 2
    else:
        model.inputs["cost_flow_cap"] = model.inputs["cost_flow_cap"] * 2
    after = open_model(model).current().problem.cost
    assert after.sum() > before.sum()
    model.backend.update_input("flow_cap_max", model.inputs.flow_cap_max * 3)
    with pytest.raises(ModelError, match="cost_flow_cap was edited"):
        esm_ext.explore(model)
    model.build(force=True)
    assert np.array_equal(open_model(model).current().problem.cost, after)


def test_calliopes_last_window_and_last_spore_are_not_the_model():
    calliope = pytest.importorskip("calliope")
    own = {"config.solve.solver_options": {"esm_ext": True}}
    model = calliope.examples.national_scale(scenario="operate", override_dict=own)
    model.build()
    model.solve()
    steps = open_model(model).current().problem.columns.time.names
    assert len(steps) == model.inputs.sizes["timesteps"] > model.backend.inputs.sizes["timesteps"]
    assert esm_ext.explain(model).status == "feasible"
    own["config.init.subset.timesteps"] = ["2005-01-01 00:00", "2005-01-01 01:00"]
    model = calliope.examples.national_scale(scenario="spores", override_dict=own)
    model.build()
    model.solve()
    with pytest.raises(ModelError, match="last of its SPORES"):
        explore(model)


@pytest.mark.parametrize("size", [51, 101])
def test_by_default_every_extreme_is_found(size):
    ranges = explore(simplex_model(size), "tech").ranges
    assert ranges.to_numpy() == pytest.approx(np.tile([0, 0, 5], (size, 1)))


def test_an_extreme_that_was_not_solved_is_not_shown_as_one(tmp_path):
    found = explore(simplex_model(12), "tech", directions=3)
    found.save(tmp_path / "r.nc")
    for each in (found, esm_ext.load_exploration(tmp_path / "r.nc")):
        assert each.ranges.count().tolist() == [1, 12, 2]
        assert "21 are not proven" in str(each) and ">= 0" in str(each)
    assert "max not proven" in [text.get_text() for text in found.plot().legends[0].get_texts()]
    assert explore(ball_model(), "tech", directions=9, method="random").ranges["min"].isna().all()


def test_an_extreme_whose_bound_lies_further_out_is_not_shown_as_one(monkeypatch):
    proven = direction_solver.DirectionSolver._proven

    def loosely(self, direction, solution):
        answer = proven(self, direction, solution)
        return direction_solver.Answer(solution, answer.bound + (direction[0] > 0))

    monkeypatch.setattr(direction_solver.DirectionSolver, "_proven", loosely)
    ranges = explore(simplex_model(), "tech", method="minmax").ranges
    assert ranges["max"].isna().tolist() == [True, False, False]


def test_a_run_that_began_without_the_extremes_resumes_as_it_began(tmp_path, monkeypatch):
    arguments = {"directions": 10, "checkpoint": tmp_path / "c.npz"}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(search.Search, "began_without_extremes", True)
        dying_after(0, patch)
        explore(ball_model(), "tech", **arguments)
    found = explore(ball_model(), "tech", **arguments)
    assert found.directions.shape == (10, 3) and found.directions.all(axis=None)


def test_an_alternative_is_the_design_in_its_row_after_loading_too(tmp_path):
    n = plants()
    found = explore(n, {"solar": {"carrier": "solar*"}, "gas": "gas"}, directions=12)
    found.save(tmp_path / "r.nc")
    loaded, designs = (
        esm_ext.load_exploration(tmp_path / "r.nc"),
        found.capacities["Generator-p_nom"],
    )
    for row in found.most_different(3, by="assets").index:
        for other in (found.alternative(row), loaded.alternative(row, n)):
            assert other.generators.p_nom_opt.to_dict() == pytest.approx(designs.loc[row].to_dict())
            assert other.objective <= found.budget * (1 + 1e-6)
    built = loaded.alternative({"solar": 90, "gas": 10}, n).generators.p_nom_opt
    assert built.tolist() == pytest.approx([0, 90, 10])
    with pytest.raises(ModelError, match="other extendable assets"):
        loaded.alternative(0, small_network())


def test_an_earlier_releases_result_has_its_dimensions_confirmed_or_asked_for():
    found = explore(plants(), {"solar": {"carrier": "solar*"}}, method="minmax")
    found._definition = None
    with pytest.raises(ModelError, match="earlier release"):
        found.alternative({"solar": 90}, plants())
    other = found.alternative({"solar": 90}, plants(), {"solar": {"carrier": "solar*"}})
    assert other.generators.p_nom_opt["solar-hsat"] == pytest.approx(90)
    found = explore(plants(), ["gas"], method="minmax")
    found._definition = None
    assert found.alternative({"gas": 5}, plants()).generators.p_nom_opt["gas"] == pytest.approx(5)


@pytest.mark.parametrize("make", [small_network, multi_period, stochastic])
def test_a_dimension_on_dispatch_is_energy(make):
    n = make()
    n.snapshot_weightings["generators"] *= np.linspace(0.5, 1, len(n.snapshots))
    found = explore(n, {"fuel": {"variable": "Generator-p", "carrier": "gas"}}, directions=1)
    flow = solved(n, multi_investment_periods=n.has_periods).generators_t.p
    flow = flow.xs("well", axis=1, level=1) @ [0.3, 0.7] if n.has_scenarios else flow["well"]
    years = 10 if n.has_periods else 1
    assert found.optimum["fuel"] == pytest.approx(years * flow @ n.snapshot_weightings.generators)


def test_calliopes_flows_count_with_their_weights_and_a_design_is_found_again(tmp_path):
    calliope = pytest.importorskip("calliope")
    own = {"config.init.subset.timesteps": ["2005-01-01 00:00", "2005-01-01 01:00"]}
    model = calliope.examples.national_scale(override_dict=own)
    model.inputs["timestep_weights"] = model.inputs["timestep_weights"] * [2.0, 5.0]
    found = explore(model, {"gas": {"variable": "flow_out", "tech": "ccgt"}}, directions=2)
    found.save(tmp_path / "r.nc")
    row = found.optima[0]
    flow = esm_ext.load_exploration(tmp_path / "r.nc").alternative(row, model).results.flow_out
    energy = flow.sel(techs="ccgt") * model.inputs["timestep_weights"]
    assert found.points.loc[row, "gas"] == pytest.approx(float(energy.sum()))


def test_a_solvers_words_reach_no_file(tmp_path, monkeypatch):
    answers = direction_solver.DirectionSolver.answers

    def refusing(self, direction, *more):
        if direction[0] > 0:
            raise PermissionError("the key s3cret is not valid")
        return answers(self, direction, *more)

    monkeypatch.setattr(direction_solver.DirectionSolver, "answers", refusing)
    found = explore(simplex_model(), "tech", method="minmax", checkpoint=tmp_path / "c.npz")
    found.save(tmp_path / "r.nc")
    assert "s3cret" in found.failures.index[0] and np.isnan(found.ranges.loc["t0", "max"])
    assert list(esm_ext.load_exploration(tmp_path / "r.nc").failures.index) == ["PermissionError"]
    told = str(header_of(tmp_path / "c.npz"))
    assert "PermissionError" in told and "s3cret" not in told
