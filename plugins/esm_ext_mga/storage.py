"""Explorations as NetCDF: one group for each slack."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from esm_ext.api import EsmExtError, atomic_path
from esm_ext_mga.assets import INDEX
from esm_ext_mga.batches import for_a_file
from esm_ext_mga.dimensions import Definition, Dimensions
from esm_ext_mga.findings import Findings

FORMAT = "esm-ext exploration"
FORMAT_VERSION = 3
ABOUT_ASSETS = ("carrier", "node", "unit")


def save(results: Sequence[Findings], path: str | Path, *, several: bool) -> None:
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "several": int(several)}
    groups = {f"slack_{at}": _dataset(result) for at, result in enumerate(results)}
    with atomic_path(path) as scratch:
        xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups}).to_netcdf(
            scratch, engine="netcdf4"
        )


def _texts(values: Iterable[Any]) -> Any:
    return np.array([str(value) for value in values], dtype=object)


def _dataset(result: Findings) -> xr.Dataset:
    assets = result.assets.reset_index()
    more: dict[str, Any] = {}
    if len(assets):
        more["capacities"] = (("point", "capacity"), result.capacities.to_numpy())
        more |= {name: ("capacity", _texts(assets[name])) for name in (*INDEX, *ABOUT_ASSETS)}
    if len(result.failures):
        more["failures"] = (("failure", "dimension"), result.failures.to_numpy())
        more["reason"] = ("failure", _texts(map(for_a_file, result.failures.index)))
    if definition := result._definition:
        weights = definition.dimensions.weights
        about = {"signature": definition.signature, "rows": json.dumps(definition.constraints)}
        more["weights"] = ("term", weights.data, about)
        more["term_columns"] = ("term", weights.indices)
        more["term_counts"] = ("dimension", np.diff(weights.indptr))
        more["constants"] = ("dimension", definition.dimensions.constants)
    return xr.Dataset(
        {
            **more,
            "bounds": ("direction", result.bounds.reindex(result.optima.index).to_numpy()),
            "points": (("point", "dimension"), result.points.to_numpy()),
            "costs": ("point", result.costs.to_numpy()),
            "directions": (("direction", "dimension"), result.directions.to_numpy()),
            "optima": ("direction", result.optima.to_numpy()),
        },
        coords={
            "dimension": _texts(result.points.columns),
            "dimension_unit": (
                "dimension",
                _texts(result.units.reindex(result.points.columns, fill_value="")),
            ),
        },
        attrs={
            "slack": result.slack,
            "budget": result.budget,
            "gap": result.gap,
            "statistics": json.dumps(result.statistics),
        },
    )


def load(path: str | Path) -> tuple[list[Findings], bool]:
    """Those of each slack, and whether they were saved as several."""
    if not Path(path).is_file():
        raise EsmExtError(f"{path} does not exist. Check the path.")
    try:
        with xr.open_datatree(path, engine="netcdf4") as tree:
            if tree.attrs.get("format") != FORMAT:
                raise ValueError("it holds something else")
            if tree.attrs["format_version"] > FORMAT_VERSION:
                raise EsmExtError(f"{path} comes from a newer esm-ext. Upgrade to open it.")
            results = [_findings(tree[f"slack_{at}"]) for at in range(len(tree.children))]
            several = tree.attrs["several"]
    except (OSError, ValueError, KeyError) as error:
        raise EsmExtError(
            f"{path} is not a saved exploration ({error}). Check the path."
        ) from error
    return results, bool(several)


def _findings(group: Any) -> Findings:
    names = [str(name) for name in group["dimension"].values]
    result = Findings(
        pd.DataFrame(group["points"].values, columns=names),
        pd.Series(group["costs"].values, name="cost"),
        pd.DataFrame(group["directions"].values, columns=names),
        pd.Series(group["optima"].values, name="point"),
        float(group.attrs["slack"]),
        float(group.attrs["budget"]),
        float(group.attrs["gap"]),
        json.loads(group.attrs["statistics"]),
    )

    def read(name: str, otherwise: Any) -> Any:
        """Version 1 has none of these."""
        return group[name].values if name in group.variables else otherwise

    about = {name: _texts(read(name, [])) for name in (*INDEX, *ABOUT_ASSETS)}
    result.assets = pd.DataFrame(about, dtype=object).set_index(INDEX)
    capacities = read("capacities", np.empty((len(result.points), 0)))
    result.capacities = pd.DataFrame(capacities, columns=result.assets.index)
    units = _texts(read("dimension_unit", [""] * len(names)))
    result.units = pd.Series(units, names, name="unit", dtype=object)
    reached = result.points.to_numpy()[result.optima.to_numpy()]
    values = (result.directions.to_numpy() * reached).sum(axis=1)
    result.bounds = pd.Series(read("bounds", values), name="bound")
    reasons = pd.Index(_texts(read("reason", [])), name="reason", dtype=object)
    result.failures = pd.DataFrame(read("failures", np.empty((0, len(names)))), reasons, names)
    if "weights" in group.variables:
        terms, starts = group["weights"], np.append(0, group["term_counts"].values.cumsum())
        weights = sparse.csr_array((terms.values, group["term_columns"].values, starts))
        dimensions = Dimensions(names, weights, group["constants"].values)
        result._definition = Definition(dimensions, terms.signature, json.loads(terms.rows))
    return result
