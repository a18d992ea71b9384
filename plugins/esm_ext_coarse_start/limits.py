"""Annual limits, such as an emission cap or a budget, turned into prices for a while.

Such a row makes every pivot dense, and estimated capacities may not be able to meet it. So it
gets a free column at the estimated price, until the basis is nearly optimal.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from esm_ext.api import Estimate, Floats, Problem, Solution, Solver, simplex_in_a_box

FAMILY = "coarse_start-excess"


def with_priced_limits(problem: Problem, limits: NDArray[np.intp], prices: Floats) -> Problem:
    """Append a free column to each annual limit, which costs the row's entry in `prices`."""
    side = problem.sign * np.where(np.isinf(problem.row_upper[limits]), 1.0, -1.0)
    cost = side * np.maximum(side * prices[limits], 0.0)
    entries = (np.ones(len(limits)), (limits, np.arange(len(limits))))
    excess = sparse.csr_array(entries, shape=(problem.n_rows, len(limits)))
    return problem.with_columns(excess, cost, -np.inf, np.inf, FAMILY)


def finish_aggregated(
    problem: Problem, limits: NDArray[np.intp], estimate: Estimate, prices: Floats, solver: Solver
) -> Iterator[Solution]:
    """Yield answers from the box, which starts with the annual limits at these `prices`."""
    priced, count = with_priced_limits(problem, limits, prices), problem.n_columns
    estimate = replace(estimate, primal=np.pad(estimate.primal, (0, priced.n_columns - count)))
    for solution in simplex_in_a_box(priced, estimate, solver, range(count, priced.n_columns)):
        primal, reduced = (
            None if values is None else values[:count]
            for values in (solution.primal, solution.reduced_costs)
        )
        yield solution.replace(primal=primal, reduced_costs=reduced)
