"""Tags from the name and dimensions of an array of variables or constraints."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.problems.tags import Tag, Tags

TIME_DIMENSIONS = {"snapshot", "time", "timestep", "hour", "t"}
# In order of preference.
CARRIER_DIMENSIONS = ("tech", "technology", "carrier")
NODE_DIMENSIONS = ("node", "bus", "region", "location", "site")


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
    scenario = [d for d in indexes if _is_called(d, "scenario")]
    if time:
        tags = replace(tags, time=_unique(axes.pop(time[0])))
    if scenario:
        tags = replace(tags, scenario=_unique(axes.pop(scenario[0])))
    if axes:
        tags = replace(tags, asset=_joined(list(axes.values())))
    for tag, names in (("carrier", CARRIER_DIMENSIONS), ("node", NODE_DIMENSIONS)):
        if found := [d for name in names for d in axes if _is_called(d, name)]:
            tags = replace(tags, **{tag: _unique(axes[found[0]])})
    return tags


def _is_called(dimension: Hashable, *names: str) -> bool:
    return any(str(dimension).lower() in (name, f"{name}s") for name in names)


def _is_time(dimension: Hashable, index: pd.Index) -> bool:
    named = _is_called(dimension, *TIME_DIMENSIONS)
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
