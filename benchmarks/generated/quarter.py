"""The solver-tuning paper's residential quarter: PV, stepped heat pumps and heat stores."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.generated.common import add_store, annuity, hourly_weather

GRID_PRICE, FEED_IN_TARIFF = 0.29, 0.10
STORE_COST = {"space": 70.0, "water": 35.0}


def quarter(
    scenarios: int,
    hours: int,
    *,
    groups: int = 4,
    stepped: bool = False,
    first_day: int = 90,
    store_size: float | None = None,
    seed: int = 0,
) -> Any:
    """Size the heat stores for several weathers, or with `store_size` only operate them."""
    window = slice(24 * first_day, 24 * first_day + hours)
    scenario = pd.RangeIndex(scenarios, name="scenario")
    data = xr.concat([hourly_weather(365, seed + s).isel(time=window) for s in scenario], scenario)
    time, group = data.indexes["time"], pd.RangeIndex(groups, name="group")
    use = pd.Index(list(STORE_COST), name="use")
    everywhere = [scenario, group, use, time]
    rng = np.random.default_rng(seed)
    habits = xr.DataArray(rng.lognormal(0, 0.25, (scenarios, groups, 2, hours)), everywhere)
    mornings = 1 + 0.8 * np.cos(2 * np.pi * (data.time.dt.hour - 7) / 12)
    demand = habits * xr.concat(
        [2.2 * np.maximum(16 - data.temperature, 0), 6 * mornings + 0 * data.solar], use
    )
    cop = xr.concat([3.4 + 0.09 * data.temperature, 2.4 + 0.05 * data.temperature], use)
    step = 14 + 0.3 * data.temperature

    m = linopy.Model()
    bounds = (0, np.inf) if store_size is None else (store_size, store_size)
    store = m.add_variables(*bounds, coords=[group, use], name="store")
    most = pd.Series([4.0, 2.0], use)
    steps = m.add_variables(0, most, coords=everywhere, integer=stepped, name="heat pump steps")
    element = m.add_variables(0, 40, coords=everywhere, name="heating element")
    ramp = m.add_variables(0, coords=everywhere, name="load change")
    bought, sold = (
        m.add_variables(0, coords=[scenario, time], name=name) for name in ("bought", "sold")
    )
    m.add_constraints(steps.sum("use") <= 4, name="heat pumps")
    m.add_constraints(steps - steps.roll(time=1) - ramp <= 0, name="load changes")
    add_store(m, "store", store, everywhere, steps * step + element - 0.7 * ramp - demand, 0.99)
    used = (steps * (step / cop) + element).sum(["group", "use"])
    m.add_constraints(
        bought - sold - used == groups * (7 * data.demand - 60 * data.solar), name="power"
    )
    operation = (GRID_PRICE * bought - FEED_IN_TARIFF * sold).sum() * (8760 / hours / scenarios)
    m.add_objective(annuity(20, 0.10) * (store * pd.Series(STORE_COST, use)).sum() + operation)
    return m
