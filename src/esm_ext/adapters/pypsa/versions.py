"""All that differs between versions of PyPSA, each found by asking what this one can do."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr


def kinds_in(network: Any, kinds: Iterable[str]) -> list[str]:
    return sorted(set(kinds) & set(network.all_components))


def static_of(network: Any, kind: str) -> pd.DataFrame:
    component = network.components[kind]
    return component.static if hasattr(component, "static") else network.df(kind)


def dynamic_of(network: Any, kind: str) -> Any:
    component = network.components[kind]
    return component.dynamic if hasattr(component, "dynamic") else network.pnl(kind)


def _model_attribute(network: Any) -> str:
    return "_model" if isinstance(getattr(type(network), "model", None), property) else "model"


def model_of(network: Any) -> Any:
    """Its linopy model, or None."""
    return vars(network).get(_model_attribute(network))


def set_model(network: Any, model: Any) -> None:
    setattr(network, _model_attribute(network), model)


def build_arguments(network: Any) -> dict[str, Any]:
    """Where PyPSA allows it, the objective leaves out the cost of what exists."""
    arguments = {"multi_investment_periods": isinstance(network.snapshots, pd.MultiIndex)}
    if "include_objective_constant" in inspect.signature(network.optimize.create_model).parameters:
        arguments["include_objective_constant"] = False
    return arguments


def last_build_arguments(network: Any) -> dict[str, Any]:
    """Those of its built model, so far as the network and the model show them."""
    own = vars(network)
    shown = {
        "multi_investment_periods": bool(own.get("_multi_invest")),
        "linearized_unit_commitment": bool(own.get("_linearized_uc")),
        "committable_big_m": own.get("_committable_big_m"),
    }
    return {name: value for name, value in shown.items() if value is not None}


def snapshots_in_model(network: Any) -> Any:
    """What ``extra_functionality`` is given, for a model of all snapshots."""
    return getattr(vars(network).get("_optimize_window"), "model_index", network.snapshots)


def stored_objectives(network: Any) -> tuple[float, ...]:
    """The objective of its last solve, as stored and with the cost of what existed before."""
    own = vars(network)
    objective, constant = (
        own.get(f"_{name}", own.get(name)) for name in ("objective", "objective_constant")
    )
    if objective is None or not math.isfinite(objective):
        return ()
    return float(objective), float(objective + (constant or 0.0))


def expression_from(network: Any, weights: Mapping[str, Any]) -> Any:
    """From weights by component, attribute and asset, as PyPSA's own MGA takes them."""
    if hasattr(network.optimize, "build_linexpr_from_weights"):
        return network.optimize.build_linexpr_from_weights(dict(weights))
    terms = []
    for kind, attributes in weights.items():
        for attribute, given in attributes.items():
            variable = network.model[f"{kind}-{attribute}"]
            *times, assets = (variable.indexes[dimension] for dimension in variable.dims)
            if isinstance(given, pd.DataFrame):
                given = xr.DataArray(given.reindex(*times, columns=assets), variable.coords)
            elif isinstance(given, Mapping | pd.Series):
                given = pd.Series(given, dtype=float).reindex(assets)
            terms.append(
                (variable * (given.fillna(0) if hasattr(given, "fillna") else given)).sum()
            )
    return sum(terms[1:], terms[0])


def fixed_assets_cost(network: Any, kind: str, nominal: str) -> Any:
    """The capital cost of each asset that cannot be extended, weighted as in the objective."""
    n, component, static = network, network.components[kind], static_of(network, kind)
    years = n.investment_period_weightings.objective
    if not hasattr(component, "da"):
        active = static.get("active", True)
        if n._multi_invest:
            active = sum(
                n.get_active_assets(kind, period) * years[period] for period in years.index
            )
        return static["capital_cost"] * static[nominal] * active * ~static[f"{nominal}_extendable"]
    active = component.da.active
    if n._multi_invest:
        active = (active.groupby("period").any("snapshot") * xr.DataArray(years)).sum("period")
    else:
        active = active.any("snapshot")
    fixed = ~component.da[f"{nominal}_extendable"].astype(bool)
    # As in PyPSA's statistics, and so in its MGA, fixed upkeep is not sunk.
    price = xr.DataArray(getattr(component, "capital_cost", static["capital_cost"]))
    if n.has_scenarios:
        price = price.unstack().reindex(name=component.names, scenario=n.scenarios)
    cost = price * component.da[nominal] * active * fixed
    return cost * xr.DataArray(n.scenario_weightings["weight"]) if "scenario" in cost.dims else cost
