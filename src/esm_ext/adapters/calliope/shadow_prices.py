"""The array backend's shadow prices."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from calliope.backend.backend_model import ShadowPrices
from calliope.exceptions import BackendWarning, warn


class ArrayShadowPrices(ShadowPrices):  # type: ignore[misc]
    """Duals are always at hand. As in Calliope, there is a switch only with Pyomo."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend
        self._has_switch, self._is_on = backend.config.backend == "pyomo", False

    @property
    def is_active(self) -> bool:
        return self._is_on or not self._has_switch

    def get(self, name: str) -> xr.DataArray:
        self._backend._get_component(name, "constraints")
        store = self._backend.store
        return store.constraints[name].layout.dense(store.duals.get(name, np.nan)).rename(name)

    def activate(self) -> None:
        self._is_on = not self._backend.has_integer_or_binary_variables
        if self._has_switch and not self._is_on:
            warn("A MILP has no shadow prices, so they are not tracked.", _class=BackendWarning)

    def deactivate(self) -> None:
        self._is_on = False

    @property
    def available_constraints(self) -> Iterable[str]:
        return list(self._backend.store.constraints)
