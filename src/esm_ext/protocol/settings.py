"""One settings schema for YAML, Python and flags: the core's fields, and one for each plugin."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError, create_model

from esm_ext.common.errors import PluginError, SettingsError, did_you_mean
from esm_ext.protocol.offers import PluginSettings, Stage
from esm_ext.protocol.registry import registry


class Settings(PluginSettings):
    """The core's settings. :func:`resolve` adds each plugin's under its name."""

    plugins: list[str] = []
    """The plugins to use. Omitted: every default plugin, and those that are given settings."""
    tolerance: float = Field(1e-6, gt=0, le=0.1)
    """The largest relative residual and duality gap that pass the check."""
    deterministic: bool = False
    """Run one strategy at a time, so that every run returns the same one of several optima."""
    replace_solver: bool = True
    """Let the barrier and HiGHS solve if the solver is missing, or has no licence for the model."""
    build: Literal["arrays", "linopy", "stock"] = "arrays"
    """Calliope only: build on whole arrays, or with its own highs backend. linopy means arrays."""
    report: Path | None = None
    """Write the report of each solve to this file: JSON, or a page if it ends in .html."""

    def of(self, plugin: str) -> Any:
        """The settings of one plugin."""
        return getattr(self, plugin)

    def without(self, *plugins: str) -> Settings:
        return self.model_copy(update={"plugins": [p for p in self.plugins if p not in plugins]})

    def for_restated(self) -> Settings:
        """For a Problem that already is what the user asked plugins to make of it."""
        infos = registry().infos
        return self.without(*(p for p in self.plugins if infos[p].stage is Stage.RESTATE))

    def for_prepared(self) -> Settings:
        """For variants of a Problem that is restated and scaled already."""
        infos = registry().infos
        return self.without(*(p for p in self.plugins if infos[p].stage is not Stage.REDUCE))

    def for_alternatives(self) -> Settings:
        """For a Problem whose costs or bounds will change after it has been transformed."""
        infos = registry().infos
        return self.without(*(p for p in self.plugins if not infos[p].keeps_alternatives))

    def to_dict(self) -> dict[str, Any]:
        """A plain mapping that :func:`resolve` turns back into these settings."""
        given = self.model_dump(mode="json", exclude_unset=True)
        return given | {"plugins": self.plugins}


def as_mapping(raw: Any) -> dict[str, Any]:
    """Read ``true``, or a mapping, as a mapping."""
    if isinstance(raw, Settings):
        return raw.to_dict()
    if raw is True or raw is None:
        return {}
    if isinstance(raw, Mapping):
        return dict(raw)
    raise SettingsError(
        f"esm_ext is set to {raw!r}. Use true, false, or a mapping of settings such as "
        "{plugins: [autoscale]}."
    )


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> dict[str, Any]:
    """Merge nested mappings; `override` wins."""
    merged = dict(base)
    for key, value in override.items():
        old = merged.get(key)
        if isinstance(old, Mapping) and (value is True or isinstance(value, Mapping)):
            value = merge(old, as_mapping(value))
        merged[key] = value
    return merged


def nest(dotted_key: str, value: Any) -> dict[str, Any]:
    """Turn ``a.b`` and a value into ``{a: {b: value}}``."""
    head, _, rest = dotted_key.partition(".")
    return {head: nest(rest, value) if rest else value}


def resolve(raw: Any = True) -> Settings:
    """Validate settings, and work out which plugins are on."""
    given = as_mapping(raw)
    infos = registry().infos
    by_shortcut = []
    for name, info in infos.items():
        for shortcut in set(info.shortcuts) & set(given):
            given = merge(given, {name: {shortcut: given.pop(shortcut)}})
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
    fields = {k: v for k, v in given.items() if not (k in infos and v in (True, False, None))}
    schema = _schema(tuple((name, info.settings) for name, info in infos.items()))
    try:
        return schema.model_validate(fields | {"plugins": on})
    except ValidationError as error:
        raise SettingsError(explain(error, schema)) from None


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
    return create_model("Settings", __base__=Settings, **fields)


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
