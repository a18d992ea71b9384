"""Switching esm-ext on and off for a whole process, and finding reports afterwards."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from esm_ext import _state
from esm_ext.activation import wrapping
from esm_ext.adapters import publishing
from esm_ext.protocol.resolution import resolve
from esm_ext.reports.report import Report


def enable(**settings: Any) -> None:
    """Send every later solve through esm-ext. Settings in the solver options win over these."""
    resolve(settings)
    wrapping.install()
    wrapping.warn_of_misfits()
    _state.switch = settings


def disable(*, unwrap: bool = False) -> None:
    """Return to default solves, except where the solver options ask for esm-ext.

    With `unwrap`, also put back every function that esm-ext wraps.
    """
    _state.switch = False
    if unwrap:
        wrapping.uninstall()


@contextmanager
def enabled(**settings: Any) -> Iterator[None]:
    """Like :func:`enable`, for one block."""
    before = _state.switch
    enable(**settings)
    try:
        yield
    finally:
        _state.switch = before


def report(model: Any = None) -> Report:
    """The report of a network's or model's last solve; without one, of the latest solve."""
    found = publishing.report_of(model)
    if model is None or id(model) in _state.reports:
        return found
    from esm_ext.adapters.loading import open_model

    return publishing.with_results(found, open_model(model))
