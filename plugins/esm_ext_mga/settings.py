"""The settings of an exploration, the same in YAML, Python and flags."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from esm_ext.api import PluginSettings, parse_duration

MgaMethod = Literal["funplex", "adaptive", "minmax", "random", "spores", "spores_by_asset"]


class MgaSettings(PluginSettings):
    dimensions: str | list[str] | dict[str, Any] = "carrier"
    """What to explore: `carrier`, `tech`, `node`, a list of carriers, or your own definitions."""
    slack: float | list[float] = 0.05
    """An alternative may cost this fraction more than the optimum. A list gives a run for each."""
    sunk_costs: bool = False
    """Count the existing assets' capital cost in the total of which the slack is a fraction."""
    check_objective: bool = True
    """Stop if the optimum contradicts the objective that is stored in a solved network."""
    method: MgaMethod = "funplex"
    """How directions are chosen. If you set `gap` and name no method, it is `adaptive`."""
    directions: int = Field(200, ge=1)
    """Stop after this many directions. The default grows to two for each dimension."""
    gap: float | None = Field(None, gt=0)
    """Stop once no alternative can lie further than this fraction outside those found."""
    accuracy: float = Field(1e-6, ge=1e-9, le=0.1)
    """Solve each direction to this fraction of the near-optimal space's width."""
    units: dict[str, str] = {}
    """Name the units of dimensions for tables and plots, where the model does not."""
    time_limit: float | None = None
    """Stop each slack after this long: seconds, or text such as 30m. The optimum counts too."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same result."""
    checkpoint: Path | None = None
    """Keep progress in this file, and resume from it."""
    workers: int | None = Field(None, ge=1)
    """Use this many local processes. By default each core has one, if the memory allows."""
    scheduler: str | None = None
    """Use the workers of the Dask scheduler at this address."""

    @field_validator("slack")
    @classmethod
    def _is_not_negative(cls, slack: float | list[float]) -> float | list[float]:
        values = slack if isinstance(slack, list) else [slack]
        if not values or not all(0 <= value < math.inf for value in values):
            raise ValueError("a slack cannot be negative or missing; give 0.05 for 5%")
        return slack

    @field_validator("time_limit", mode="before")
    @classmethod
    def _in_seconds(cls, limit: Any) -> float | None:
        return None if limit is None else parse_duration(limit)
