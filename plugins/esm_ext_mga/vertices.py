"""Which other directions a vertex is optimal for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from esm_ext.api import Floats, HighsSession
from esm_ext_mga.space import Space

# A reduced cost this small beside the direction's largest counts as zero.
OPTIMALITY = 1e-9


def optimal_here(
    space: Space, session: HighsSession, x: Floats, directions: Floats
) -> Iterator[tuple[int, Floats]]:
    """The directions whose optimum is the session's vertex, and the duals that show it.

    Reduced costs are linear in the costs, so one basis solve for each dimension gives them for
    every direction.
    """
    p = space.problem
    per_dimension = []
    for axis in np.eye(len(space.columns)):
        cost = space.cost_of(axis)
        duals = session.duals_for(cost)
        if duals is None:
            return
        per_dimension.append(np.append(cost - p.matrix.T @ duals, duals))
    reduced = np.transpose(per_dimension)
    values = np.append(x, p.matrix @ x)
    lower, upper = np.append(p.lower, p.row_lower), np.append(p.upper, p.row_upper)
    priced = reduced.any(axis=1) & (lower < upper)
    rates = reduced[priced] @ directions.T
    rates /= np.maximum(np.abs(rates).max(axis=0, initial=0.0), 1e-300)
    above, below = (values - lower)[priced, None], (upper - values)[priced, None]
    # A variable rests on its nearer bound and can only leave it; a free one can go either way.
    can_rise, can_fall = above <= below, below <= above
    improves = (can_rise & (rates < -OPTIMALITY)) | (can_fall & (rates > OPTIMALITY))
    for at in np.flatnonzero(~improves.any(axis=0)):
        yield int(at), reduced[p.n_columns :] @ directions[at]
