"""The settings of one solve, from the process, the solver options and the command line."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from esm_ext import _state
from esm_ext.common.files import require_writable
from esm_ext.protocol.resolution import resolve
from esm_ext.protocol.settings import Settings, as_mapping, merge


def settings_in(options: Mapping[str, Any]) -> dict[str, Any]:
    """As a mapping, for a driver that has more to merge."""
    return dict(settings_of_solve(options).given)


def settings_of_solve(solver_options: Mapping[str, Any]) -> Settings:
    """The settings for one solve: those in its options over those of ``esm_ext.enable``."""
    base = _state.switch if isinstance(_state.switch, dict) else {}
    own = _state.as_switch(solver_options.get(_state.KEY))
    given = merge(merge(base, {} if own is False else as_mapping(own)), _state.overrides or {})
    if path := (settings := resolve(given)).report:
        require_writable(path)
    return settings


@contextmanager
def overriding(settings: dict[str, Any]) -> Iterator[None]:
    """Switch on with settings that win over a model's own, as command-line flags do."""
    resolve(settings)
    before, _state.overrides = _state.overrides, settings
    try:
        yield
    finally:
        _state.overrides = before
