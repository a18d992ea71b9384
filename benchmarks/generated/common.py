"""Small pieces that the generated models share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from esm_ext.examples import weather


def annuity(years: float, rate: float) -> float:
    return float(rate / (1 - (1 + rate) ** -years))


def hourly_weather(days: int, seed: int) -> xr.Dataset:
    """Wind, solar, demand and outside temperature over a ``time`` dimension."""
    table = weather(days, step_hours=1, seed=seed).rename_axis("time")
    winter = np.cos(2 * np.pi * np.arange(len(table)) / len(table))
    table["temperature"] = 8 - 9 * winter + 9 * table.solar + 5 * (table.wind - 0.35)
    return xr.Dataset.from_dataframe(table)


def add_store(
    model: Any, name: str, capacity: Any, coords: list[pd.Index], inflow: Any, keeps: float = 1.0
) -> None:
    """A cyclic storage level, of which `keeps` is left after each time step."""
    level = model.add_variables(0, coords=coords, name=f"{name} level")
    model.add_constraints(level - keeps * level.roll(time=1) - inflow == 0, name=f"{name} balance")
    model.add_constraints(level - capacity <= 0, name=f"{name} limit")
