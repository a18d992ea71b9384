"""A Calliope model of many nodes, techs and carriers, in which most combinations are masked."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from esm_ext.examples import weather

CARRIERS = ["power", "heat", "gas", "hydrogen", "cold"]


def _cost(value: float) -> dict[str, Any]:
    return {"data": value, "index": "monetary", "dims": "costs"}


def calliope_grid(days: int, nodes: int = 20, techs: int = 40) -> Any:
    """Five demands and supplies everywhere, a few links, and other techs at some nodes."""
    import calliope

    rng = np.random.default_rng(0)
    names = [f"node{at}" for at in range(nodes)]
    plant = {"lifetime": 25, "cost_interest_rate": _cost(0.07)}
    defined: dict[str, Any] = {
        f"{c}_demand": {"base_tech": "demand", "carrier_in": c} for c in CARRIERS
    }
    for at in range(techs // 8):
        ends = {"link_from": names[at], "link_to": names[at + 1], "flow_out_eff": 0.97}
        carried = {"carrier_in": "power", "carrier_out": "power", "cost_flow_cap": _cost(100)}
        defined[f"link{at}"] = {"base_tech": "transmission", **ends, **carried, **plant}
    plants = [f"plant{at}" for at in range(techs - len(defined))]
    for at, name in enumerate(plants):
        own, other = CARRIERS[at % 5], CARRIERS[(at + 1) % 5]
        kinds = [
            {"base_tech": "supply", "cost_flow_out": _cost(rng.uniform(0.02, 0.1))},
            {"base_tech": "conversion", "carrier_in": other, "flow_out_eff": 0.7},
            {
                "base_tech": "storage",
                "carrier_in": own,
                "cost_storage_cap": _cost(50),
                "flow_in_eff": 0.9,
            },
        ]
        costs = {"carrier_out": own, "cost_flow_cap": _cost(rng.uniform(200, 1500))}
        defined[name] = {**kinds[at // 5 % 3], **costs, **plant}
    placed = {
        node: {
            "techs": dict.fromkeys(
                [f"{c}_demand" for c in CARRIERS]
                + plants[:5]
                + [p for p in plants[5:] if rng.random() < 0.25]
            )
        }
        for node in names
    }
    for spare, node in zip(plants, names * techs, strict=False):
        placed[node]["techs"][spare] = None
    demand = weather(days, step_hours=1).demand
    columns = pd.MultiIndex.from_product([names, [f"{c}_demand" for c in CARRIERS]])
    table = pd.DataFrame(
        np.outer(demand, rng.uniform(10, 100, len(columns))), demand.index.astype(str), columns
    )
    source = {
        "table": "demand",
        "rows": "timesteps",
        "columns": ["nodes", "techs"],
        "add_dims": {"inputs": "sink_use_equals"},
    }
    definition = {
        "techs": defined,
        "nodes": placed,
        "data_tables": {"demand": source},
        "data_definitions": {"objective_cost_weights": _cost(1)},
    }
    return calliope.read_dict(definition, data_table_dfs={"demand": table})
