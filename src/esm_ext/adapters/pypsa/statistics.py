"""What came out of a solved network, as tables for its report."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from esm_ext.adapters.pypsa.units import (
    NOMINAL,
    unit_of,
    units_of_assets,
    units_of_buses,
    units_of_limits,
)
from esm_ext.adapters.pypsa.versions import dynamic_of, kinds_in, model_of, static_of
from esm_ext.reports.record import Capacities, Results
from esm_ext.reports.summary import by_carrier

# PyPSA's add_load_shedding and its workflows call the carrier "load".
_SHEDDING = re.compile(r"load|.*(load[ _-]?shed|unserved|lost[ _-]?load).*|voll", re.I)
# These keep their own rows, as their amounts do not add up.
APART = ["period", "scenario"]
# So many assets without a carrier are listed by their names.
FEW = 10


def sheds_load(generators: pd.DataFrame) -> pd.Series:
    names = generators.index.get_level_values(-1)
    labels = generators["carrier"].where(generators["carrier"] != "", names)
    return labels.map(lambda label: bool(_SHEDDING.fullmatch(str(label)))).astype(bool)


def results_of(n: Any) -> Results:
    tables = {
        "costs": _costs(n),
        "energy": _energy(n),
        "prices": _prices(n),
        "limits": _limits(n),
        "shed": _shed(n),
    }
    return {name: table.to_dict("records") for name, table in tables.items() if len(table)}


def capacities_in(n: Any) -> Capacities:
    parts: list[pd.DataFrame] = []
    stated = units_of_buses(n)
    for kind in kinds_in(n, NOMINAL):
        assets, nominal = static_of(n, kind), NOMINAL[kind]
        # Each scenario has the same assets.
        assets = assets[~assets.index.get_level_values(-1).duplicated()]
        if kind == "Generator":
            # Their size is arbitrary, and would read as load that was shed.
            assets = assets[~sheds_load(assets)]
        assets = assets[assets["active"].astype(bool)] if "active" in assets else assets
        if not assets.empty:
            carrier, total = assets.get("carrier", ""), assets[f"{nominal}_opt"]
            names = "none" if len(assets) > FEW else assets.index.get_level_values(-1)
            own = {
                "carrier": np.where(carrier == "", names, carrier),
                "kind": kind,
                "unit": units_of_assets(stated, kind, assets),
                "capacity": total.to_numpy(),
                "new": (total - assets[nominal]).clip(lower=0).to_numpy(),
            }
            table = pd.DataFrame(own)
            parts += _by_period(n, assets, table) if n._multi_invest else [table]
    return by_carrier(pd.concat(parts)) if parts else []


def _by_period(n: Any, assets: pd.DataFrame, table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The assets that stand in each period. They are new only in the first of these."""
    built, stood = assets["build_year"].to_numpy(), np.zeros(len(assets), bool)
    for period in n.investment_periods:
        stands = (built <= period) & (period < built + assets["lifetime"].to_numpy())
        yield table.assign(period=period, new=table["new"].mask(stood, 0.0))[stands]
        stood |= stands


def _by(statistic: pd.Series | pd.DataFrame, *levels: str) -> pd.Series:
    """With investment periods, PyPSA gives a column for each."""
    if isinstance(statistic, pd.DataFrame):
        statistic = statistic.rename_axis(columns="period").stack()
    if statistic.empty:
        return pd.Series(dtype=float)
    table = statistic.rename("value").reset_index()
    table["carrier"] = table["carrier"].mask(table["carrier"].isin(["", "-"]), table["component"])
    return table.groupby([name for name in (*APART, *levels) if name in table])["value"].sum()


def _costs(n: Any) -> pd.DataFrame:
    kinds = {"capital": n.statistics.capex, "operating": n.statistics.opex}
    sums = {name: _by(find(nice_names=False), "carrier") for name, find in kinds.items()}
    table = pd.DataFrame({name: each for name, each in sums.items() if len(each)})
    table = table.reindex(columns=list(kinds)).fillna(0.0)
    return table.iloc[np.argsort(-table.sum(axis=1).abs().to_numpy())].reset_index()


