"""Explorations as NetCDF: one group for each slack."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from esm_ext.api import EsmExtError, atomic_path
from esm_ext_mga.result import Exploration, Explorations

FORMAT = "esm-ext exploration"
FORMAT_VERSION = 1


def save(results: list[Exploration], path: str | Path, *, several: bool) -> None:
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "several": int(several)}
    groups = {f"slack_{at}": _dataset(result) for at, result in enumerate(results)}
    with atomic_path(path) as scratch:
        xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups}).to_netcdf(
            scratch, engine="netcdf4"
        )


def _dataset(result: Exploration) -> xr.Dataset:
    return xr.Dataset(
        {
            "points": (("point", "dimension"), result.points.to_numpy()),
            "costs": ("point", result.costs.to_numpy()),
            "directions": (("direction", "dimension"), result.directions.to_numpy()),
            "optima": ("direction", result.optima.to_numpy()),
        },
        coords={"dimension": np.array(list(result.points.columns), dtype=object)},
        attrs={
            "slack": result.slack,
            "budget": result.budget,
            "gap": result.gap,
            "statistics": json.dumps(result.statistics),
        },
    )


def load_exploration(path: str | Path) -> Any:
    """Open what ``save`` wrote: an Exploration, or a mapping of them by slack."""
    if not Path(path).is_file():
        raise EsmExtError(f"{path} does not exist. Check the path.")
    try:
        with xr.open_datatree(path, engine="netcdf4") as tree:
            if tree.attrs.get("format") != FORMAT:
                raise ValueError("it holds something else")
            if tree.attrs["format_version"] > FORMAT_VERSION:
                raise EsmExtError(f"{path} comes from a newer esm-ext. Upgrade to open it.")
            results = [_exploration(tree[f"slack_{at}"]) for at in range(len(tree.children))]
            several = tree.attrs["several"]
    except (OSError, ValueError, KeyError) as error:
        raise EsmExtError(
            f"{path} is not a saved exploration ({error}). Check the path."
        ) from error
    return Explorations({result.slack: result for result in results}) if several else results[0]


def _exploration(group: Any) -> Exploration:
    names = [str(name) for name in group["dimension"].values]
    return Exploration(
        pd.DataFrame(group["points"].values, columns=names),
        pd.Series(group["costs"].values, name="cost"),
        pd.DataFrame(group["directions"].values, columns=names),
        pd.Series(group["optima"].values, name="point"),
        float(group.attrs["slack"]),
        float(group.attrs["budget"]),
        float(group.attrs["gap"]),
        json.loads(group.attrs["statistics"]),
    )
