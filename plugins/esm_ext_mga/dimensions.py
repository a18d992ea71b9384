"""From the ways in which users name dimensions to a weight for each column."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import (
    Floats,
    Handle,
    ModelError,
    Problem,
    Tag,
    Tags,
    did_you_mean,
    rows_to_bounds,
    weightings_of,
)

logger = logging.getLogger("esm_ext")

GROUPINGS = {"carrier": "carrier", "tech": "carrier", "node": "node"}
SELECTORS = {**GROUPINGS, "asset": "asset", "variable": "family"}


@dataclass(frozen=True, eq=False)
class Dimensions:
    """The coordinates of a solution ``x`` are ``weights @ x + constants``."""

    names: list[str]
    weights: sparse.csr_array
    constants: Floats

    def tags(self, problem: Problem) -> Tags:
        """Those of each one's first term."""
        return problem.columns.take(self.weights.indices[self.weights.indptr[:-1]])

    def signature(self, problem: Problem) -> str:
        """The same for each Problem that has the same variables in the places of their terms."""
        tags = problem.columns.take(np.unique(self.weights.indices))
        parts = (tags.family, tags.asset, tags.time, tags.scenario, tags.name)
        return hashlib.sha256(repr([tag.texts().tolist() for tag in parts]).encode()).hexdigest()

    def by_asset(self, problem: Problem) -> Dimensions:
        """A dimension for each variable that any of these holds."""
        columns = np.unique(self.weights.indices)
        entries = (np.ones(len(columns)), columns, np.arange(len(columns) + 1))
        weights = sparse.csr_array(entries, (len(columns), problem.n_columns))
        names = [problem.columns.describe(column) for column in columns]
        return Dimensions(names, weights, np.zeros(len(columns)))


@dataclass(frozen=True, eq=False)
class Definition:
    """What a result keeps of its model, to find its designs in that model again."""

    dimensions: Dimensions
    signature: str
    constraints: list[str]

    @classmethod
    def of(cls, dimensions: Dimensions, problem: Problem) -> Definition:
        return cls(dimensions, dimensions.signature(problem), constraints_of(problem))

    def dimensions_in(self, problem: Problem) -> Dimensions | None:
        """None if its variables are others, or in another order."""
        weights = self.dimensions.weights
        if weights.indices.max() >= problem.n_columns:
            return None
        entries = (weights.data, weights.indices, weights.indptr)
        resized = sparse.csr_array(entries, (weights.shape[0], problem.n_columns))
        found = replace(self.dimensions, weights=resized)
        return found if found.signature(problem) == self.signature else None


def constraints_of(problem: Problem) -> list[str]:
    family = problem.rows.family
    return [str(name) for name in family.names[np.unique(family.codes[family.known])]]


def name_of(key: Any) -> str:
    """A key such as a period and a carrier, without the names of its types."""
    return ", ".join(map(name_of, key)) if isinstance(key, tuple) else str(key)


def define(handle: Handle, given: Any) -> Dimensions:
    if isinstance(given, str):
        given = _groups(handle, given) if given in GROUPINGS else [given]
    if isinstance(given, list | tuple):
        given = {name_of(name): name for name in given}
    if not isinstance(given, Mapping) or not given:
        raise ModelError(
            "There are no dimensions to explore. Give 'carrier', 'node', a list of carriers, "
            "or a mapping of names to definitions."
        )
    rows, constants = [], []
    names = list(map(name_of, given))
    for name, definition in zip(names, given.values(), strict=True):
        weights, constant = _weights(handle, definition)
        if not np.isfinite(weights).all():
            raise ModelError(f"Dimension {name!r} has a NaN or infinite weight. Correct it.")
        if not weights.any():
            raise ModelError(
                f"Dimension {name!r} is empty: it holds no variable. Only extendable capacities "
                "are variables, so make the assets extendable or leave the dimension out."
            )
        rows.append(sparse.csr_array(weights[None, :]))
        constants.append(constant)
    stacked = sparse.csr_array(sparse.vstack(rows))
    return Dimensions(names, stacked, np.array(constants))


def _groups(handle: Handle, by: str) -> dict[str, Any]:
    """A dimension for each carrier or node that has a capacity which cannot grow for free."""
    problem = rows_to_bounds(handle.problem)[0]
    tag: Tag = getattr(problem.columns, GROUPINGS[by])
    capacities = handle.capacities() & (problem.lower < problem.upper)
    free = capacities & (problem.cost == 0) & np.isinf(problem.upper)
    if left_out := sorted({problem.columns.describe(column) for column in np.flatnonzero(free)}):
        logger.warning("esm-ext: left out, as cost-free and unbounded: %s", ", ".join(left_out))
    counted = capacities & ~free & tag.known
    if not counted.any():
        raise ModelError(
            f"The model has no extendable capacity with a {by}. Define the dimensions yourself."
        )
    return {
        name_of(tag.names[code]): _Columns(_one_quantity(handle, counted & (tag.codes == code)))
        for code in np.unique(tag.codes[counted])
    }


@dataclass(frozen=True, eq=False)
class _Columns:
    mask: NDArray[np.bool_]


def _one_quantity(handle: Handle, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Megawatts and megawatt-hours do not add up, so power is counted where there is any."""
    power = mask & handle.problem.columns.quantity.isin("power")
    return power if power.any() else mask


def _weights(handle: Handle, definition: Any) -> tuple[Floats, float]:
    tags = handle.problem.columns
    if isinstance(definition, _Columns):
        return definition.mask.astype(float), 0.0
    if isinstance(definition, str) and not set(definition) & set("(["):
        variable = (
            tags.family.matches(definition).any() and not tags.carrier.matches(definition).any()
        )
        definition = {"variable" if variable else "carrier": definition}
    if isinstance(definition, Mapping) and definition and set(definition) <= set(SELECTORS):
        return _selected(handle, definition) * weightings_of(handle), 0.0
    return handle.weights(definition)


def _selected(handle: Handle, selector: Mapping[str, Any]) -> NDArray[np.bool_]:
    problem = handle.problem
    named = "variable" in selector
    mask = np.ones(problem.n_columns, dtype=bool) if named else handle.capacities()
    for key, wanted in selector.items():
        tag: Tag = getattr(problem.columns, SELECTORS[key])
        hits = np.zeros(problem.n_columns, dtype=bool)
        for pattern in map(str, wanted if isinstance(wanted, list | tuple) else [wanted]):
            if not (found := tag.matches(pattern)).any():
                advice = did_you_mean(pattern, np.unique(tag.texts()[tag.known]))
                raise ModelError(f"The dimension of {key} {pattern!r} is empty. {advice}")
            hits |= found
        mask = mask & hits
    return mask if named else _one_quantity(handle, mask)
