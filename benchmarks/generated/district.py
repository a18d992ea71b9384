"""FINE's 14-location district, from its input files, on evenly spaced days of the year."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.generated.common import add_store, annuity


def district(folder: Path, days: int = 7) -> Any:
    hours = (
        np.linspace(0, 365, days, endpoint=False).astype(int)[:, None] * 24 + np.arange(24)
    ).ravel()
    time, weight = pd.RangeIndex(len(hours), name="time"), 365 / days
    nodes = pd.Index(pd.read_excel(folder / "Locations.xlsx").columns, name="node")

    def series(name: str) -> xr.DataArray:
        return xr.DataArray(
            pd.read_excel(folder / f"{name}.xlsx")[nodes].to_numpy()[hours], [time, nodes]
        )

    def table(name: str) -> pd.DataFrame:
        return pd.read_excel(folder / f"{name}.xlsx", index_col=0)[nodes]

    parameters = pd.read_csv(folder / "parameters.csv", index_col=0).fillna(0)
    heat, stores = series("Heat_Demand"), table("Storage_capacities")
    most = {
        "PV": table("PV_Capacity").loc["PV_south"].to_numpy(),
        "Boiler": np.where(heat.sum("time") > 0, np.inf, 0.0),
        "Thermal Storage": stores.loc["Thermal Storage"].to_numpy(),
        "Battery Storage": stores.loc["Battery"].to_numpy(),
    }
    m, size, cost = linopy.Model(), {}, 0
    for tech, limit in most.items():
        p = parameters.loc[tech]
        size[tech] = m.add_variables(0, pd.Series(limit, nodes), name=f"{tech} capacity")
        built = m.add_variables(
            0, pd.Series(limit > 0, nodes).astype(float), integer=True, name=f"{tech} built"
        )
        m.add_constraints(size[tech] - p.bigM * built <= 0, name=f"{tech} gate")
        yearly = annuity(p.economicLifetime, p.interestRate)
        cost += (
            yearly * p.investPerCapacity * size[tech]
            + (yearly * p.investIfBuilt + p.opexIfBuilt) * built
        ).sum()

    f = {
        name: m.add_variables(0, coords=[time, nodes], name=name)
        for name in ("pv", "boiler", "charge", "discharge", "fill", "draw")
    }
    power = m.add_variables(0, series("purchaseElectricity"), name="bought power")
    gas = m.add_variables(0, series("purchaseNaturalGas"), name="bought gas")
    m.add_constraints(f["pv"] - size["PV"] * series("PV_Generation") <= 0, name="pv limit")
    m.add_constraints(f["boiler"] - size["Boiler"] <= 0, name="boiler limit")
    for way in ("charge", "discharge"):
        m.add_constraints(f[way] - 0.5 * size["Battery Storage"] <= 0, name=f"{way} limit")
    add_store(
        m,
        "battery",
        size["Battery Storage"],
        [time, nodes],
        0.95 * f["charge"] - f["discharge"] / 0.95,
    )
    add_store(m, "heat store", size["Thermal Storage"], [time, nodes], f["fill"] - f["draw"], 0.999)

    limits, lengths = (
        table("grid_capacity_matrix").to_numpy(),
        table("grid_length_matrix").to_numpy(),
    )
    start, end = np.nonzero(limits)
    edges = pd.RangeIndex(len(start), name="edge")

    def grid(name: str, loss: float) -> Any:
        flow = m.add_variables(
            0, pd.Series(limits[start, end], edges), coords=[time, edges], name=name
        )
        ends = np.eye(len(nodes))
        incidence = ends[end] * (1 - loss * lengths[start, end])[:, None] - ends[start]
        return (flow * xr.DataArray(incidence, [edges, nodes])).sum("edge")

    supply = power + f["pv"] + f["discharge"] - f["charge"] + grid("power flow", 1e-5)
    m.add_constraints(supply == series("E_Demand"), name="power")
    m.add_constraints(gas + grid("gas flow", 0.0) - 1.1 * f["boiler"] == 0, name="gas")
    m.add_constraints(f["boiler"] + f["draw"] - f["fill"] == heat, name="heat")
    m.add_objective(cost + weight * (0.298 * power.sum() + 0.065 * gas.sum()))
    return m
