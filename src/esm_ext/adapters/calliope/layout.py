"""Which elements of a labelled array exist, stored without the dimensions that do not matter."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

Positions = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Points:
    """Some elements, each given by its position along every dimension."""

    size: int
    at: Mapping[Hashable, NDArray[Any]]

    def take(self, index: NDArray[Any]) -> Points:
        return Points(len(index), {dim: values[index] for dim, values in self.at.items()})

    def moved(self, to: Mapping[Hashable, Any]) -> Points:
        changed = {dim: np.broadcast_to(values, self.size) for dim, values in to.items()}
        return Points(self.size, {**self.at, **changed})

    def flat(self, sizes: Mapping[Hashable, int]) -> Positions:
        """Each point's position in a C-ordered array of these dimensions."""
        key = np.zeros(self.size, dtype=np.intp)
        for dim, size in sizes.items():
            if size > 1:
                key *= size
                key += self.at[dim]
        return key

    def gather(self, array: xr.DataArray) -> NDArray[Any]:
        values = array.values[tuple(self.at[dim] for dim in array.dims)]
        return np.broadcast_to(values, self.size)


@dataclass(frozen=True, eq=False)
class Layout:
    """The live elements of an array, numbered from zero.

    `mask` has length one along each dimension on which being live does not depend. That is
    nearly always time, so a layout is thousands of times smaller than its array.
    """

    indexes: Mapping[Hashable, pd.Index]
    mask: NDArray[np.bool_]

    @classmethod
    def of(cls, where: xr.DataArray, indexes: Mapping[Hashable, pd.Index]) -> Layout:
        """From a mask, which holds for an element if it does anywhere on its other dimensions."""
        variable = where.variable
        if extra := [dim for dim in variable.dims if dim not in indexes]:
            variable = variable.any(extra)
        return cls._compact(indexes, variable.set_dims(list(indexes)).values.astype(bool))

    @classmethod
    def _compact(cls, indexes: Mapping[Hashable, pd.Index], mask: NDArray[np.bool_]) -> Layout:
        for axis in np.argsort(mask.shape)[::-1]:
            if (mask == (first := mask.take([0], axis))).all():
                mask = first
        return cls(indexes, mask)

    @classmethod
    def union(cls, layouts: Iterable[Layout], indexes: Mapping[Hashable, pd.Index]) -> Layout:
        mask = np.zeros([1] * len(indexes), dtype=bool)
        for layout in layouts:
            mask = mask | layout.mask
        return cls._compact(indexes, np.asarray(mask))

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: len(index) for dim, index in self.indexes.items()}

    @cached_property
    def _masked(self) -> dict[Hashable, int]:
        return {
            dim: size for dim, size in zip(self.sizes, self.mask.shape, strict=True) if size > 1
        }

    @cached_property
    def _whole(self) -> dict[Hashable, int]:
        return {dim: size for dim, size in self.sizes.items() if dim not in self._masked}

    @cached_property
    def size(self) -> int:
        return int(self.mask.sum()) * math.prod(self._whole.values())

    def points(self) -> Points:
        live, inner = np.flatnonzero(self.mask), math.prod(self._whole.values())
        outer_at = _unravelled(live, self._masked)
        inner_at = _unravelled(np.arange(inner), self._whole)
        at = {dim: np.repeat(values, inner) for dim, values in outer_at.items()}
        at |= {dim: np.tile(values, len(live)) for dim, values in inner_at.items()}
        return Points(self.size, at)

    def locate(self, points: Points) -> Positions:
        """The number of each point; -1 where it is not live."""
        mask = self.mask.ravel()
        rank = np.where(mask, np.cumsum(mask) - 1, -1)[points.flat(self._masked)]
        number = rank * math.prod(self._whole.values()) + points.flat(self._whole)
        return np.where(rank >= 0, number, -1)

    def flat_positions(self) -> Positions:
        return self.points().flat(self.sizes)

    def dense(self, values: Any, dtype: Any = float) -> xr.DataArray:
        """A full array of one value for each live element, and NaN for the others."""
        array = np.full(tuple(self.sizes.values()), np.nan, dtype=dtype)
        array.reshape(-1)[self.flat_positions()] = values
        return self._labelled(array)

    def presence(self) -> xr.DataArray:
        """One where live and NaN elsewhere, as a view that takes no more memory than the mask."""
        marks = np.where(self.mask, np.float32(1), np.float32(np.nan))
        return self._labelled(np.broadcast_to(marks, tuple(self.sizes.values())))

    def _labelled(self, array: NDArray[Any]) -> xr.DataArray:
        return xr.DataArray(array, dims=list(self.indexes), coords=dict(self.indexes))


def _unravelled(flat: Positions, sizes: Mapping[Hashable, int]) -> dict[Hashable, NDArray[Any]]:
    parts = np.unravel_index(flat, tuple(sizes.values())) if sizes else ()
    return {dim: part.astype(np.int32) for dim, part in zip(sizes, parts, strict=True)}
