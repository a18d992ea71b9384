"""The array backend beside Calliope's own, on generated math and on what arrays cannot hold."""

import numpy as np
import pytest
from hypothesis import given, settings

from support.common import QUIET, SEEDS

calliope = pytest.importorskip("calliope")

from calliope.exceptions import BackendError  # noqa: E402

import esm_ext  # noqa: E402
from esm_ext.adapters.calliope.backend import ArrayBackend  # noqa: E402
from esm_ext.common.errors import UnsupportedModelError  # noqa: E402
from support.calliope_parity import assert_same_lp, build  # noqa: E402

HOURS = ["2020-01-01 00:00", "2020-01-01 01:00", "2020-01-01 02:00"]
MATH = {
    "parameters": {"quota": {"default": 0}, "weight": {"default": 2}, "unset": {}},
    "lookups": {"is_capped": {"dtype": "bool", "default": False}},
}


def tiny(math=MATH, **overrides):
    """Two towns, two plants and a store, with gaps in every dimension."""

    def plant(cost, carrier="power"):
        price = {"data": cost, "index": "monetary", "dims": "costs"}
        limits = {"flow_cap_max": 100, "cost_flow_out": price}
        return {"base_tech": "supply", "carrier_out": carrier, **limits}

    demand = {"data": [50, 30, 40], "index": HOURS, "dims": "timesteps"}
    both_ways = {"carrier_in": "power", "carrier_out": "power"}
    techs = {
        "cheap": plant(1) | {"is_capped": True, "quota": 20},
        "dear": plant(10) | {"quota": 20, "weight": 3},
        "boiler": plant(2, "heat"),
        "store": {"base_tech": "storage", "storage_cap_max": 10, **both_ways},
        "demand": {"base_tech": "demand", "carrier_in": "power", "sink_use_equals": demand},
    }
    nodes = {"a": ("cheap", "dear", "demand", "store"), "b": ("dear", "boiler", "demand")}
    definition = {
        "config": {"init": {"extra_math": ["own"]}},
        "techs": techs,
        "nodes": {name: {"techs": dict.fromkeys(placed)} for name, placed in nodes.items()},
    }
    return calliope.read_dict(definition, math_dict={"own": math}, override_dict=overrides or None)


PLACE = {"nodes", "techs"}
VARIABLES = {
    "flow_cap": PLACE | {"carriers"},
    "flow_out": PLACE | {"carriers", "timesteps"},
    "flow_out_inc_eff": PLACE | {"carriers", "timesteps"},
    "storage": PLACE | {"timesteps"},
    "storage_cap": PLACE,
}
NUMBERS = {
    "unset": set(),
    "quota": {"techs"},
    "weight": {"techs"},
    "2": set(),
    "0": set(),
    "0.5": set(),
}


def expression(rng, depth):
    """A random linear expression, and its dimensions."""

    def pick(names):
        return str(rng.choice(sorted(names)))

    if not depth:
        return (name := pick(VARIABLES)), VARIABLES[name]
    text, dims = expression(rng, depth - 1)
    number = pick(NUMBERS)
    match rng.integers(8):
        case 0 | 1 if dims:
            over = {pick(dims), pick(dims)}
            return f"sum({text}, over=[{', '.join(sorted(over))}])", dims - over
        case 2:
            return f"where({text}, is_capped)", dims | {"techs"}
        case 3:
            return f"({number} {pick('+-*')} {text})", dims | NUMBERS[number]
        case 4 if "timesteps" in dims and text in VARIABLES:
            return f"roll({text}, timesteps=1)", dims
        case 5:
            return f"(-{text})", dims
        case 6:
            return f"({text} / weight)", dims | {"techs"}
    other, more = expression(rng, rng.integers(depth))
    return f"({text} {pick('+-')} {other})", dims | more


def constraint(seed):
    rng = np.random.default_rng(seed)
    text, dims = expression(rng, rng.integers(1, 5))
    if kept := sorted(dim for dim in dims if rng.random() < 0.5):
        text, dims = f"sum({text}, over=[{', '.join(kept)}])", dims - set(kept)
    equation = f"{text} {rng.choice(['<=', '>=', '=='])} {rng.choice(['0', '7', 'quota'])}"
    dims = dims | ({"techs"} if equation.endswith("quota") else set())
    where = rng.choice(["True", "flow_out", "flow_out", "is_capped", "storage", "storage"])
    return {"foreach": sorted(dims), "where": str(where), "equations": [{"expression": equation}]}


@pytest.fixture(scope="module")
def pair():
    return build(tiny, "arrays"), build(tiny, "stock")


def added(model, definition):
    try:
        model.backend.add_constraint("own", definition)
    except Exception as error:
        return type(error)
    return None


@settings(max_examples=int(settings().max_examples * 2.5))
@given(SEEDS)
def test_generated_math_builds_what_stock_builds(pair, seed):
    ours, stock = pair
    definition, rows = constraint(seed), stock.backend._instance.getNumRow()
    try:
        # Unjournalled, so that the backend stays on arrays.
        ours.backend.journal.is_inside = True
        refused = added(ours, definition)
        if refused is None:
            assert added(stock, definition) is None, definition
            assert_same_lp(ours, stock)
        else:
            assert issubclass(refused, UnsupportedModelError), definition
    finally:
        for backend in (ours.backend, stock.backend):
            backend._dataset = backend._dataset.drop_vars("own", errors="ignore")
        ours.backend.store.delete("own")
        extra = np.arange(rows, stock.backend._instance.getNumRow(), dtype=np.int32)
        stock.backend._instance.deleteRows(len(extra), extra)


