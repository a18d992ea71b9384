"""One settings schema for YAML, Python and flags: the core's fields, and one for each plugin."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from esm_ext._state import as_switch
from esm_ext.common.errors import SettingsError
from esm_ext.protocol.offers import PluginInfo, PluginSettings, Stage


class Settings(PluginSettings):
    """The core's settings. :func:`resolve` adds each plugin's under its name."""

    plugins: list[str] = []
    """Use only these plugins. Otherwise the default ones are on, and any that has settings."""
    tolerance: float = Field(1e-6, gt=0, le=0.1)
    """The largest relative residual and duality gap that pass the check."""
    deterministic: bool = False
    """Let neither earlier solves nor, in a MILP, the clock decide which optimum is returned."""
    warm_start: bool | Path = True
    """Start from the last solve of this process. Name a file to start from that, and update it."""
    replace_solver: bool = True
    """Let the barrier and HiGHS solve if your solver is missing or has no licence for the model."""
    build: Literal["arrays", "stock"] = "arrays"
    """Build a Calliope model on whole `arrays`, or as `stock`: with its own highs backend."""
    hints: bool = True
    """Log how to find out why a model has no optimum."""
    report: Path | None = None
    """Write the report of each solve to this file: JSON, or a web page if it ends in `.html`."""

    _given: dict[str, Any] = {}

    @property
    def given(self) -> dict[str, Any]:
        """The mapping that they were resolved from, which leaves the defaults open."""
        return self._given

    def of(self, plugin: str) -> Any:
        """The settings of one plugin."""
        return getattr(self, plugin)

    def info(self, plugin: str) -> PluginInfo:
        """Only settings that have been resolved know their plugins."""
        return PluginInfo(summary="")

    def without(self, *plugins: str) -> Settings:
        fewer = self.model_copy(update={"plugins": [p for p in self.plugins if p not in plugins]})
        fewer._given = self._given | dict.fromkeys(plugins, False)
        return fewer

    def for_restated(self) -> Settings:
        """For a Problem that already is what the user asked plugins to make of it."""
        return self.without(*(p for p in self.plugins if self.info(p).stage is Stage.RESTATE))

    def for_prepared(self) -> Settings:
        """For variants of a Problem that is restated and scaled already."""
        return self.without(*(p for p in self.plugins if self.info(p).stage is not Stage.REDUCE))

    def for_alternatives(self) -> Settings:
        """For a Problem whose costs or bounds will change after it has been transformed."""
        return self.without(*(p for p in self.plugins if not self.info(p).keeps_alternatives))

    def to_dict(self) -> dict[str, Any]:
        """A plain mapping that :func:`resolve` turns back into these settings."""
        given = self.model_dump(mode="json", exclude_unset=True)
        return given | {"plugins": self.plugins}


def as_mapping(raw: Any) -> dict[str, Any]:
    """Read ``true``, or a mapping, as a mapping."""
    if isinstance(raw, Settings):
        return raw.to_dict()
    if as_switch(raw) is True or raw is None:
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
        if isinstance(old, Mapping) and (as_switch(value) is True or isinstance(value, Mapping)):
            value = merge(old, as_mapping(value))
        merged[key] = value
    return merged


def nest(dotted_key: str, value: Any) -> dict[str, Any]:
    """Turn ``a.b`` and a value into ``{a: {b: value}}``."""
    head, _, rest = dotted_key.partition(".")
    return {head: nest(rest, value) if rest else value}
