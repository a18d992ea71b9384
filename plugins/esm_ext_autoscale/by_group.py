"""A factor for each group of rows or columns, by robust least squares on log magnitudes."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from esm_ext.api import Floats, Problem, column_lengths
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


def fit_groups(problem: Problem, *, by_asset: bool) -> Scaling:
    """Choose factors that bring the values, and the duals, of the optimum near one."""
    rows, columns = groups(problem, by_asset=by_asset)
    one, objective = 0, 1
    rows = rows + 2
    columns = np.where(problem.integer, one, columns + rows.max(initial=objective) + 1)
    # A capacity's cost is earned back over all its rows, so each dual is only a share of it.
    shared = problem.replace(cost=problem.cost / np.maximum(column_lengths(problem), 1))
    count = max(rows.max(initial=objective), columns.max(initial=objective)) + 1
    fitted = _fit(blocks(shared, rows, columns, objective, one), int(count))
    exponents = np.round(fitted).astype(np.int32)
    return Scaling(exponents[rows], exponents[columns], int(exponents[objective]))


def _fit(found: Blocks, count: int) -> Floats:
    """Minimise the scaled blocks' distance from one, with the exponent of group 0 held at zero."""
    identity = sparse.eye_array(count, format="csr")
    incidence = (identity[found.numerator] - identity[found.denominator])[:, 1:]
    in_matrix = (found.numerator > 1) & (found.denominator > 0)
    importance = np.where(in_matrix, 1.0, RIM_WEIGHT)
    weights, exponents = importance, np.zeros(count - 1)
    for _ in range(REWEIGHTINGS):
        weighted = sparse.csr_array(incidence.T @ sparse.diags_array(weights))
        normal = sparse.csc_array(weighted @ incidence + RIDGE * identity[1:, 1:])
        factor = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        exponents = factor.solve(-(weighted @ found.mean))
        weights = importance / (1 + ((incidence @ exponents + found.mean) / OUTLIER_DISTANCE) ** 2)
    return np.append(0.0, exponents)
