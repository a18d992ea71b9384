"""Faults to plant in Calliope's examples. Each gives the words that name what is to blame."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.faults_pypsa import Culprit, Rng

# For each example: a supply and its node, and a demand, its node, and all that can reach it.
PLACES = {
    "national_scale": ("ccgt", "region1", "demand_power", "region2", ["region1_to_region2"]),
    "urban_scale": ("boiler", "X2", "demand_heat", "X3", ["N1_to_X3", "boiler"]),
}


class Example:
    """A packaged example without its unmet demand, and with inputs that can be changed."""

    def __init__(self, name: str) -> None:
        import calliope

        overrides = {"config.build.ensure_feasibility": False}
        self.model = getattr(calliope.examples, name)(override_dict=overrides)
        self.supply, self.site, self.demand, self.town, self.feeders = PLACES[name]
        self.source = "supply_gas" if name == "urban_scale" else self.supply

    def put(self, parameter: str, value: float, **where: Any) -> None:
        inputs = self.model.inputs
        array = inputs.get(parameter, xr.DataArray(np.nan))
        array = array.expand_dims({d: inputs[d] for d in where if d not in array.dims}).copy()
        array.loc[where] = value
        inputs[parameter] = array

    def step(self, rng: Rng) -> Any:
        return self.model.inputs.indexes["timesteps"][rng.integers(2, 40)]

    def limit(self, expression: str) -> None:
        limit = {"equations": [{"expression": expression}]}
        self.model.math = self.model.math.update({"build.constraints.policy": limit})


def spike(e: Example, rng: Rng) -> Culprit:
    step = e.step(rng)
    e.put("sink_use_equals", 1e7, techs=e.demand, nodes=e.town, timesteps=step)
    return f"{e.town} {e.demand}", step


def thin_feeder(e: Example, rng: Rng) -> Culprit:
    e.put("flow_cap_max", 1.0, techs=e.feeders)
    return e.demand, None


def cut_off(e: Example, rng: Rng) -> Culprit:
    e.put("flow_cap_max", 0.0, techs=e.feeders, nodes=e.town)
    return f"{e.town} {e.demand}", None


def crossed_capacity(e: Example, rng: Rng) -> Culprit:
    e.put("flow_cap_min", 1e6, techs=e.supply, nodes=e.site)
    e.put("flow_cap_max", 5e4, techs=e.supply, nodes=e.site)
    return f"{e.site} {e.supply}", None


def national_target(e: Example, rng: Rng) -> Culprit:
    e.put("flow_cap_max", 5e4, techs=e.supply)
    e.put("flow_cap_min_systemwide", 9e5, techs=e.supply)
    e.put("flow_cap_max_systemwide", np.nan, techs=e.supply)
    return e.supply, None


def national_limit(e: Example, rng: Rng) -> Culprit:
    e.put("flow_cap_max", 0.0, techs=e.feeders[1:], nodes=e.town)
    e.put("flow_cap_max_systemwide", 1.0, techs=e.feeders[0])
    return e.feeders[0], None


def cost_cap(e: Example, rng: Rng) -> Culprit:
    e.limit("sum(cost_investment_annualised, over=[nodes, techs, costs]) <= 1")
    return "policy", None


def forced_source(e: Example, rng: Rng) -> Culprit:
    e.put("source_use_equals", 1e7, techs=e.source, nodes=e.site, timesteps=(step := e.step(rng)))
    return f"{e.site} {e.source}", step


def least_source(e: Example, rng: Rng) -> Culprit:
    e.put("source_use_min", 1e7, techs=e.source, nodes=e.site, timesteps=(step := e.step(rng)))
    return f"{e.site} {e.source}", step


def least_load(e: Example, rng: Rng) -> Culprit:
    e.put("flow_cap_max", np.inf, techs=e.supply, nodes=e.site)
    e.put("flow_cap_max_systemwide", np.nan, techs=e.supply)
    e.put("flow_cap_min", 1e6, techs=e.supply, nodes=e.site)
    e.put("flow_out_min_relative", 0.9, techs=e.supply, nodes=e.site)
    return f"{e.site} {e.supply}", None


def no_room(e: Example, rng: Rng) -> Culprit:
    tech, node = ("csp", "region1_1") if e.supply == "ccgt" else ("pv", "X1")
    e.put("area_use_min", 1e4, techs=tech, nodes=node)
    e.put("area_use_max", 1e3, techs=tech, nodes=node)
    return f"{node} {tech}", None


FAULTS: list[Callable[[Example, Rng], Culprit]] = [
    spike,
    thin_feeder,
    cut_off,
    crossed_capacity,
    national_target,
    national_limit,
    cost_cap,
    forced_source,
    least_source,
    least_load,
    no_room,
]
