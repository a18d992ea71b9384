"""The bounds that a user changed, and the variables they fixed, in one of Calliope's backends."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from calliope.backend import PyomoBackendModel

from esm_ext.adapters.calliope.backend import ArrayBackend


def copy_bounds(source: Any, target: Any) -> None:
    """`target` is an array or a highs backend of the same math."""
    for name, elements in source.variables.items():
        if elements.notnull().any():
            lower, upper = _bounds(source, name)
            if isinstance(target, ArrayBackend):
                target.set_bounds(name, lower, upper)
            else:
                columns = target.get_variable(name)
                sides = (
                    side.reindex_like(columns).transpose(*columns.dims) for side in (lower, upper)
                )
                flat = (array.values.ravel() for array in (columns, *sides))
                for element, *bounds in zip(*flat, strict=True):
                    if hasattr(element, "index") and not np.isnan(bounds).any():
                        target._instance.changeColBounds(element.index, *bounds)


def _bounds(backend: Any, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """NaN where there is no element. Only Pyomo fixes a variable other than by its bounds."""
    elements, given = backend.get_variable(name), backend.get_variable_bounds(name).astype(float)
    lower, upper = given.lb.fillna(-np.inf), given.ub.fillna(np.inf)
    if isinstance(backend, PyomoBackendModel):
        fixed = xr.apply_ufunc(np.vectorize(_fixed_value, [float]), elements)
        lower, upper = fixed.fillna(lower), fixed.fillna(upper)
    return lower.where(elements.notnull()), upper.where(elements.notnull())


def _fixed_value(element: Any) -> float:
    return element.value if getattr(element, "fixed", False) else np.nan
