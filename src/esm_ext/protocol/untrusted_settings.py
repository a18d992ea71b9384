"""The settings that name a path or an address: a model file may not set them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from esm_ext._state import as_switch
from esm_ext.common.tables import printable
from esm_ext.protocol.registry import registry
from esm_ext.protocol.settings import Settings
from esm_ext.reports.provenance import HIDDEN, SECRET

logger = logging.getLogger("esm_ext")

_LEFT_OUT = object()


def _mapped(settings: Mapping[str, Any], change: Callable[[str, set[Any], Any], Any]) -> Any:
    """`change` gets each setting's dotted name, the types that it takes, and its value."""
    infos, general = registry().infos, dict(Settings.model_fields)
    for info in infos.values():
        general |= {name: info.settings.model_fields[name] for name in info.shortcuts}

    def section(given: Mapping[str, Any], fields: Mapping[str, Any], prefix: str) -> Any:
        found = {}
        for name, value in given.items():
            if not prefix and name in infos and isinstance(value, Mapping):
                value = section(value, infos[name].settings.model_fields, f"{name}.")
            elif name in fields and not isinstance(value, bool | None):
                value = change(prefix + name, _types(fields[name].annotation), value)
            if value is not _LEFT_OUT:
                found[name] = value
        return found

    return section(settings, general, "")


def _types(annotation: Any) -> set[Any]:
    return set(get_args(annotation) or [annotation]) - {type(None)}


def _is_address(types: set[Any], value: Any) -> bool:
    """Nothing tells an address from other free text."""
    return (types == {str} and isinstance(value, str)) or "://" in str(value)


def from_model_file(stored: Any) -> Any:
    """Settings that came with a saved model, without their paths and addresses."""
    kept, names = without_places(stored)
    warn_of_left_out(names)
    return kept


def without_places(settings: Any) -> tuple[Any, list[str]]:
    """The settings that name no path and no address, and the names of those that do."""
    names = []

    def checked(name: str, types: set[Any], value: Any) -> Any:
        if Path not in types and not _is_address(types, value):
            return value
        names.append(name)
        return _LEFT_OUT

    kept = _mapped(settings, checked) if isinstance(settings, Mapping) else as_switch(settings)
    return kept, names


def warn_of_left_out(names: Iterable[str]) -> None:
    if listed := printable(", ".join(names)):
        logger.warning(
            "esm-ext: a saved model may name no path and no address, so these are not taken from "
            "it, as they do or might: %s. Give them yourself if you want them.",
            listed,
        )


def for_the_record(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings for a file that gets passed around. An address may hold a password."""

    def shown(name: str, types: set[Any], value: Any) -> Any:
        inside = value if isinstance(value, Mapping) else ""
        return HIDDEN if _is_address(types, value) or SECRET.search(f"{name} {inside}") else value

    return dict(_mapped(settings, shown))


def files_in(settings: Mapping[str, Any]) -> dict[str, Path]:
    """The files that settings name, by setting."""
    found = {}

    def note(name: str, types: set[Any], value: Any) -> None:
        if Path in types and isinstance(value, str | Path):
            found[name] = Path(value)

    _mapped(settings, note)
    return found
