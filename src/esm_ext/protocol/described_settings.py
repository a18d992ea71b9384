"""Every setting with its default and its meaning, which is the docstring under its field."""

from __future__ import annotations

import ast
import inspect
import textwrap
from itertools import pairwise
from typing import Any

from esm_ext.protocol.offers import PluginSettings
from esm_ext.protocol.registry import registry
from esm_ext.protocol.settings import Settings


def described_settings() -> dict[str, list[dict[str, str]]]:
    """By plugin, after the general ones under an empty name."""
    models = {"": Settings} | {name: i.settings for name, i in sorted(registry().infos.items())}
    return {name: _rows(f"{name}." * bool(name), model) for name, model in models.items()}


def _rows(prefix: str, model: type[PluginSettings]) -> list[dict[str, str]]:
    meanings = _docstrings(model)
    return [
        {"setting": prefix + name, "default": _as_yaml(field.default)}
        | {"meaning": field.description or meanings.get(name, "")}
        for name, field in model.model_fields.items()
    ]


def _docstrings(model: type) -> dict[str, str]:
    """pydantic could read them too, but would then do so in every solve."""
    try:
        definition: Any = ast.parse(textwrap.dedent(inspect.getsource(model))).body[0]
    except (OSError, TypeError):
        return {}
    return {
        ast.unparse(field.target): " ".join(str(below.value.value).replace("``", "`").split())
        for field, below in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(below, ast.Expr)
        and isinstance(below.value, ast.Constant)
    }


def _as_yaml(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_as_yaml, value))
    if isinstance(value, bool | float):
        return f"{value:g}" if isinstance(value, float) else str(value).lower()
    return "" if value in (None, {}) else str(value)
