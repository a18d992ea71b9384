"""Turning an array backend into one of Calliope's own, for math that arrays cannot hold."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import calliope.backend
import numpy as np
import xarray as xr
from calliope.backend import HighsBackendModel, PyomoBackendModel

from esm_ext._patches import unwrapped
from esm_ext.common.errors import UnsupportedModelError

logger = logging.getLogger("esm_ext")

Method = TypeVar("Method", bound=Callable[..., None])
Step = Callable[[Any], None]


class NonlinearError(UnsupportedModelError):
    """Math that Calliope's highs backend cannot hold either."""


class Journal:
    """What a backend was made from, and each change to it since."""

    def __init__(self, inputs: xr.Dataset, math: Any, config: Any) -> None:
        self.inputs, self.math, self.config = inputs, math, config
        self.steps: list[Step] = []
        self.is_inside = False

    def replayed(self, last: Step, reason: UnsupportedModelError) -> Any:
        """The highs backend, which esm-ext can solve, if it takes `last`; else the user's."""
        if not isinstance(reason, NonlinearError) and self.config.backend != "highs":
            try:
                backend = self._replay(HighsBackendModel(self.inputs, self.math, self.config), last)
            except Exception as error:  # The configured backend may take it, or has the last word.
                reason = NonlinearError(f"the highs backend cannot hold it ({error})")
            else:
                logger.warning("esm-ext: building with Calliope's own backend, as %s.", reason)
                return backend
        configured = unwrapped(calliope.backend, "get_model_backend")
        backend = self._replay(configured(self.config, self.inputs, self.math), last)
        logger.warning("esm-ext: building with Calliope's own backend, as %s.", reason)
        return backend

    def _replay(self, backend: Any, last: Step) -> Any:
        for step in (*self.steps, last):
            step(backend)
        return backend


def journalled(method: Method) -> Method:
    """Record a change. If it is beyond arrays, Calliope's own backend makes it, or says why not."""

    @wraps(method)
    def change(self: Any, *args: Any, **kwargs: Any) -> None:
        journal: Journal = self.journal
        if journal.is_inside:
            return method(self, *args, **kwargs)

        def step(backend: Any) -> None:
            getattr(backend, method.__name__)(*args, **kwargs)

        reason, journal.is_inside = None, True
        try:
            method(self, *args, **kwargs)
        except UnsupportedModelError as error:
            reason = error
        finally:
            journal.is_inside = False
        if reason is None:
            return journal.steps.append(step)
        own = journal.replayed(step, reason)
        # In place, because the model and the user hold this very object.
        self.__class__, self.__dict__ = type(own), vars(own)
        return None

    return cast(Method, change)


def fixing(name: str, values: xr.DataArray) -> Step:
    """Fix a variable wherever `values` has one. Calliope's own method needs a solve first."""

    def step(backend: Any) -> None:
        elements = backend.get_variable(name)
        given = values.broadcast_like(elements).transpose(*elements.dims).values.ravel()
        known = ~np.isnan(given)
        for element, value in zip(elements.values.ravel()[known], given[known], strict=True):
            if isinstance(backend, PyomoBackendModel):
                element.fix(value)
            elif isinstance(backend, HighsBackendModel):
                backend._instance.changeColBounds(element.index, value, value)
            else:
                element.LB = element.UB = value

    return step
