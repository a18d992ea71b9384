"""The budget-cut paper's case: a self-sufficient house with optional heat pump and hydrogen."""

from __future__ import annotations

from typing import Any

import linopy
import numpy as np
import pandas as pd

from benchmarks.generated.common import add_store, annuity, hourly_weather

# EUR for a kW or a kWh.
PER_UNIT = {
    "pv": 770,
    "battery": 300,
    "boiler": 60,
    "heat store": 90,
    "hydrogen store": 15,
    "lohc store": 0.8,
    "heat pump": 505,
    "electrolysis": 1200,
    "fuel cell": 1200,
    "hydrogenation": 760,
    "dehydrogenation": 140,
    "hot heater": 60,
}
# EUR if built at all.
FIXED = {
    "heat pump": 4200,
    "electrolysis": 2500,
    "fuel cell": 2500,
    "hydrogenation": 2100,
    "dehydrogenation": 1100,
    "hot heater": 500,
}
DEAR = {"hydrogenation": 100, "dehydrogenation": 200}
BIG_M = 200


def building(days: int, *, dear: bool = False, seed: int = 0) -> Any:
    """Each of the typical days stands for an equal share of the year."""
    year = hourly_weather(days, seed)
    time, weight = [year.indexes["time"]], 365 / days
    m = linopy.Model()
    techs, optional = pd.Index(list(PER_UNIT), name="tech"), pd.Index(list(FIXED), name="tech")
    capacity = m.add_variables(0, coords=[techs], name="capacity")
    built = m.add_variables(coords=[optional], binary=True, name="built")
    m.add_constraints(capacity.sel(tech=optional) - BIG_M * built <= 0, name="gate")
    size = {tech: capacity.sel(tech=tech, drop=True) for tech in techs}
    f = {
        name: m.add_variables(0, coords=time, name=name)
        for name in (
            "pv",
            "boiler",
            *FIXED,
            "charge",
            "discharge",
            "heat in",
            "heat out",
            "hot spill",
            "spill",
        )
    }
    m.add_constraints(f["pv"] - size["pv"] * year.solar <= 0, name="pv limit")
    for tech in ("boiler", *FIXED):
        m.add_constraints(f[tech] - size[tech] <= 0, name=f"{tech} limit")
    add_store(m, "battery", size["battery"], time, 0.95 * f["charge"] - f["discharge"] / 0.95)
    add_store(m, "heat store", size["heat store"], time, f["heat in"] - f["heat out"], 0.995)
    hydrogen = (
        0.8 * f["electrolysis"] + f["dehydrogenation"] - f["fuel cell"] / 0.5 - f["hydrogenation"]
    )
    add_store(m, "hydrogen store", size["hydrogen store"], time, weight * hydrogen)
    add_store(
        m,
        "lohc store",
        size["lohc store"],
        time,
        weight * (f["hydrogenation"] - f["dehydrogenation"]),
    )
    cop = np.clip(3.2 + 0.08 * year.temperature, 2, 5)
    use = f["boiler"] + f["heat pump"] / cop + f["electrolysis"] + f["hot heater"] + f["charge"]
    m.add_constraints(
        f["pv"] + f["fuel cell"] + f["discharge"] - use == 0.4 * year.demand, name="power"
    )
    hot = 0.7 * f["fuel cell"] + f["hot heater"] - 0.3 * f["dehydrogenation"] - f["hot spill"]
    m.add_constraints(hot == 0, name="hot heat")
    heat = f["boiler"] + f["heat pump"] + f["hot spill"] + 0.25 * f["hydrogenation"]
    demand = 0.2 + 0.12 * np.maximum(15 - year.temperature, 0)
    m.add_constraints(heat + f["heat out"] - f["heat in"] - f["spill"] == demand, name="heat")
    fixed = pd.Series(
        {t: cost * (DEAR.get(t, 1) if dear else 1) for t, cost in FIXED.items()}, optional
    )
    m.add_objective(
        annuity(20, 0.04) * ((capacity * pd.Series(PER_UNIT, techs)).sum() + (built * fixed).sum())
    )
    return m
