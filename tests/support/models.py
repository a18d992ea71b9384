"""Small LPs, MILPs and networks."""

from functools import cache

import linopy
import numpy as np
import pandas as pd
import pypsa

from esm_ext.api import (
    Problem,
    fix_columns,
    rows_to_bounds,
)
from esm_ext.barrier.driver.inner import as_arrays
from esm_ext.examples import weather


def random_problem(seed, *, integers=False, spread=0):
    """A sparse LP or MILP around a known feasible point; a few are infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 9), rng.integers(2, 11)
    matrix = rng.choice([-2, -1, -1, 0.5, 1, 1, 3], (rows, columns)) * (
        rng.random((rows, columns)) < 0.35
    )
    x = rng.integers(0, 4, columns).astype(float)
    activity = matrix @ x + (rng.random(rows) < 0.03)
    lower = np.where(rng.random(columns) < 0.1, -np.inf, np.where(rng.random(columns) < 0.1, x, 0))
    upper = np.where(rng.random(columns) < 0.25, np.inf, x + rng.integers(0, 4, columns))
    below, above = (rng.choice([0, 0, 0, 2, np.inf], rows) for _ in range(2))
    whole = (rng.random(columns) < 0.4) & integers
    row_unit, column_unit = (10.0 ** rng.integers(-spread, spread + 1, n) for n in (rows, columns))
    column_unit[whole] = 1
    return Problem.from_arrays(
        matrix * row_unit[:, None] / column_unit,
        rng.integers(-2, 6, columns) * (rng.random(columns) < 0.8) / column_unit,
        lower=lower * column_unit,
        upper=upper * column_unit,
        row_lower=(activity - below) * row_unit,
        row_upper=(activity + above) * row_unit,
        integer=whole,
        offset=rng.integers(-5, 6),
        sense="max" if rng.random() < 0.3 else "min",
    )


def small_network(steps=16, power=1.0, money=1.0):
    """Three meshed buses with storage, a two-output link and an emission cap."""
    return _small_network(steps, power, money).copy()


@cache
def _small_network(steps, power, money):
    series = weather(max(steps // 8, 1), seed=3).iloc[:steps]
    n = pypsa.Network()
    n.set_snapshots(series.index)
    n.snapshot_weightings.loc[:, :] = 3.0
    for carrier in ("AC", "wind", "solar", "heat", "battery", "chp"):
        n.add("Carrier", carrier)
    n.add("Carrier", "gas", co2_emissions=0.2)
    for bus, carrier in {"a": "AC", "b": "AC", "c": "AC", "fuel": "gas", "warm": "heat"}.items():
        n.add("Bus", bus, carrier=carrier)
    per_unit = money / power
    built = {"p_nom_extendable": True}
    for name, (start, end), x in zip("xyz", ["ab", "bc", "ca"], [0.1, 0.2, 0.15], strict=True):
        n.add("Line", name, bus0=start, bus1=end, x=x, r=0.01, s_nom=60 * power, carrier="AC")
    n.add("Load", "town", bus="c", p_set=100 * power * series.demand)
    n.add("Load", "homes", bus="warm", p_set=20 * power)
    for name, bus, cost, running in (("wind", "a", 20, 0.013), ("solar", "b", 7, 0.021)):
        prices = {"capital_cost": cost * steps * per_unit, "marginal_cost": running * per_unit}
        n.add("Generator", name, bus=bus, carrier=name, p_max_pu=series[name], **prices, **built)
    n.add(
        "Generator",
        "well",
        bus="fuel",
        carrier="gas",
        p_nom=1e3 * power,
        marginal_cost=25 * per_unit,
    )
    n.add(
        "Generator",
        "peaker",
        bus="c",
        carrier="AC",
        p_nom=200 * power,
        marginal_cost=300 * per_unit,
        capital_cost=50 * per_unit,
    )
    n.add(
        "Generator",
        "stove",
        bus="warm",
        carrier="heat",
        p_nom=30 * power,
        marginal_cost=45 * per_unit,
    )
    n.add(
        "Link",
        "chp",
        bus0="fuel",
        bus1="c",
        bus2="warm",
        carrier="chp",
        efficiency=0.4 + 0.05 * series.wind,
        efficiency2=0.3,
        capital_cost=3 * steps * per_unit,
        **built,
    )
    n.add(
        "StorageUnit",
        "battery",
        bus="b",
        carrier="battery",
        max_hours=6,
        efficiency_store=0.9,
        cyclic_state_of_charge=True,
        marginal_cost=0.1 * per_unit,
        capital_cost=5 * steps * per_unit,
        **built,
    )
    n.add(
        "GlobalConstraint",
        "co2",
        carrier_attribute="co2_emissions",
        sense="<=",
        constant=25 * steps * power,
    )
    return n


def small_model(sense="min"):
    m = linopy.Model()
    time = pd.RangeIndex(4, name="time")
    plant = pd.Index(["coal", "gas"], name="tech")
    capacity = m.add_variables(0, 5e4, coords=[plant], name="capacity")
    output = m.add_variables(0, coords=[time, plant], name="output")
    m.add_constraints(output - capacity <= 0, name="limit")
    m.add_constraints(output.sum("tech") == pd.Series([1e4, 3e4, 2e4, 4e4], time), name="demand")
    cost = (capacity * pd.Series([90, 35], plant)).sum() + (
        output * pd.Series([10, 40], plant)
    ).sum()
    m.add_objective(cost if sense == "min" else -cost, sense=sense)
    return m


def knapsack():
    rng, m = np.random.default_rng(1), linopy.Model()
    items, limits = pd.RangeIndex(30, name="item"), pd.RangeIndex(5, name="limit")
    weights = pd.DataFrame(rng.integers(10, 100, (5, 30)).astype(float), limits, items)
    taken = m.add_variables(coords=[items], binary=True, name="taken")
    m.add_constraints((taken * weights).sum("item") >= weights.sum(axis=1) / 2, name="enough")
    m.add_objective((taken * (weights.mean() + rng.uniform(0, 9, 30))).sum())
    return m


def siting(big):
    """Build at 1000 and produce at 1, or buy at 30. The demand is 100."""
    return Problem.from_arrays(
        [[-big, 1, 0], [0, 1, 1]],
        [1000, 1, 30],
        upper=[1, np.inf, np.inf],
        row_lower=[-np.inf, 100],
        row_upper=[0, 100],
        integer=[True, False, False],
    )


def barrier_input(problem):
    bounded = rows_to_bounds(problem)[0]
    fixed = bounded.lower == bounded.upper
    return as_arrays(fix_columns(bounded, fixed, bounded.lower[fixed])[0])
