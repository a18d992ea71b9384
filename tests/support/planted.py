"""Random LPs and QPs, shaped like energy models or like nothing, around a planted optimum."""

import numpy as np
import pandas as pd
from scipy import sparse

from esm_ext.api import Problem, Tag, Tags

KINDS = ["plain", "degenerate", "rank-deficient", "free", "infeasible", "unbounded"]


def _pattern(rng, steps):
    """Rows within a step and across two, limits by capacities, and rows over all steps."""
    per_step, capacities = rng.integers(2, 7), rng.integers(0, 4)
    local = steps * per_step
    rows, times = [], []
    for step in range(steps):
        own = step * per_step + np.arange(per_step)
        for _ in range(rng.integers(1, per_step)):
            before = [(own[0] - 1) % local] * (rng.random() < 0.4)
            linked = [local + rng.integers(capacities)] if capacities and rng.random() < 0.2 else []
            rows.append({*rng.choice(own, rng.integers(1, 4)), *before, *linked})
        rows += [{c, local + rng.integers(capacities)} for c in own[: 2 * bool(capacities)]]
        times += [step] * (len(rows) - len(times))
    rows += [set(np.flatnonzero(rng.random(local + capacities) < 0.5)) for _ in range(2)]
    matrix = np.zeros((len(rows), local + capacities))
    for at, columns in enumerate(rows):
        matrix[at, list(columns)] = rng.choice([-2, -1, -0.9, 0.5, 1, 1], len(columns))
    column_times = np.r_[np.arange(local) // per_step, [-1] * capacities]
    return matrix, np.r_[times, -1, -1], column_times


def _sides(rng, values, kind, *, equal, free):
    """Bounds around these values, and multipliers that make them optimal."""
    count = len(values)
    place = rng.choice(4, count, p=[equal, (1 - equal) * 0.3, (1 - equal) * 0.2, (1 - equal) * 0.5])
    below, above = (rng.choice([0.5, 3, 40, np.inf], count) for _ in range(2))
    unbound = (place == 3) & (rng.random(count) < free)
    below[unbound] = above[unbound] = np.inf
    below[place <= 1] = above[(place == 0) | (place == 2)] = 0
    signs = np.choose(place, [rng.choice([-1, 1], count), 1, -1, 0])
    if kind == "degenerate":
        signs *= rng.random(count) < 0.6
    return values - below, values + above, signs * rng.uniform(0.1, 5, count)


def planted(seed, kind="plain", *, quadratic=False):
    """A Problem, and its optimal objective if it has one."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, 60)
    matrix, row_times, column_times = _pattern(rng, steps)
    if kind == "rank-deficient":
        first, second = rng.integers(len(matrix), size=(2, len(matrix) // 3 + 1))
        matrix = np.vstack([matrix, matrix[first] - 2 * matrix[np.maximum(first - 1, 0)]])
        matrix[:, second % matrix.shape[1]] = matrix[:, second % matrix.shape[1] - 1]
        row_times = np.append(row_times, row_times[first])
    x = rng.integers(0, 9, matrix.shape[1]) / 2
    lower, upper, reduced = _sides(rng, x, kind, equal=0.02, free=0.8 * (kind == "free"))
    row_lower, row_upper, duals = _sides(rng, matrix @ x, kind, equal=0.45, free=0)
    curvature = quadratic * rng.uniform(0.1, 3, len(x)) * (rng.random(len(x)) < 0.4)
    curvature[0] = float(quadratic)
    tags = {
        name: Tags.of(len(times), time=Tag(times.astype(np.int32), pd.RangeIndex(steps)))
        for name, times in (("rows", row_times), ("columns", column_times))
        if seed % 3
    }
    sign = rng.choice([1, 1, -1])
    problem = Problem.from_arrays(
        matrix,
        sign * (matrix.T @ duals + reduced - curvature * x),
        lower=lower,
        upper=upper,
        row_lower=row_lower,
        row_upper=row_upper,
        quadratic=sign * curvature,
        sense="min" if sign > 0 else "max",
        **tags,
    )
    if kind == "infeasible":
        # A sum of rows that are bounded above, asked to exceed the sum of their bounds.
        problem = problem.with_rows([np.ones(len(x))], -np.inf, x.sum(), "cap")
        weights = np.isfinite(problem.row_upper) * (rng.random(problem.n_rows) < 0.1)
        weights[-1] = 1
        least = problem.row_upper[weights].sum() + rng.uniform(0.1, 3)
        return problem.with_rows([weights @ problem.matrix], least, np.inf, "beyond"), None
    if kind == "unbounded":
        column = sparse.csr_array(matrix[:, [rng.integers(len(x))]])
        both = sparse.hstack([column, -column])
        return problem.with_columns(both, [sign, -1.5 * sign], 0, np.inf, "ray"), None
    return problem, problem.objective(x)
