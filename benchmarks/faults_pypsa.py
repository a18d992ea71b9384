"""Faults to plant in a PyPSA network. Each makes it infeasible, and gives what is to blame."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

# The asset, and the time step if the fault has one.
Culprit = tuple[str, Any]
Rng = np.random.Generator

NOMINAL = {"Generator": "p_nom", "StorageUnit": "p_nom", "Store": "e_nom"}


def capped(n: Any) -> Any:
    """Still feasible, but without load shedding to spare, and with a limit on every plant."""
    n.optimize(
        solver_options={"esm_ext": True, "output_flag": False}, include_objective_constant=False
    )
    n._model = None
    for kind, nominal in NOMINAL.items():
        table = n.components[kind].static
        table[f"{nominal}_max"] = np.minimum(
            table[f"{nominal}_max"], 2 * table[f"{nominal}_opt"] + 1
        )
    shedding = n.generators.index[n.generators.carrier.str.startswith("load")]
    used = n.generators_t.p[shedding].max()
    n.generators.loc[shedding, "p_nom_extendable"] = False
    n.generators.loc[shedding, "p_nom"] = 1.1 * used
    return n


def _sizes(n: Any) -> pd.Series:
    plants = n.generators[~n.generators.carrier.str.startswith("load")]
    return plants.p_nom_max.where(plants.p_nom_extendable, plants.p_nom)


def _plant(n: Any, rng: Rng) -> str:
    sizes = _sizes(n)
    return str(rng.choice(sizes.index[sizes > 1]))


def _step(n: Any, rng: Rng) -> Any:
    return n.snapshots[rng.integers(2, len(n.snapshots))]


def _set_at(n: Any, kind: str, attribute: str, name: str, step: Any, value: float) -> None:
    series = n.get_switchable_as_dense(kind, attribute)[name].copy()
    series[step] = value
    n.components[kind].dynamic[attribute][name] = series


def _load(n: Any, rng: Rng) -> str:
    return str(rng.choice(n.loads.index))


def _port(n: Any, rng: Rng, step: Any, peak: float) -> None:
    n.add("Bus", "port")
    n.add(
        "Load",
        "port cranes",
        bus="port",
        p_set=pd.Series(20.0, n.snapshots).mask(n.snapshots == step, peak),
    )


def spike(n: Any, rng: Rng) -> Culprit:
    load, step = _load(n, rng), _step(n, rng)
    _set_at(n, "Load", "p_set", load, step, 20 * _sizes(n).sum())
    return n.loads.bus[load], step


def island(n: Any, rng: Rng) -> Culprit:
    _port(n, rng, None, 0.0)
    return "port", None


def thin_cable(n: Any, rng: Rng) -> Culprit:
    _port(n, rng, step := _step(n, rng), 55.0)
    n.add("Link", "cable", bus0=n.loads.bus[n.loads.index[0]], bus1="port", p_nom=40.0)
    return "port", step


def slow_ramp(n: Any, rng: Rng) -> Culprit:
    _port(n, rng, step := _step(n, rng), 90.0)
    n.add("Generator", "engine", bus="port", p_nom=100.0, ramp_limit_up=0.3)
    return "port", step


def emission_cap(n: Any, rng: Rng) -> Culprit:
    n.add("Carrier", sorted(set(n.generators.carrier) - set(n.carriers.index)))
    n.carriers.loc[n.generators.carrier.unique(), "co2_emissions"] += 0.02
    n.remove("GlobalConstraint", n.global_constraints.index)
    demand = (
        n.get_switchable_as_dense("Load", "p_set").sum(axis=1) @ n.snapshot_weightings.generators
    )
    n.add(
        "GlobalConstraint",
        "cap",
        carrier_attribute="co2_emissions",
        sense="<=",
        constant=demand / 1e3,
    )
    return "cap", None


def energy_target(n: Any, rng: Rng) -> Culprit:
    carrier = n.generators.carrier[_plant(n, rng)]
    most = 2 * _sizes(n).sum() * n.snapshot_weightings.generators.sum()
    target = {"type": "operational_limit", "carrier_attribute": carrier, "sense": ">="}
    n.add("GlobalConstraint", "target", constant=most, **target)
    return "target", None


def crossed_capacity(n: Any, rng: Rng) -> Culprit:
    size = _sizes(n)[plant := _plant(n, rng)]
    n.generators.loc[plant, ["p_nom_extendable", "p_nom_min", "p_nom_max"]] = True, 2 * size, size
    return plant, None


def crossed_output(n: Any, rng: Rng) -> Culprit:
    size, step = _sizes(n)[plant := _plant(n, rng)], _step(n, rng)
    n.generators.loc[plant, ["p_nom_extendable", "p_nom"]] = False, size
    _set_at(n, "Generator", "p_min_pu", plant, step, 0.6)
    _set_at(n, "Generator", "p_max_pu", plant, step, 0.1)
    return plant, step


def set_point(n: Any, rng: Rng) -> Culprit:
    size, step = _sizes(n)[plant := _plant(n, rng)], _step(n, rng)
    _set_at(n, "Generator", "p_set", plant, step, 3 * size)
    return plant, step


def must_run(n: Any, rng: Rng) -> Culprit:
    bus = n.loads.bus[_load(n, rng)]
    n.add("Bus", "port")
    n.add("Generator", "reactor", bus="port", p_nom=1000.0, p_min_pu=0.9)
    n.add("Link", "cable", bus0="port", bus1=bus, p_nom=400.0)
    return "reactor", None


def least_energy(n: Any, rng: Rng) -> Culprit:
    size = _sizes(n)[plant := _plant(n, rng)]
    n.generators.loc[plant, "e_sum_min"] = 2 * size * n.snapshot_weightings.generators.sum()
    return plant, None


def unreachable_level(n: Any, rng: Rng) -> Culprit:
    hours, step = n.snapshot_weightings.stores.sum(), n.snapshots[-1]
    n.add("Bus", "depot")
    n.add("Link", "charger", bus0=n.loads.bus[_load(n, rng)], bus1="depot", p_nom=5.0)
    n.add("Store", "tank", bus="depot", e_nom=10 * hours)
    _set_at(n, "Store", "e_min_pu", "tank", step, 0.8)
    return "tank", step


def overfull_store(n: Any, rng: Rng) -> Culprit:
    bus = n.loads.bus[_load(n, rng)]
    n.add("StorageUnit", "pond", bus=bus, p_nom=1.0, max_hours=6.0, state_of_charge_initial=5000.0)
    return "pond", n.snapshots[0]


def whole_units(n: Any, rng: Rng) -> Culprit:
    _port(n, rng, step := _step(n, rng), 3.0)
    n.add("Generator", "engine", bus="port", p_nom=30.0, p_min_pu=0.5, committable=True)
    return "port", step


FAULTS: list[Callable[[Any, Rng], Culprit]] = [
    spike,
    island,
    thin_cable,
    slow_ramp,
    emission_cap,
    energy_target,
    crossed_capacity,
    crossed_output,
    set_point,
    must_run,
    least_energy,
    unreachable_level,
    overfull_store,
    whole_units,
]
