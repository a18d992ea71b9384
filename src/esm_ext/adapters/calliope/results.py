"""Reading results and post-processing them, on the live elements alone."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from esm_ext.adapters.calliope.components import Component
from esm_ext.adapters.calliope.evaluate import Stored
from esm_ext.adapters.calliope.linear import Linear
from esm_ext.common.errors import ModelError, UnsupportedModelError
from esm_ext.problems.problem import Floats


def load_results(backend: Any, postprocess: bool, zero_threshold: float) -> xr.Dataset:
    store = backend.store
    if store.values is None:
        raise ModelError("There are no results to load. Solve the model first.")

    def cleaned(values: Floats) -> Floats:
        return np.where(np.abs(values) < zero_threshold, 0.0, values)

    solved = {
        name: Stored(stored.layout, Linear.of(cleaned(stored.linear.value(store.values))))
        for name, stored in store.expressions.items()
    }
    arrays = {name: s.layout.dense(s.linear.constant) for name, s in solved.items()}
    for name in backend.shadow_prices.tracked & set(store.duals):
        layout = store.constraints[name].layout
        arrays[f"shadow_price_{name}"] = layout.dense(cleaned(store.duals[name]))
    if postprocess:
        everything = xr.Dataset({**arrays, **backend.inputs.data_vars}, backend.inputs.coords)
        try:
            arrays |= _postprocessed(backend, everything.copy(), solved)
        except UnsupportedModelError:
            arrays |= backend.add_postprocessed_arrays(everything).data_vars
    found = {name: a.drop_attrs(deep=False) for name, a in arrays.items() if not _is_empty(a)}
    return xr.Dataset(found, attrs=backend._dataset.attrs)


def _is_empty(array: xr.DataArray) -> bool:
    return bool(np.isnan(np.fmax.reduce(array.values, axis=None)))


def _postprocessed(backend: Any, dataset: xr.Dataset, solved: dict[str, Stored]) -> dict[str, Any]:
    math = backend.math
    names = deepcopy(math.parsing_components)
    names["where"]["postprocessed"] = set(math.postprocessed.root)
    names["expression"]["postprocessed"] = set(math.postprocessed._active)
    scope = replace(backend.scope(), dataset=dataset, stored=solved, names=names, parsed={})
    arrays = {}
    for name, definition in backend._sorted_by_order(math.postprocessed.root):
        if not definition.active:
            dataset[name] = xr.DataArray(np.nan)
            continue
        backend._raise_error_on_preexistence(name, "postprocessed", dataset)
        solved[name] = result = Component(scope, "postprocessed", name, definition).expression()
        dataset[name] = arrays[name] = result.layout.dense(result.linear.constant)
    return arrays
