"""``Model.build`` with esm-ext on: the fastest backend that can express the model."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

from calliope.backend import HighsBackendModel
from calliope.exceptions import BackendError, ModelError

from esm_ext import _state
from esm_ext.adapters import solve_settings
from esm_ext.common.errors import in_one_line, is_accident

logger = logging.getLogger("esm_ext")


def build(
    wrapped: Callable[..., None], model: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> None:
    def build_with(backend: Any) -> None:
        _state.calliope_backend = lambda config, inputs, math: backend(inputs, math, config)
        try:
            wrapped(model, *args, **kwargs)
        finally:
            _state.calliope_backend = None

    if solve_settings.settings_of_solve(model.config.solve.solver_options).build != "stock":
        try:
            from esm_ext.adapters.calliope.backend import ArrayBackend

            return build_with(ArrayBackend)
        except (BackendError, ModelError):
            raise
        except Exception as error:
            if not is_accident(error):
                raise
            cause = in_one_line(error)
            logger.warning("esm-ext: building with Calliope's own backend, after %s.", cause)
    try:
        return build_with(HighsBackendModel)
    except (BackendError, ModelError):
        raise
    except Exception as reason:  # highspy has no error of its own for non-linear terms.
        logger.warning("esm-ext: leaving this model to Calliope. %s", reason)
    return wrapped(model, *args, **kwargs)