def solved(math=MATH, on=True, **overrides):
    options = overrides.pop("options", QUIET) | {"esm_ext": on}
    model = tiny(math, **{"config.solve.solver_options": options}, **overrides)
    model.build()
    model.solve()
    return model


def test_an_absent_sum_stays_absent():
    pooled = "sum(quota - sum(where(flow_cap, is_capped), over=[nodes, carriers]), over=techs) >= 0"
    model = solved(MATH | {"constraints": {"pooled": {"equations": [{"expression": pooled}]}}})
    assert isinstance(model.backend, ArrayBackend)
    assert float(model.results.flow_cap.sel(techs="cheap").sum()) == pytest.approx(20)


def test_fixed_variables_stay_fixed_when_their_bounds_change():
    model = solved(**{"techs.cheap.flow_cap_max": 20})
    model.backend.fix_variable("flow_cap")
    model.backend.update_input("flow_cap_max", model.inputs.flow_cap_max * 3)
    model.solve(force=True)
    assert float(model.results.flow_cap.sel(techs="cheap").sum()) == pytest.approx(20)


GUROBI = {"config.solve.solver": "gurobi_direct", "options": {"OutputFlag": 0}}


@pytest.mark.usefixtures("parsed_once")
def test_non_linear_math_goes_to_the_configured_backend():
    pytest.importorskip("gurobipy")
    squares = "sum(flow_out * flow_out, over=[nodes, techs, carriers, timesteps])"
    goal = {
        "objectives": {"squares": {"sense": "minimise", "equations": [{"expression": squares}]}}
    }
    given = {"config.build.objective": "squares", **GUROBI}
    stock, ours = (solved(MATH | goal, on, **given).results.squares for on in (False, True))
    assert float(ours) == pytest.approx(float(stock)) and float(stock) > 0


@pytest.mark.usefixtures("parsed_once")
def test_a_piecewise_constraint_after_the_build_keeps_the_changes_before_it():
    pytest.importorskip("gurobipy")
    curve = {"index": [0, 1, 2], "dims": "breakpoints"}
    data = {"x": {"data": [0, 10, 100], **curve}, "y": {"data": [0, 5, 6], **curve}}
    math = {
        **MATH,
        "parameters": MATH["parameters"] | {"x": {}, "y": {}},
        "dimensions": {"breakpoints": {"dtype": "integer", "iterator": "breakpoint"}},
    }
    piecewise = calliope.schemas.math_schema.PiecewiseConstraint(
        foreach=["nodes", "techs", "carriers"],
        where="storage_cap AND flow_cap",
        x_values="x",
        x_expression="flow_cap",
        y_values="y",
        y_expression="storage_cap",
    )
    given = {
        "data_definitions": data,
        "techs.cheap.flow_cap_max": 20,
        "config.solve.solver": "gurobi",
    }
    model = solved(math, options={"OutputFlag": 0}, **given, **{"config.build.backend": "gurobi"})
    backend, techs = model.backend, model.backend.inputs.techs
    backend.update_input("flow_cap_max", backend.inputs.flow_cap_max * 3)
    model.solve(force=True)
    backend.fix_variable("flow_cap", where=techs == "cheap")
    fixed = float(model.results.flow_cap.sel(techs="cheap").sum())
    backend.add_piecewise_constraint("curve", piecewise)
    model.solve(force=True)
    assert type(model.backend) is type(backend) is calliope.backend.GurobiBackendModel
    store = {"nodes": "a", "techs": "store"}
    flow, size = (float(model.results[n].sel(store).sum()) for n in ("flow_cap", "storage_cap"))
    assert size == pytest.approx(np.interp(flow, data["x"]["data"], data["y"]["data"]), abs=1e-6)
    assert float(model.results.flow_cap.sel(techs="cheap").sum()) == pytest.approx(fixed)
    assert fixed > 20


@pytest.mark.parametrize(
    "equations", [["flow_cap >= 1"], ["sum(flow_cap, over=[nodes, techs, carriers]) >= 1"] * 2]
)
@pytest.mark.usefixtures("parsed_once")
def test_errors_are_calliopes_own(equations):
    messages, definition = [], {"equations": [{"expression": text} for text in equations]}
    for how in ("stock", "arrays"):
        backend = build(tiny, how).backend
        with pytest.raises(BackendError) as raised:
            backend.add_constraint("own", definition)
        messages.append(str(raised.value))
    assert messages[1] == messages[0] and isinstance(backend, ArrayBackend)


def test_cplex_options_as_pyomo_spells_them():
    pytest.importorskip("cplex")
    options = {"mip_tolerances_mipgap": 0.01, "threads": 1}
    model = solved(options=options, **{"config.solve.solver": "cplex_direct"})
    assert (esm_ext.report(model).solver, esm_ext.report(model).status) == ("cplex", "optimal")
