"""What came out of a solved Calliope model, as tables for its report."""

from __future__ import annotations

from typing import Any

import pandas as pd

from esm_ext.reports.record import Capacities, Results
from esm_ext.reports.summary import by_carrier


def results_of(model: Any) -> Results:
    inputs, results = model.inputs, _last_design(model.results)
    makers = {"costs": _costs, "energy": _energy, "prices": _prices, "shed": _shed}
    tables = {name: make(inputs, results) for name, make in makers.items()}
    return {name: table.to_dict("records") for name, table in tables.items() if len(table)}


def capacities_in(model: Any) -> Capacities:
    inputs, results, parts = model.inputs, _last_design(model.results), []
    for name, unit in (("flow_cap", "power"), ("storage_cap", "energy"), ("area_use", "area")):
        if name in results:
            values = results[name]
            if name == "flow_cap":
                values = values.where(inputs.carrier_out.fillna(0) > 0)
                # A link has its capacity at both ends.
                values = values.where(inputs.base_tech != "transmission", values / 2)
            sums = _sums(values, techs="carrier").rename("capacity").reset_index()
            parts.append(sums.assign(kind=name, unit=unit))
    return by_carrier(pd.concat(parts)) if parts else []


def _last_design(results: Any) -> Any:
    return results.isel(spores=-1) if "spores" in results.dims else results


def _sums(values: Any, **names: str) -> pd.Series:
    """Over all dimensions but those that get a name, and the periods of Calliope's pathways."""
    if "investsteps" in values.dims:
        names["investsteps"] = "period"
        values = values.assign_coords(investsteps=values["investsteps"].to_index().astype(str))
    sums = values.sum([dim for dim in values.dims if dim not in names]).to_series()
    return sums.rename_axis(index=names)


def _costs(inputs: Any, results: Any) -> pd.DataFrame:
    if "cost" not in results:
        return pd.DataFrame()
    names = {"costs": "cost class", "techs": "carrier"}
    # The operate mode repeats each window's whole cost in all its time steps.
    has_windows = "timesteps" in results["cost"].dims
    total = _sums(results["cost_operation_variable" if has_windows else "cost"], **names)
    capital = _sums(results.get("cost_investment_annualised", 0 * results["cost"]), **names)
    table = pd.DataFrame({"capital": capital, "operating": total - capital})
    return table.loc[total[total != 0].abs().sort_values(ascending=False).index].reset_index()


def _energy(inputs: Any, results: Any) -> pd.DataFrame:
    net = (results["flow_out"].fillna(0) - results["flow_in"].fillna(0)) * inputs.timestep_weights
    amounts = _sums(net, carriers="bus carrier", techs="carrier").rename("amount")
    return amounts[amounts != 0].sort_values(ascending=False).reset_index().assign(unit="energy")


def _prices(inputs: Any, results: Any) -> pd.DataFrame:
    if "shadow_price_system_balance" not in results:
        return pd.DataFrame()
    load = results["flow_in"].where(inputs.base_tech == "demand").sum("techs")
    # A time step's dual holds its weight already.
    paid = _sums(load * results["shadow_price_system_balance"], carriers="bus carrier")
    total = _sums(load * inputs.timestep_weights, carriers="bus carrier")
    table = pd.DataFrame({"load": total, "mean price": paid / total, "unit": "energy"})
    return table[total > 0].reset_index()


def _shed(inputs: Any, results: Any) -> pd.DataFrame:
    if "unmet_demand" not in results:
        return pd.DataFrame()
    unmet = results["unmet_demand"].clip(min=0) * inputs.timestep_weights
    return _sums(unmet, carriers="bus carrier").rename("amount").reset_index().assign(unit="energy")
