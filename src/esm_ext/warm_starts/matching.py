"""Finding the rows or columns of one Problem in another, by their assets and time steps."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.common.tables import written
from esm_ext.problems.tags import UNKNOWN, Tag, Tags

# Together these tell an element from all others.
LABELS = ("family", "asset", "scenario", "name", "time")


def labels_of(tags: Tags) -> Tags:
    return Tags.of(len(tags), **{label: getattr(tags, label) for label in LABELS})


def are_alike(tags: Tags, others: Tags) -> bool:
    """Whether they are the same elements in the same order, though perhaps at other times."""
    for label in LABELS:
        own, other = getattr(tags, label), getattr(others, label)
        has_names = (
            len(own.names) == len(other.names) if label == "time" else own.names.equals(other.names)
        )
        if not (has_names and np.array_equal(own.codes, other.codes)):
            return False
    return True


def positions_in(earlier: Tags, tags: Tags) -> NDArray[np.intp]:
    """Where each element stood in `earlier`, or -1. Several time steps may stand for one there."""
    if are_alike(tags, earlier):
        return np.arange(len(tags))
    keys = np.concatenate([_repeats(earlier), _repeats(tags)])
    for label in LABELS:
        old, new = getattr(earlier, label), getattr(tags, label)
        names = _texts(old), _texts(new)
        lookup = _steps_in(*names) if label == "time" else _names_in(*names)
        # A name that is new gets a code of its own, so that it does not pass for no name.
        codes = np.append(np.where(lookup < 0, len(old.names), lookup), UNKNOWN)[new.codes]
        keys = pd.factorize(keys * (len(old.names) + 2) + np.append(old.codes, codes) + 1)[0]
    return _found_among_the_first(keys, len(earlier))


def _repeats(tags: Tags) -> NDArray[np.int64]:
    """Elements with equal labels, as in a Problem without tags, are told apart by their order."""
    groups = tags.groups(*LABELS)
    if groups.max(initial=-1) + 1 == len(groups):
        return np.zeros(len(groups), np.int64)
    return np.asarray(pd.Series(groups).groupby(groups).cumcount(), np.int64)


def _texts(tag: Tag) -> pd.Index:
    return pd.Index(list(map(written, tag.names)), dtype=object)


def _names_in(old: pd.Index, new: pd.Index) -> NDArray[np.intp]:
    return _found_among_the_first(pd.factorize(old.append(new))[0], len(old))


def _found_among_the_first(codes: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """For each of the later codes, where it stands among the first `count`, or -1."""
    positions = np.full(len(codes), -1)
    positions[codes[:count]] = np.arange(count)
    return np.asarray(positions[codes[count:]])


def _steps_in(old: pd.Index, new: pd.Index) -> NDArray[np.intp]:
    """By name; or by date within the same span; or else by how far into its span a step lies."""
    if (by_name := _names_in(old, new)).min(initial=0) >= 0 or not len(old):
        return by_name
    if old[0] == new[0] and old.is_monotonic_increasing and new.is_monotonic_increasing:
        return np.asarray(old.searchsorted(new, "right") - 1)
    return np.arange(len(new)) * len(old) // len(new)
