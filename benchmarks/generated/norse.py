"""The asset-to-asset paper's Norse case, from its input files, in the paper's formulation."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from esm_ext.api import Problem

TWO_FLOWS, ASSET_TO_ASSET = "Norse-classic-two-flows", "Norse-asset-to-asset"


def _profiles(folder: Path, time: pd.Index) -> dict[str, xr.DataArray]:
    """The stand-in week, repeated with a little noise so that no two weeks are the same."""
    table = pd.read_csv(folder / "STANDIN-assets-profiles.csv", skiprows=1).query(
        "rep_period_id == 1"
    )
    rng = np.random.default_rng(0)
    return {
        str(asset): xr.DataArray(
            np.resize(week.value.to_numpy(), len(time)) * rng.uniform(0.9, 1.0, len(time)), [time]
        )
        for asset, week in table.groupby("asset")
    }


def norse(folder: Path, form: str, hours: int) -> Any:
    assets = pd.read_csv(folder / form / "assets-data.csv", skiprows=1, index_col="name")
    flows = pd.read_csv(folder / form / "flows-data.csv", skiprows=1)
    time = pd.RangeIndex(hours, name="time")
    profiles, m = _profiles(folder, time), linopy.Model()
    flow, costs = {}, []
    for at, f in flows.iterrows():
        name = f"{f.from_asset} to {f.to_asset}"
        flow[at] = m.add_variables(-np.inf if f.is_transport else 0, coords=[time], name=name)
        costs.append((f.variable_cost * flow[at]).sum())
        if f.is_transport:
            m.add_constraints(flow[at] <= f.initial_export_capacity, name=f"{name} export")
            m.add_constraints(flow[at] >= -f.initial_import_capacity, name=f"{name} import")
    for name, a in assets.iterrows():
        ins, outs = flows[flows.to_asset == name], flows[flows.from_asset == name]
        profile = profiles.get(str(name), 1.0)
        entering, leaving = (sum(flow[at] for at in side.index) for side in (ins, outs))
        if a.type in ("consumer", "hub"):
            m.add_constraints(entering - leaving == profile * a.peak_demand, name=f"{name} balance")
            continue
        added = 0
        if a.investable:
            added = a.capacity * m.add_variables(0, name=f"{name} investment")
            costs.append(a.investment_cost * hours / 8760 * added)
        share = profile if a.type == "producer" else 1.0
        m.add_constraints(
            leaving - added * share <= a.initial_capacity * share, name=f"{name} output"
        )
        if a.type == "producer":
            continue
        net = sum(f.efficiency * flow[at] for at, f in ins.iterrows())
        net = net - sum(flow[at] / f.efficiency for at, f in outs.iterrows())
        if a.type == "conversion":
            m.add_constraints(net == 0, name=f"{name} balance")
            continue
        if len(ins):
            m.add_constraints(entering - added <= a.initial_capacity, name=f"{name} input")
        level = m.add_variables(0, coords=[time], name=f"{name} level")
        inflow = a.storage_inflows * profile if a.storage_inflows > 0 else 0.0
        m.add_constraints(level - level.roll(time=1) - net == inflow, name=f"{name} balance")
        room = level - a.energy_to_power_ratio * added
        m.add_constraints(room <= a.initial_storage_capacity, name=f"{name} limit")
    m.add_objective(sum(costs))
    return m


def constraints_as_in_paper(problem: Problem) -> int:
    """Rows, and every bound other than non-negativity: the paper counts limits as constraints."""
    lower = np.isfinite(problem.lower) & (problem.lower != 0)
    return problem.n_rows + int(lower.sum() + np.isfinite(problem.upper).sum())
