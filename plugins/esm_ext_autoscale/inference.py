"""Groups and quantity types for rows and columns whose adapter did not give any."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from esm_ext.api import Problem, SettingsError, Tag, Tags, did_you_mean
from esm_ext_autoscale.blocks import Groups

# With more inferred types than this the integer program would be slow; the rarest share one.
MOST_INFERRED = 8


def groups(problem: Problem, *, by_asset: bool) -> tuple[Groups, Groups]:
    """Group rows and columns by their tags, and by their place in the matrix if these are few."""
    keys = ("family", "quantity", "asset") if by_asset else ("family", "quantity")
    tagged = problem.rows.groups(*keys), problem.columns.groups(*keys)
    bare = [~tags.family.known | tags.name.known for tags in (problem.rows, problem.columns)]
    if not any(mask.any() for mask in bare):
        return tagged
    rows, columns = (
        _classes(group, np.where(mask, shape, -1))
        for mask, group, shape in zip(bare, tagged, _shapes(problem), strict=True)
    )
    return rows, columns


def _shapes(problem: Problem) -> tuple[Groups, Groups]:
    """Classes of rows and columns that look alike, and whose neighbours do."""
    p = problem
    signs = p.matrix.sign().astype(np.int64)
    pattern = abs(signs) * 3 + signs
    rows = _classes(np.sign(p.row_lower), np.sign(p.row_upper), p.row_lower == p.row_upper)
    columns = _classes(np.sign(p.cost), np.isfinite(p.lower), np.isfinite(p.upper), p.integer)
    for _ in range(2):
        # Sums of hashes tell multisets of neighbours apart; their overflow does no harm.
        rows, columns = (
            _classes(rows, pattern @ pd.util.hash_array(columns).view(np.int64)),
            _classes(columns, pattern.T @ pd.util.hash_array(rows).view(np.int64)),
        )
    return rows, columns


def _classes(*features: NDArray[Any]) -> Groups:
    key = np.zeros(len(features[0]), dtype=np.intp)
    for feature in features:
        codes, values = pd.factorize(feature)
        key = pd.factorize(key * len(values) + codes)[0]
    return key


def with_quantities(problem: Problem, declared: Mapping[str, str]) -> Problem:
    """Give every row and column a quantity: declared, else the adapter's, else inferred.

    A coefficient of one adds like to like, so a type spreads along such coefficients from the
    nearest group that has one. Groups that none reaches become new base quantities.
    """
    p = _declare(problem, declared)
    rows, columns = groups(p, by_asset=True)
    columns = columns + rows.max(initial=-1) + 1
    member = np.append(rows, columns)
    count = int(member.max(initial=-1)) + 1
    given = Tag.concat([p.rows.quantity, p.columns.quantity])
    types = np.full(count, None, dtype=object)
    types[member[given.known]] = given.names.to_numpy()[given.codes[given.known]]

    ends = (rows[p.entry_rows()], columns[p.matrix.indices])
    votes = np.where(np.abs(p.matrix.data) == 1, 1.0, -1.0)
    alike = sparse.csr_array((votes, ends), shape=(count, count)) > 0
    if (known := np.flatnonzero(pd.notna(types))).size:
        options = {"unweighted": True, "min_only": True, "return_predecessors": True}
        source = dijkstra(alike, directed=False, indices=known, **options)[2]
        types[source >= 0] = types[source[source >= 0]]
    if (left := pd.isna(types)).any():
        part = connected_components(alike, directed=False)[1]
        sizes = np.bincount(part[member], weights=left[member])
        rank = np.argsort(np.argsort(-sizes, kind="stable"))[part[left]]
        types[left] = [f"inferred_{min(number + 1, MOST_INFERRED)}" for number in rank]
    by_group = Tag.of(types)
    return p.replace(
        rows=replace(p.rows, quantity=by_group.take(rows)),
        columns=replace(p.columns, quantity=by_group.take(columns)),
    )


def _declare(problem: Problem, declared: Mapping[str, str]) -> Problem:
    rows, columns = problem.rows, problem.columns
    for pattern, unit in declared.items():
        names = [*rows.family.names, *columns.family.names]
        if not Tag.of(names).matches(pattern).any():
            raise SettingsError(
                f"autoscale.quantities: no variable or constraint is named {pattern!r}. "
                + did_you_mean(pattern, map(str, names))
            )
        rows, columns = (_set(t, t.family.matches(pattern), unit) for t in (rows, columns))
    # Whole numbers are counts, which no factor may touch.
    return problem.replace(rows=rows, columns=_set(columns, problem.integer, "1"))


def _set(tags: Tags, where: NDArray[np.bool_], unit: str) -> Tags:
    chosen = Tag.of([None, unit]).take(where.astype(int))
    return replace(tags, quantity=chosen.filled(tags.quantity))
