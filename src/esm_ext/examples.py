"""A PyPSA model made in code, for the demo, the notebooks and first steps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from esm_ext.adapters.pypsa.versions import dynamic_of, static_of
from esm_ext.common.errors import require


def weather(days: int, step_hours: int = 3, seed: int = 0) -> pd.DataFrame:
    """Made-up wind and solar availability and demand. The seasons span the days given."""
    rng = np.random.default_rng(seed)
    hours = np.arange(0, 24 * days, step_hours)
    winter = np.cos(2 * np.pi * hours / (24 * days))
    daylight = np.maximum(-np.cos(2 * np.pi * (hours + step_hours / 2) / 24), 0)

    def fronts(memory_hours: float) -> Any:
        memory = np.exp(-step_hours / memory_hours)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=len(hours)))

    profiles = {
        "wind": 1 / (1 + np.exp(0.9 - 0.4 * winter - 1.4 * fronts(36))),
        "solar": daylight * (0.55 - 0.3 * winter) * np.clip(1 + 0.3 * fronts(24), 0.2, 1.15),
        "demand": 1 + 0.12 * winter + 0.2 * daylight + 0.03 * fronts(12),
    }
    times = pd.Timestamp("2030-01-01") + pd.to_timedelta(hours, unit="h")
    return pd.DataFrame(profiles, index=times).round(4)


def demo_network(days: int = 200, step_hours: int = 3, seed: int = 0) -> Any:
    """Two regions with wind, solar, capped gas, batteries and hydrogen, in MW and EUR."""
    n = require("pypsa", "pypsa").Network(name="esm-ext demo")
    regions = {
        "north": weather(days, step_hours, seed),
        "south": weather(days, step_hours, seed + 1),
    }
    n.set_snapshots(regions["north"].index)
    n.snapshot_weightings.loc[:, :] = step_hours
    n.snapshot_weightings[["objective", "generators"]] *= 365 / days
    for carrier in ("AC", "H2", "wind", "solar", "battery", "electrolysis", "turbine"):
        n.add("Carrier", carrier)
    n.add("Carrier", "gas", co2_emissions=0.2)

    def add(kind: str, name: str, carrier: str, cost: float, **attributes: Any) -> None:
        extendable = {"e_nom_extendable" if kind == "Store" else "p_nom_extendable": True}
        n.add(kind, name, carrier=carrier, capital_cost=cost, **extendable, **attributes)

    for (region, series), windy, sunny in zip(regions.items(), (1.0, 0.7), (0.8, 1.0), strict=True):
        n.add("Bus", region, carrier="AC")
        n.add("Load", f"{region} demand", bus=region, p_set=25_000 * series.demand)
        add(
            "Generator", f"{region} wind", "wind", 115_000, bus=region, p_max_pu=windy * series.wind
        )
        add(
            "Generator",
            f"{region} solar",
            "solar",
            45_000,
            bus=region,
            p_max_pu=sunny * series.solar,
        )
        add(
            "Generator",
            f"{region} gas",
            "gas",
            50_000,
            bus=region,
            marginal_cost=75,
            efficiency=0.4,
        )
        storage = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95, "max_hours": 4}
        add("StorageUnit", f"{region} battery", "battery", 55_000, bus=region, **storage)
    n.storage_units["cyclic_state_of_charge"] = True
    add("Link", "interconnector", "AC", 30_000, bus0="north", bus1="south", p_min_pu=-1)
    n.add("Bus", "hydrogen", carrier="H2")
    add(
        "Link",
        "electrolysis",
        "electrolysis",
        60_000,
        bus0="north",
        bus1="hydrogen",
        efficiency=0.7,
    )
    add("Link", "turbine", "turbine", 30_000, bus0="hydrogen", bus1="south", efficiency=0.5)
    add("Store", "cavern", "H2", 200, bus="hydrogen", e_cyclic=True)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=5e6)
    return n


def without_ties(n: Any, seed: int = 0) -> Any:
    """Small running costs that differ from step to step leave the network only one optimum."""
    rng = np.random.default_rng(seed)
    for kind in ("Generator", "StorageUnit", "Link"):
        usual = static_of(n, kind)["marginal_cost"]
        extra = rng.uniform(0.1, 1.0, (len(n.snapshots), len(usual)))
        dynamic_of(n, kind)["marginal_cost"] = pd.DataFrame(extra, n.snapshots, usual.index) + usual
    # Without a buyer, hydrogen has no one price while its cavern stands empty.
    n.add("Load", "industry", bus="hydrogen", p_set=1000.0)
    n.storage_units["marginal_cost_storage"] = 1e-2
    n.stores["marginal_cost_storage"] = 1e-3
    return n
