"""What a row or column means: the knowledge that we have and a solver lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.common.tables import written

UNKNOWN = -1


class Role(StrEnum):
    """The names that the ``role`` tag takes."""

    CAPACITY = "capacity"
    FLOW = "flow"
    STORAGE_LEVEL = "storage_level"
    BUILD_DECISION = "build_decision"
    BALANCE = "balance"
    # A row that sets how much an asset consumes, where that is no constant of the balance.
    DEMAND = "demand"
    # A column that a driver reads or fixes. A transformation may rescale it, but must keep it.
    OBSERVED = "observed"


@dataclass(frozen=True, eq=False)
class Tag:
    """One label for each row or column: ``names[codes]``, with -1 for unknown."""

    codes: NDArray[np.int32]
    names: pd.Index

    @classmethod
    def unknown(cls, size: int) -> Tag:
        return cls(np.broadcast_to(np.int32(UNKNOWN), size), pd.Index([], dtype=object))

    @classmethod
    def of(cls, labels: Iterable[Any]) -> Tag:
        """Encode one label for each element; None means unknown."""
        codes, names = pd.factorize(pd.Series(list(labels), dtype=object))
        return cls(codes.astype(np.int32), names)

    @classmethod
    def concat(cls, parts: Sequence[Tag]) -> Tag:
        """Join tags end to end. Equal names get one code, in order of first appearance."""
        named = [part.names for part in parts if len(part.names)]
        if not named:
            return cls.unknown(sum(len(part.codes) for part in parts))
        names = named[0]
        for other in named[1:]:
            if not (other is names or other.equals(names)):
                names = _flat(names).append(_flat(other)).unique()
        return cls(np.concatenate([part.recoded(names).codes for part in parts]), names)

    @property
    def known(self) -> NDArray[np.bool_]:
        return np.asarray(self.codes != UNKNOWN)

    def recoded(self, names: pd.Index) -> Tag:
        """The same labels as codes into `names`; a label missing there becomes unknown."""
        if not len(self.names) or self.names is names or self.names.equals(names):
            return Tag(self.codes, names)
        lookup = np.append(_flat(names).get_indexer(_flat(self.names)), UNKNOWN)
        return Tag(lookup.astype(np.int32)[self.codes], names)

    def mapped(self, labels: Iterable[Any]) -> Tag:
        """A new tag from one label (or None) for each of this tag's names."""
        per_name = Tag.of([*labels, None])
        return Tag(per_name.codes[self.codes], per_name.names)

    def filled(self, fallback: Tag) -> Tag:
        """This tag, with `fallback` wherever it is unknown."""
        own, other = np.split((both := Tag.concat([self, fallback])).codes, 2)
        return Tag(np.where(own != UNKNOWN, own, other), both.names)

    def isin(self, *names: Any) -> NDArray[np.bool_]:
        return np.append(self.names.isin(names), False)[self.codes]

    def matches(self, pattern: str) -> NDArray[np.bool_]:
        """Where the label equals `pattern`, or fits it as a shell-style pattern."""
        forms = ({written(name), str(name)} for name in self.names)
        hits = [any(f == pattern or fnmatchcase(f, pattern) for f in both) for both in forms]
        return np.array([*hits, False])[self.codes]

    def take(self, index: NDArray[Any] | slice) -> Tag:
        codes = self.codes[index]
        return Tag(codes, self.names) if len(self.names) else Tag.unknown(len(codes))

    def texts(self) -> NDArray[np.object_]:
        """Each label as text; empty where it is unknown."""
        return np.array([*map(written, self.names), ""], dtype=object)[self.codes]

    def label(self, position: int | np.integer[Any]) -> str | None:
        code = self.codes[position]
        return None if code == UNKNOWN else written(self.names[code])


def _flat(names: pd.Index) -> pd.Index:
    return names.to_flat_index().astype(object)


@dataclass(frozen=True, eq=False)
class Tags:
    """Every tag of the rows, or of the columns, of a Problem.

    Attributes
    ----------
    family
        The name of the variable or constraint.
    asset
        The generator, link, bus, or technology at a node.
    time, scenario
        The time step and scenario. Time codes are in the model's order of time.
    quantity
        The unit as an expression in base quantities, such as ``cost/power``.
    role
        One of :class:`Role`.
    carrier, node
        The asset's carrier or technology, and where it stands.
    name
        The element's own name, where a file gives one.
    """

    family: Tag
    asset: Tag
    time: Tag
    scenario: Tag
    quantity: Tag
    role: Tag
    carrier: Tag
    node: Tag
    name: Tag

    @classmethod
    def of(cls, size: int, **known: Tag) -> Tags:
        """Tags for `size` elements, unknown except for those given."""
        return replace(cls(*[Tag.unknown(size)] * len(fields(cls))), **known)

    @classmethod
    def concat(cls, parts: Sequence[Tags]) -> Tags:
        return cls(*(Tag.concat([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.family.codes)

    def take(self, index: NDArray[Any] | slice) -> Tags:
        return Tags(*(getattr(self, f.name).take(index) for f in fields(self)))

    def observing(self, where: NDArray[np.bool_]) -> Tags:
        """These tags, with the observed role on the masked columns."""
        marks = Tag.of([None, Role.OBSERVED.value]).take(where.astype(int))
        return replace(self, role=marks.filled(self.role))

    def groups(self, *by: str) -> NDArray[np.intp]:
        """Number the distinct combinations of the named tags from zero."""
        key = np.zeros(len(self), dtype=np.intp)
        for name in by:
            if len((tag := getattr(self, name)).names):
                key = pd.factorize(key * (len(tag.names) + 1) + tag.codes + 1)[0]
        return key

    def describe(self, position: int | np.integer[Any]) -> str:
        """Name an element for a person: ``Generator-p[Generator solar, 2030-01-01 12:00]``."""
        if name := self.name.label(position):
            return name
        labels = (tag.label(position) for tag in (self.asset, self.scenario, self.time))
        where = ", ".join(label for label in labels if label is not None)
        family = self.family.label(position) or f"#{position}"
        return f"{family}[{where}]" if where else family
