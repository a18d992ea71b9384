"""Switching esm-ext on and off for a whole process, and finding reports afterwards."""

from __future__ import annotations

import logging
import math
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from esm_ext import _state, _wrapping
from esm_ext.errors import EsmExtError
from esm_ext.files import require_writable
from esm_ext.reporting import Report
from esm_ext.settings import as_mapping, merge, resolve
from esm_ext.solution import Status

logger = logging.getLogger("esm_ext")
HINTS = logging.getLogger("esm_ext.hints")

# The reports that have their framework's capacities, which must not follow later changes to it.
_described: weakref.WeakValueDictionary[int, Report] = weakref.WeakValueDictionary()


def enable(**settings: Any) -> None:
    """Send every later solve through esm-ext. Settings in the solver options win over these."""
    resolve(settings)
    _wrapping.install()
    _wrapping.warn_of_misfits()
    _state.switch = settings


def disable(*, unwrap: bool = False) -> None:
    """Return to stock solves, except where the solver options ask for esm-ext.

    With `unwrap`, also put back every function that esm-ext wraps.
    """
    _state.switch = False
    if unwrap:
        _wrapping.uninstall()


@contextmanager
def enabled(**settings: Any) -> Iterator[None]:
    """Like :func:`enable`, for one block."""
    before = _state.switch
    enable(**settings)
    try:
        yield
    finally:
        _state.switch = before


@contextmanager
def overriding(settings: dict[str, Any]) -> Iterator[None]:
    """Switch on with settings that win over a model's own, as command-line flags do."""
    resolve(settings)
    before, _state.overrides = _state.overrides, settings
    try:
        yield
    finally:
        _state.overrides = before


def report(model: Any = None) -> Report:
    """The report of a network's or model's last solve; without one, of the latest solve."""
    if model is None:
        keys: list[int | None] = [None]
    else:
        holders = (model, getattr(model, "_model", None), getattr(model, "backend", None))
        keys = [id(holder) for holder in holders if holder is not None]
    for key in keys:
        if key in _state.reports:
            found: Report = _state.reports[key]
            if key != id(model) and model is not None:
                _add_capacities(found, model)
            return found
    raise EsmExtError(
        "There is no report, because this was not solved with esm-ext. "
        "Pass solver_options={'esm_ext': True}, or call esm_ext.enable() first."
    )


def _add_capacities(solved: Report, model: Any) -> None:
    """A network knows the carriers and units that its solver's model does not."""
    from esm_ext.adapters.loading import open_model

    has_answer = solved.objective is not None and math.isfinite(solved.objective)
    if has_answer and id(solved) not in _described:
        _described[id(solved)] = solved
        solved.capacities = open_model(model).installed() or solved.capacities


def settings_in(solver_options: Mapping[str, Any]) -> dict[str, Any]:
    """The settings for one solve: those in its options over those of :func:`enable`."""
    base = _state.switch if isinstance(_state.switch, dict) else {}
    own = solver_options.get(_state.KEY)
    given = merge(merge(base, {} if own is False else as_mapping(own)), _state.overrides or {})
    if path := resolve(given).report:
        require_writable(path)
    return given


def publish(model: Any, solved: Report, settings: Mapping[str, Any]) -> None:
    """Make a report available through :func:`report`, the log, and the ``report`` setting."""
    weakref.finalize(model, _state.reports.pop, id(model), None)
    _state.reports[id(model)] = _state.reports[None] = solved
    logger.log(logging.WARNING if solved.status == "imprecise" else logging.INFO, solved.headline())
    if Status(solved.status).has_no_optimum:
        HINTS.warning(
            "esm-ext: to see why the model is %s, call esm_ext.explain(model) or run "
            "'esm-ext explain MODEL'.",
            solved.status.replace("_", " "),
        )
    if path := resolve(settings).report:
        solved.save(path)
