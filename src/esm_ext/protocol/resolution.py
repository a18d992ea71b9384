"""Validating settings against the plugins that are installed."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError, create_model

from esm_ext._state import as_switch
from esm_ext.common.errors import PluginError, SettingsError, did_you_mean
from esm_ext.protocol.offers import PluginInfo, PluginSettings
from esm_ext.protocol.registry import registry
from esm_ext.protocol.settings import Settings, as_mapping, merge


class _Resolved(Settings):
    def info(self, plugin: str) -> PluginInfo:
        return registry().infos[plugin]

    def __reduce__(self) -> tuple[Any, ...]:
        """Their class is made at run time, so they travel as a mapping."""
        return resolve, (self.to_dict(),)


def resolve(raw: Any = True) -> Settings:
    """Validate settings, and work out which plugins are on."""
    if isinstance(raw, _Resolved):
        return raw
    infos = registry().infos
    # A plugin that is set to None keeps its default.
    given = {
        name: as_switch(value) if name in infos else value
        for name, value in as_mapping(raw).items()
        if value is not None or name not in infos
    }
    by_shortcut = []
    for name, info in infos.items():
        for shortcut in set(info.shortcuts) & set(given):
            own = {name: {shortcut: given.pop(shortcut)}}
            given = given if given.get(name) is False else merge(given, own)
            by_shortcut.append(name)
    listed = given.get("plugins")
    if isinstance(listed, str):
        listed = [name.strip() for name in listed.split(",") if name.strip()]
    if listed is None:
        listed = [name for name, info in infos.items() if info.default or name in given]
    if not isinstance(listed, list | tuple):
        raise SettingsError(f"plugins is {listed!r}. Give a list of names, such as [autoscale].")
    # A shortcut names no plugin, so it could not be meant to stay off.
    listed = [*listed, *by_shortcut]
    for name in (*listed, *(set(given) & set(registry().broken))):
        _require_plugin(str(name))
    on = [n for n in registry().ordered() if n in listed and given.get(n) is not False]
    fields = {k: v for k, v in given.items() if not (k in infos and isinstance(v, bool))}
    schema = _schema(tuple((name, info.settings) for name, info in infos.items()))
    try:
        resolved = schema.model_validate(_without_false_files(fields, schema) | {"plugins": on})
    except ValidationError as error:
        raise SettingsError(explain(error, schema)) from None
    resolved._given = as_mapping(raw)
    return resolved


def _without_false_files(given: Mapping[str, Any], schema: type[BaseModel]) -> dict[str, Any]:
    """Where a setting may name a file, a word such as ``off`` is a switch and not that name."""
    found = dict(given)
    for name in given.keys() & schema.model_fields.keys():
        kind, value = schema.model_fields[name].annotation, given[name]
        if isinstance(value, Mapping) and isinstance(kind, type) and issubclass(kind, BaseModel):
            found[name] = _without_false_files(value, kind)
        elif Path in get_args(kind):
            value = as_switch(value)
            found[name] = None if value is False and bool not in get_args(kind) else value
    return found


def _require_plugin(name: str) -> None:
    found = registry()
    if name in found.broken:
        raise PluginError(
            f"Plugin {name!r} failed to load ({found.broken[name]}). Reinstall it or leave it out."
        )
    if name not in found.infos:
        raise SettingsError(f"Unknown plugin {name!r}. {did_you_mean(name, found.infos)}")


@cache
def _schema(sections: tuple[tuple[str, type[PluginSettings]], ...]) -> type[Settings]:
    fields: dict[str, Any] = {name: (model, model()) for name, model in sections}
    return create_model("Settings", __base__=_Resolved, **fields)


def explain(error: ValidationError, schema: type[BaseModel]) -> str:
    """Put the first fault that pydantic found into one line."""
    fault = error.errors()[0]
    path = [str(part) for part in fault["loc"]]
    if fault["type"] == "extra_forbidden":
        owner: Any = schema
        for part in path[:-1]:
            field = getattr(owner, "model_fields", {}).get(part)
            owner = field.annotation if field else None
        known = set(getattr(owner, "model_fields", ()))
        if len(path) == 1 and issubclass(schema, Settings):
            known.update(*(info.shortcuts for info in registry().infos.values()))
        return f"Unknown setting {'.'.join(path)!r}. {did_you_mean(path[-1], known)}"
    message = f"Setting {'.'.join(path)!r} is {fault['input']!r:.80}: {fault['msg']}."
    if fault["type"] == "literal_error":
        choices = fault["ctx"]["expected"].split("'")[1::2]
        advice = did_you_mean(str(fault["input"]), choices)
        message += f" {advice}" if advice.startswith("Did") else ""
    return message
