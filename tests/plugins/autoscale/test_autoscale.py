import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import esm_ext
from esm_ext.api import (
    Context,
    Problem,
    SettingsError,
    Solution,
    Solver,
    Status,
    Tags,
    open_model,
    prepare,
    resolve,
)
from esm_ext.examples import demo_network
from esm_ext_autoscale.by_group import fit_groups
from esm_ext_autoscale.by_quantity import Span, best_exponents
from esm_ext_autoscale.inference import with_quantities
from esm_ext_autoscale.units import parse_unit
from support.common import QUIET, SEEDS, assert_as_untouched
from support.models import random_problem, small_model, small_network

METHODS = ["asset", "family", "quantity"]


def only(method, **more):
    return {"plugins": ["autoscale"], "autoscale": {"method": method, **more}}


def scaled_ends(spans, exponents):
    factors = [2.0 ** sum(power * exponents[base] for base, power in s.unit.items()) for s in spans]
    return (
        min(f * s.smallest for f, s in zip(factors, spans, strict=True)),
        max(f * s.largest for f, s in zip(factors, spans, strict=True)),
    )


def test_table_7_of_the_paper():
    spans = [Span({"u": 1}, 1, 50), Span({"v": 1}, 0.001, 100), Span({"u": 1, "v": -1}, 0.001, 100)]
    least, greatest = scaled_ends(spans, best_exponents(spans, floor=1e-9))
    assert greatest / least == pytest.approx(1e5)
    # The paper's bounds f_v >= 10 and f_u >= 10 f_v, at the next powers of two.
    exponents = best_exponents(spans, floor=0.01)
    assert exponents == {"u": 8, "v": 4}
    least, greatest = scaled_ends(spans, exponents)
    assert least >= 0.01
    assert greatest / least == pytest.approx(8e5)


@given(SEEDS)
def test_the_integer_program_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    spans = [Span(parse_unit(u), *np.sort(10 ** rng.uniform(-3, 3, 2))) for u in ("u", "v", "u/v")]
    floor = 10 ** rng.uniform(-4, -1)
    ends = (
        scaled_ends(spans, {"u": u, "v": v}) for u, v in itertools.product(range(-25, 26), repeat=2)
    )
    best = min(greatest / least for least, greatest in ends if least >= floor)
    least, greatest = scaled_ends(spans, best_exponents(spans, floor))
    assert least >= floor * (1 - 1e-4)
    assert greatest / least == pytest.approx(best, rel=1e-4)


@given(SEEDS, st.sampled_from(METHODS), st.booleans())
def test_the_answer_equals_the_untouched_solvers(seed, method, integers):
    assert_as_untouched(random_problem(seed, integers=integers, spread=2), only(method))


@given(SEEDS, st.sampled_from(METHODS))
def test_scaling_is_bit_exact_and_leaves_integers_alone(seed, method):
    problem = random_problem(seed, integers=True, spread=4)
    prepared = prepare(problem, Context(resolve(only(method)), Solver()))
    scaled = prepared.problem
    assert np.array_equal(np.frexp(scaled.matrix.data)[0], np.frexp(problem.matrix.data)[0])
    assert np.array_equal(scaled.upper[problem.integer], problem.upper[problem.integer])
    back = prepared.restore(
        Solution(Status.OPTIMAL, scaled.offset, scaled.upper, None, scaled.cost)
    )
    assert np.array_equal(back.primal, problem.upper)
    assert np.array_equal(back.reduced_costs, problem.cost)
    assert back.objective == problem.offset


@pytest.mark.parametrize("method", METHODS)
def test_watts_and_euros_or_gigawatts_and_billions(method):
    results = []
    for power, money in ((1, 1), (1e6, 1), (1e-3, 1e-9)):
        n = small_network(48, power, money)
        n.optimize(solver_name="highs", solver_options={**QUIET, "esm_ext": only(method)})
        report = esm_ext.report(n)
        assert [trial.outcome for trial in report.attempts] == ["passed"]
        results.append(
            [
                n.objective / money,
                *n.generators.p_nom_opt / power,
                report.step("autoscale").after.range,
            ]
        )
    for other in results[1:]:
        assert other[:-1] == pytest.approx(results[0][:-1], rel=1e-6)
        assert abs(math.log2(other[-1] / results[0][-1])) <= 4


def test_types_come_from_the_user_the_adapter_or_inference():
    n = small_network()
    model = n.optimize.create_model()
    spare = model.add_variables(0, name="spare")
    land = model.add_variables(0, name="land")
    solar = model["Generator-p_nom"].sel(name="solar", drop=True)
    model.add_constraints(spare + solar == 500, name="reserve")
    model.add_constraints(land - 0.013 * solar == 0, name="land use")

    def quantity(declared, family):
        tags = with_quantities(open_model(n).problem, declared).columns
        return tags.quantity.label(tags.family.isin(family).argmax())

    assert quantity({}, "StorageUnit-state_of_charge") == "energy"
    assert quantity({}, "spare") == "power"
    assert quantity({}, "land").startswith("inferred")
    assert quantity({"lan*": "area"}, "land") == "area"
    with pytest.raises(SettingsError, match="Did you mean 'land'"):
        quantity({"lnad": "area"}, "land")


@pytest.mark.parametrize("method", METHODS)
def test_a_model_without_any_tags_is_scaled_too(method):
    problem = open_model(small_model()).problem
    bare = problem.replace(rows=Tags.of(problem.n_rows), columns=Tags.of(problem.n_columns))
    step = assert_as_untouched(bare, only(method)).report.step("autoscale")
    assert step.after.range < step.before.range / 100


@pytest.mark.parametrize("dummy", ["maxima", "penalties"])
def test_dummy_numbers_do_not_steer_the_scaling_however_many(dummy):
    plain, padded = small_network(), small_network()
    for n in (plain, padded):
        spare = {"bus": "c", "p_nom_extendable": True}
        n.add("Generator", [f"spare {at}" for at in range(40)], **spare)
    if dummy == "maxima":
        padded.generators["p_nom_max"] = padded.links["p_nom_max"] = 5e10
    else:
        spare = padded.generators.index.str.startswith("spare")
        padded.generators.loc[spare, ["marginal_cost", "capital_cost"]] = 1e12
    first, second = (fit_groups(open_model(n).problem, by_asset=True) for n in (plain, padded))
    assert abs(first.objective - second.objective) <= 1
    assert np.abs(first.columns - second.columns).max() <= 1
    steered = fit_groups(open_model(padded).problem, by_asset=True, dummies=True)
    assert abs(first.objective - steered.objective) > 10


def test_rounding_left_in_an_empty_row_is_not_scaled_into_infeasibility():
    problem = Problem.from_arrays([[1e3], [0]], 1, row_lower=[1, 4e-16], row_upper=[9, 4e-16])
    assert Solver().solve(fit_groups(problem, by_asset=True).apply(problem)).is_optimal


def test_a_store_that_loses_nearly_all_in_a_step_gets_the_unit_of_one_that_loses_nothing():
    def unit_of_its_level(loss):
        n = demo_network(2)
        n.stores["standing_loss"] = loss
        n.optimize.create_model()
        problem = open_model(n).problem
        is_level = problem.columns.family.isin("Store-e")
        return fit_groups(problem, by_asset=True).columns[is_level]

    assert np.array_equal(unit_of_its_level(0.99), unit_of_its_level(0.0))
