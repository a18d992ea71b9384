"""A factor for each group of rows or columns, by robust least squares on log magnitudes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from esm_ext.api import Floats, Problem, column_lengths, diagonal
from esm_ext_autoscale.blocks import Blocks, blocks
from esm_ext_autoscale.inference import groups
from esm_ext_autoscale.scaling import Scaling

# A block this many powers of two from the fit counts half: dummy costs and big-Ms pull little.
OUTLIER_DISTANCE = 3.0
REWEIGHTINGS = 6
# Costs and bounds only anchor the fit. A penalty cost must not distort its column's coefficients.
RIM_WEIGHT = 0.1
# Keeps groups that no number ties to anything at a factor of one.
RIDGE = 1e-9
# A maximum this many powers of two above the demands, or a cost above the others, is a dummy.
DUMMY_MAXIMUM, DUMMY_COST = 13, 20
ONE, OBJECTIVE = 0, 1


def fit_groups(problem: Problem, *, by_asset: bool, dummies: bool = False) -> Scaling:
    """Choose factors that bring the values, and the duals, of the optimum near one.

    Unless `dummies` is set, maxima and costs that are too large to matter have no say.
    """
    rows, columns = groups(problem, by_asset=by_asset)
    rows = rows + 2
    columns = np.where(problem.integer, ONE, columns + rows.max(initial=OBJECTIVE) + 1)
    # A capacity's cost is earned back over all its rows, so each dual is only a fraction of it.
    shared = problem.replace(cost=problem.cost / np.maximum(column_lengths(problem), 1))
    count = max(rows.max(initial=OBJECTIVE), columns.max(initial=OBJECTIVE)) + 1
    if not dummies:
        # What rounding leaves on the right of a row without terms must not be scaled up to one.
        empty = np.diff(problem.matrix.indptr) == 0
        sides = {
            side: np.where(empty, 0.0, getattr(problem, side))
            for side in ("row_lower", "row_upper")
        }
        shared = shared.replace(**sides, matrix=_without_remnants(problem, columns))
    found = blocks(shared, rows, columns, OBJECTIVE, ONE)
    if not dummies:
        firm = blocks(_without_maxima(shared), rows, columns, OBJECTIVE, ONE)
        found = found.take(~_are_dummies(found, firm, int(count)))
    exponents = np.round(_fit(found, int(count))).astype(np.int32)
    return Scaling(exponents[rows], exponents[columns], int(exponents[OBJECTIVE]))


def _without_remnants(p: Problem, groups: NDArray[np.intp]) -> sparse.csr_array:
    """Of neighbouring terms of one group, only the largest says how large their row is.

    A store that loses nearly all within a time step would otherwise get a far too large unit.
    """
    m, count = p.matrix, np.int64(groups.max(initial=0) + 1)
    keys = p.entry_rows() * count + groups[m.indices]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    largest = np.maximum.reduceat(np.abs(m.data), starts).repeat(np.diff(starts, append=m.nnz))
    return sparse.csr_array((largest, m.indices, m.indptr), m.shape)


def _without_maxima(p: Problem) -> Problem:
    """Only the bounds that keep a value away from zero, such as demands."""
    return p.replace(
        lower=np.maximum(p.lower, 0.0),
        upper=np.minimum(p.upper, 0.0),
        row_lower=np.maximum(p.row_lower, 0.0),
        row_upper=np.minimum(p.row_upper, 0.0),
    )


def _are_dummies(found: Blocks, firm: Blocks, count: int) -> NDArray[np.bool_]:
    """Judged by a fit to the firm numbers alone, so that dummies cannot win by being many."""
    exponents = _fit(firm.take(firm.numerator != OBJECTIVE), count, rounds=2)
    sizes = found.mean + exponents[found.numerator] - exponents[found.denominator]
    is_cost, demands = found.numerator == OBJECTIVE, firm.numerator[firm.denominator == ONE]
    # Where no demand reaches a group, its maxima are all that tells its size.
    inner = firm.take((firm.numerator != OBJECTIVE) & (firm.denominator != ONE))
    links = sparse.csr_array(
        (np.ones(len(inner.mean)), (inner.numerator, inner.denominator)), shape=(count, count)
    )
    part = connected_components(links, directed=False)[1]
    is_maximum = (found.denominator == ONE) & ~is_cost & ~np.isin(found.numerator, demands)
    is_maximum &= np.isin(part[found.numerator], part[demands])
    levels = np.unique(np.round(sizes[is_cost]))
    usual_cost = levels[(len(levels) - 1) // 3] if len(levels) else 0.0
    return np.where(is_cost, sizes > usual_cost + DUMMY_COST, is_maximum & (sizes > DUMMY_MAXIMUM))


def _fit(found: Blocks, count: int, rounds: int = REWEIGHTINGS) -> Floats:
    """Minimise the scaled blocks' distance from one, with the exponent of group 0 held at zero."""
    identity = diagonal(np.ones(count))
    incidence = (identity[found.numerator] - identity[found.denominator])[:, 1:]
    in_matrix = (found.numerator > 1) & (found.denominator > 0)
    importance = np.where(in_matrix, 1.0, RIM_WEIGHT)
    weights, exponents = importance, np.zeros(count - 1)
    for _ in range(rounds):
        weighted = sparse.csr_array(incidence.T @ diagonal(weights))
        normal = sparse.csc_array(weighted @ incidence + RIDGE * identity[1:, 1:])
        factor = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        exponents = factor.solve(-(weighted @ found.mean))
        weights = importance / (1 + ((incidence @ exponents + found.mean) / OUTLIER_DISTANCE) ** 2)
    return np.append(0.0, exponents)
