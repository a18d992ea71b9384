"""Solving the independent parts of an LP, such as time steps without storage, one by one."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import Method, Problem, Solution, Solver, column_lengths, independent_parts

# Parts are bundled to about this many non-zeros: enough to pay for setting a solver up.
BUNDLE_NONZEROS = 10_000
LARGEST_PART = 2 * BUNDLE_NONZEROS


@dataclass(frozen=True, eq=False)
class Bundles:
    """The bundle of each row and column, and how many independent parts they hold."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    parts: int


def bundles(problem: Problem) -> Bundles | None:
    """None if one part holds most of the Problem, or is so large that the barrier is sooner."""
    row_part, column_part = independent_parts(problem)
    count = max(row_part.max(initial=0), column_part.max(initial=0)) + 1
    sizes = np.bincount(column_part, column_lengths(problem), count)
    if sizes.max() > min(sizes.sum() / 2, LARGEST_PART):
        return None
    # A part without non-zeros joins the bundle before it, so that no bundle is empty.
    bundle = np.unique(
        np.maximum(np.cumsum(sizes), sizes[sizes > 0][0]) // BUNDLE_NONZEROS, return_inverse=True
    )[1]
    return Bundles(bundle[row_part], bundle[column_part], int(np.count_nonzero(sizes)))


def solve_in_parts(problem: Problem, split: Bundles, solver: Solver) -> Iterator[Solution]:
    rows, columns = np.argsort(split.rows, kind="stable"), np.argsort(split.columns, kind="stable")
    ordered = problem.select(rows, columns).replace(offset=0.0)
    edges = np.arange(split.columns.max() + 2)
    row_edges = np.searchsorted(split.rows[rows], edges)
    column_edges = np.searchsorted(split.columns[columns], edges)
    single = solver.quiet().with_options({"threads": 1})

    def solve(at: int) -> Solution:
        part = ordered.select(slice(*row_edges[at : at + 2]), slice(*column_edges[at : at + 2]))
        return single.solve(part, Method("simplex"))

    with ThreadPoolExecutor(solver.cores) as pool:
        solved = list(pool.map(solve, edges[:-1]))
    method = f"simplex on {split.parts} independent parts"
    if failed := [part for part in solved if not part.is_optimal]:
        yield Solution(failed[0].status, method=method)
        return
    primal, duals = np.empty(problem.n_columns), np.empty(problem.n_rows)
    primal[columns] = np.concatenate([part.primal for part in solved])
    duals[rows] = np.concatenate([part.duals for part in solved])
    yield solved[0].replace(
        objective=problem.objective(primal),
        primal=primal,
        duals=duals,
        reduced_costs=problem.reduced_costs(duals),
        method=method,
        iterations=(pivots := sum(part.iterations for part in solved)),
        cold_pivots=pivots,
    )