def _energy(n: Any) -> pd.DataFrame:
    """What each carrier supplies to each kind of bus, or takes from it."""
    balance = _by(n.statistics.energy_balance(nice_names=False), "bus_carrier", "carrier")
    if balance.empty:
        return pd.DataFrame()
    table = balance.rename("amount").reset_index().rename(columns={"bus_carrier": "bus carrier"})
    table["unit"] = table["bus carrier"].map(_units_by_carrier(n))
    return table.sort_values("amount", ascending=False, kind="stable")


def _units_by_carrier(n: Any) -> dict[str, str]:
    buses, stated = static_of(n, "Bus"), units_of_buses(n)
    pairs = zip(buses["carrier"], buses.index.get_level_values(-1), strict=True)
    return {carrier: unit_of("energy", stated[bus]) for carrier, bus in pairs}


def _buses_of(assets: pd.DataFrame) -> pd.Index:
    if "scenario" not in assets.index.names:
        return pd.Index(assets["bus"])
    return pd.MultiIndex.from_arrays([assets.index.get_level_values("scenario"), assets["bus"]])


def _over_time(n: Any, assets: pd.DataFrame, **series: Any) -> pd.DataFrame:
    """A row for each asset, and period if any, with the weighted sum of each of its series."""
    hours, periods = n.snapshot_weightings["generators"], n.snapshots.get_level_values(0)
    has_periods = isinstance(n.snapshots, pd.MultiIndex)
    labels = {"bus carrier": static_of(n, "Bus")["carrier"].loc[_buses_of(assets)].to_numpy()}
    if "scenario" in assets.index.names:
        labels = {"scenario": assets.index.get_level_values("scenario")} | labels
    parts = []
    for period in periods.unique() if has_periods else [None]:
        weights = hours.to_numpy() * (periods == period if has_periods else 1)
        sums = {name: weights @ np.nan_to_num(values) for name, values in series.items()}
        parts.append(pd.DataFrame(({"period": period} if has_periods else {}) | labels | sums))
    table = pd.concat(parts)
    return table.groupby([column for column in table if column not in series]).sum()


def _series(n: Any, kind: str, assets: pd.DataFrame) -> Any:
    return dynamic_of(n, kind)["p"].reindex(columns=assets.index).to_numpy()


def _has_prices(n: Any) -> bool:
    return not model_of(n).type.startswith("MI")


def _prices(n: Any) -> pd.DataFrame:
    """Only where there is load: elsewhere a price is often not unique."""
    loads, prices = static_of(n, "Load"), dynamic_of(n, "Bus")["marginal_price"]
    if loads.empty or prices.empty or not _has_prices(n):
        return pd.DataFrame()
    load = _series(n, "Load", loads).clip(min=0)
    paid = load * prices.reindex(columns=_buses_of(loads)).to_numpy()
    table = _over_time(n, loads, load=load, paid=paid).query("load > 0")
    table["mean price"] = table.pop("paid") / table["load"]
    table = table.reset_index()
    return table.assign(unit=table["bus carrier"].map(_units_by_carrier(n)))


def _limits(n: Any) -> pd.DataFrame:
    constraints, units, rows = model_of(n).constraints, units_of_limits(n), []
    for key, limit in static_of(n, "GlobalConstraint").iterrows():
        where = {"scenario": key[0]} if isinstance(key, tuple) else {}
        name = key[-1] if where else key
        if f"GlobalConstraint-{name}" in constraints:
            row = constraints[f"GlobalConstraint-{name}"]
            # linopy has moved any constant terms to the right.
            room = row.rhs - row.lhs.solution
            room = room.sel({dim: at for dim, at in where.items() if dim in room.dims})
            rows.append(
                where
                | {"name": name, "value": limit["constant"] - float(room.min())}
                | {"sense": limit["sense"], "limit": limit["constant"]}
                | {"unit": units[name]}
                | ({"price": round(abs(limit["mu"]), 6)} if _has_prices(n) else {})
            )
    return pd.DataFrame(rows)


def _shed(n: Any) -> pd.DataFrame:
    generators = static_of(n, "Generator")
    if (shedding := generators[sheds_load(generators)]).empty:
        return pd.DataFrame()
    # A sign of 0.001 makes a generator count in kW.
    amount = _series(n, "Generator", shedding) * shedding["sign"].abs().to_numpy()
    table = _over_time(n, shedding, amount=amount).reset_index()
    return table.assign(unit=table["bus carrier"].map(_units_by_carrier(n)))
