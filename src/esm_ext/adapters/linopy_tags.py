"""Tags for a linopy model, from the names and dimensions of its variables and constraints."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.adapters import pypsa_tags
from esm_ext.tags import Tag, Tags

TIME_DIMENSIONS = {"snapshot", "time", "timestep", "hour", "t"}
SCENARIO_DIMENSIONS = {"scenario"}


def tag_block(name: str, indexes: Mapping[Hashable, pd.Index], active: NDArray[Any]) -> Tags:
    """Tag one variable or constraint; `active` holds the flat positions of its live elements."""
    shape = [len(index) for index in indexes.values()]
    positions = np.unravel_index(active, shape) if shape else ()
    axes = {
        dimension: Tag(position.astype(np.int32), index)
        for (dimension, index), position in zip(indexes.items(), positions, strict=True)
    }
    family = Tag(np.zeros(len(active), dtype=np.int32), pd.Index([name], dtype=object))
    tags = Tags.of(len(active), family=family)
    time = [d for d, index in indexes.items() if _is_time(d, index)]
    scenario = [d for d in indexes if _singular(d) in SCENARIO_DIMENSIONS]
    if time:
        tags = replace(tags, time=_unique(axes.pop(time[0])))
    if scenario:
        tags = replace(tags, scenario=_unique(axes.pop(scenario[0])))
    if axes:
        tags = replace(tags, asset=_joined(list(axes.values())))
    return pypsa_tags.refine(name, tags)


def _singular(dimension: Hashable) -> str:
    return str(dimension).lower().removesuffix("s")


def _is_time(dimension: Hashable, index: pd.Index) -> bool:
    named = _singular(dimension) in TIME_DIMENSIONS
    return named or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _unique(axis: Tag) -> Tag:
    return axis if axis.names.is_unique else axis.mapped(axis.names)


def _joined(axes: list[Tag]) -> Tag:
    """One label for each combination of coordinates that occurs."""
    shape = [len(axis.names) for axis in axes]
    codes, combinations = pd.factorize(np.ravel_multi_index([a.codes for a in axes], shape))
    positions = np.unravel_index(combinations, shape)
    parts = [map(str, axis.names[at]) for axis, at in zip(axes, positions, strict=True)]
    per_combination = Tag.of(" ".join(labels) for labels in zip(*parts, strict=True))
    return per_combination.take(codes)
