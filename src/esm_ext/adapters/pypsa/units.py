"""The units of a network's amounts, so far as it states them."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from esm_ext.adapters.pypsa.versions import kinds_in, static_of

NOMINAL = {
    "Generator": "p_nom",
    "Line": "s_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Transformer": "s_nom",
}
# By the type of a GlobalConstraint.
_FIXED_UNITS = {"co2_atmosphere": "t", "transmission_volume_expansion_limit": "MWkm"}


def unit_of(quantity: str, stated: object) -> str:
    """A bus may state its unit as a rate or as an amount: MW, MWh_th, t/h or t_co2."""
    text = stated if isinstance(stated, str) and stated not in ("", "None") else "MW"
    rate, amount = f"{text.removesuffix('/h')}/h", text.removesuffix("/h")
    if watts := re.fullmatch(r"([kMGT]?W)h?(|[_ ].*)", text):
        rate, amount = watts[1] + watts[2], f"{watts[1]}h{watts[2]}"
    return {"power": rate, "energy": amount}.get(quantity, "")


def units_of_buses(network: Any) -> dict[str, object]:
    """A bus of CO2 counts in tonnes, whether or not it says so."""
    buses = static_of(network, "Bus")
    is_unstated = buses["unit"].fillna("").isin(["", "None"])
    is_co2 = buses["carrier"].astype(str).str.match("co2", case=False)
    units = buses["unit"].mask(is_unstated & is_co2, "t")
    return dict(zip(buses.index.get_level_values(-1), units, strict=True))


def units_of_assets(
    stated: dict[str, object], kind: str, assets: pd.DataFrame, quantity: str = ""
) -> list[str]:
    """Of their capacities, or of another `quantity`. MW_el and MW_th still add up to MW."""
    quantity = quantity or ("energy" if kind == "Store" else "power")
    buses = assets.get("bus", assets.get("bus0"))
    return [re.sub("_[^/]*", "", unit_of(quantity, stated.get(bus))) for bus in buses]


def units_of_limits(network: Any) -> dict[str, str]:
    """By the name of each GlobalConstraint; empty where the network does not tell."""
    stated, limits = units_of_buses(network), static_of(network, "GlobalConstraint")

    def unit(kind: str, carrier: str) -> str:
        if kind == "primary_energy":
            return "t" if re.search("co2|emission", carrier, re.I) else ""
        if kind not in ("operational_limit", "tech_capacity_expansion_limit"):
            return _FIXED_UNITS.get(kind, "")
        is_amount, units = kind == "operational_limit", set()
        counted = ("Generator", "StorageUnit", "Store") if is_amount else NOMINAL
        for component in kinds_in(network, counted):
            if "carrier" in (assets := static_of(network, component)):
                own = assets[assets["carrier"] == carrier]
                units.update(units_of_assets(stated, component, own, "energy" * is_amount))
        return units.pop() if len(units) == 1 else ""

    units = map(unit, limits["type"], limits["carrier_attribute"].astype(str))
    return dict(zip(limits.index.get_level_values(-1), units, strict=True))
