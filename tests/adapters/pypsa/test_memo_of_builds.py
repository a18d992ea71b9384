"""What the tests take from the memo of builds is what PyPSA would have built."""

import pytest
from linopy.testing import assert_model_equal

from support.models import small_network
from support.networks import multi_period, stochastic
from support.pypsa_memo import content


@pytest.mark.usefixtures("built_once")
@pytest.mark.parametrize("make", [small_network, multi_period, stochastic])
def test_a_repeat_equals_a_fresh_build(make, monkeypatch):
    monkeypatch.setattr("support.pypsa_memo.BUILT", built := {})
    fresh, repeat, later = make(), make(), make()
    arguments = {"multi_investment_periods": fresh.has_periods, "include_objective_constant": True}
    assert_model_equal(*(n.optimize.create_model(**arguments) for n in (fresh, repeat)))
    assert content(repeat) == content(fresh)
    assert repeat.objective_constant == fresh.objective_constant
    for n in (fresh, repeat):
        n.model["Generator-p_nom"].upper.values[...] = 1
    assert (later.optimize.create_model(**arguments)["Generator-p_nom"].upper > 1).all()
    assert len(built) == 1


def test_the_last_digit_of_an_input_makes_another_network():
    plain, fixed, varying = small_network(), small_network(), small_network()
    fixed.generators.loc["well", "marginal_cost"] += 1e-14
    varying.loads_t.p_set.iloc[-1, 0] *= 1 + 1e-15
    assert len({content(n) for n in (plain, fixed, varying)}) == 3
