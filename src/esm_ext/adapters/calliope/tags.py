"""Quantities and roles from Calliope's math."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from esm_ext.adapters.dimension_tags import tag_block
from esm_ext.problems.tags import Role, Tags

PURE_NUMBERS = {"integer", "unitless", "unit", "1"}
_WORD = r"(?:\\text\{)?(\w+)\}?"
_PLAIN = re.compile(rf"\$?{_WORD}\$?\.?")
_FRACTION = re.compile(rf"\$\\frac\{{{_WORD}\}}\{{{_WORD}\}}\$\.?")


def quantity_of(unit: str | None) -> str | None:
    """Read a unit of the math files, a word or a LaTeX fraction of two; None for any other."""
    text = (unit or "").strip()
    if not (match := _PLAIN.fullmatch(text) or _FRACTION.fullmatch(text)):
        return None
    words = ["1" if word in PURE_NUMBERS else word for word in match.groups()]
    return "/".join(words) if all(word == "1" or word.isidentifier() for word in words) else None


def tag_component(
    name: str, definition: Any, indexes: Mapping[Hashable, pd.Index], active: NDArray[Any]
) -> Tags:
    """Tag a variable or constraint; `active` holds the flat positions of its live elements."""
    tags = tag_block(name, indexes, active)
    quantity = quantity_of(getattr(definition, "unit", None))
    role = None
    if (domain := getattr(definition, "domain", None)) is None:
        role = {"system_balance": Role.BALANCE, "balance_demand": Role.DEMAND}.get(name)
    elif len(tags.time.names):
        stored = name.startswith("storage")
        role = None if domain == "integer" else Role.STORAGE_LEVEL if stored else Role.FLOW
    elif domain == "integer":
        role = Role.BUILD_DECISION
    elif name.endswith("_cap") or name == "area_use":
        role = Role.CAPACITY
    return replace(
        tags,
        quantity=tags.family.mapped([quantity]),
        role=tags.family.mapped([role and role.value]),
    )
