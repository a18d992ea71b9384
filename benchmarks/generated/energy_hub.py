"""The Funplex paper's case: a hub that supplies 1.1 MW of heat and 440 kW of power for one day."""

from __future__ import annotations

from typing import Any

import linopy
import pandas as pd

from benchmarks.generated.common import add_store, annuity, hourly_weather

# EUR for a kW, a kWh, or a square metre of PV.
INVESTMENT = {
    "wind": 2600,
    "pv": 260,
    "battery": 350,
    "chp": 1100,
    "heat pump": 900,
    "boiler": 150,
    "heat store": 40,
}
DIMENSIONS = ["wind", "boiler", "pv", "heat pump"]


def energy_hub(seed: int = 0) -> Any:
    day = hourly_weather(4, seed).isel(time=slice(24, 48))
    time = [day.indexes["time"]]
    m = linopy.Model()
    techs = pd.Index(list(INVESTMENT), name="tech")
    capacity = m.add_variables(0, coords=[techs], name="capacity")
    size = {tech: capacity.sel(tech=tech, drop=True) for tech in techs}
    flow = {
        name: m.add_variables(0, coords=time, name=name)
        for name in (
            "wind",
            "pv",
            "chp",
            "heat pump",
            "boiler",
            "grid",
            "charge",
            "discharge",
            "fill",
            "draw",
        )
    }
    availability = {"wind": day.wind, "pv": 0.2 * day.solar, "chp": 1, "heat pump": 1, "boiler": 1}
    for tech, share in availability.items():
        m.add_constraints(flow[tech] - size[tech] * share <= 0, name=f"{tech} limit")
    add_store(m, "battery", size["battery"], time, 0.95 * flow["charge"] - flow["discharge"] / 0.95)
    add_store(m, "heat store", size["heat store"], time, 0.95 * flow["fill"] - flow["draw"], 0.99)
    supply = flow["wind"] + flow["pv"] + flow["chp"] + flow["grid"] + flow["discharge"]
    m.add_constraints(supply - flow["charge"] - flow["heat pump"] / 2.8 == 440, name="power")
    heat = 1.5 * flow["chp"] + flow["heat pump"] + flow["boiler"] + flow["draw"] - flow["fill"]
    m.add_constraints(heat == 1100, name="heat")
    gas, grid = 365 * (flow["chp"] / 0.33 + flow["boiler"] / 0.92).sum(), 365 * flow["grid"].sum()
    m.add_constraints(0.2e-3 * gas + 0.3e-3 * grid <= 1460, name="emissions")
    investment = (capacity * pd.Series(INVESTMENT, techs)).sum()
    m.add_objective(annuity(25, 0.06) * investment + 0.05 * gas + 0.25 * grid)
    return m
