"""Units in which typical values are one, and a centred first point in those units."""

from __future__ import annotations

import numpy as np

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.interface import ArrayProblem
from esm_ext.barrier.jit.kernels import Floats
from esm_ext.barrier.linalg.vectors import Point
from esm_ext.barrier.standard_form import StandardForm


def _typical(*candidates: Floats) -> float:
    """The median magnitude in the first set that has any, as a power of two.

    Equal values count once, or a penalty on every node and hour would outvote the real costs.
    """
    for values in candidates:
        if (sized := np.abs(values[np.isfinite(values) & (values != 0)])).size:
            return float(2 ** np.round(np.log2(np.median(np.unique(sized)))))
    return 1.0


def normalised(p: ArrayProblem) -> tuple[ArrayProblem, float, float]:
    """The ArrayProblem in new units, and the old size of a unit of value and of price."""
    # Demands say how large the flows are. A maximum may be any large number.
    demands = np.r_[p.row_lower[p.row_lower > 0], p.row_upper[p.row_upper < 0]]
    known = np.zeros(0) if p.guess is None else p.guess
    value = _typical(known, demands, np.r_[p.row_lower, p.row_upper, p.lower, p.upper])
    # A capacity earns its cost over all its rows, and they bind only at times.
    lengths = np.maximum(np.bincount(p.matrix.indices, minlength=len(p.cost)), 1)
    price = _typical(p.cost / lengths, p.curvature * value)
    if p.cost[p.linking].any():
        price = max(price, _typical((p.cost / lengths)[p.linking]))
    bounds = {
        name: getattr(p, name) / value for name in ("lower", "upper", "row_lower", "row_upper")
    }
    scaled = p._replace(cost=p.cost / price, curvature=p.curvature * value / price, **bounds)
    if p.guess is not None:
        scaled = scaled._replace(guess=p.guess / value)
    return scaled, value, price


def place(form: StandardForm, p: Point, guess: Floats | None, *, far: bool) -> None:
    """Start well inside every limit, with all products equal, and ignore the equalities.

    Each column is placed by its own numbers alone, so that neither a bound of 1e10 nor a penalty
    cost pushes the others away, as they do in Mehrotra's start. A run jams if its values or
    prices must grow far beyond their start; a `far` one lies above the highest cost.
    """
    c, n = form.columns, form.n_nodes
    value, price = tuned.START_MARGIN, tuned.START_MARGIN
    if far:
        costs = np.abs(np.r_[c.cost, form.constant[form.sign < 0]])
        value, price = (
            tuned.FAR_START * tuned.START_MARGIN,
            tuned.START_MARGIN * max(tuned.FAR_START, costs.max()),
        )
    product = value * price
    column = form.limit_columns()
    tied = (c.capacity_term != 0) & (c.side != 0)
    count = np.bincount(c.capacity[tied], minlength=n)
    offered = np.bincount(c.capacity[tied], -c.capacity_term[tied], n)
    p.v[:n] = np.divide(2 * value * count, offered, out=np.zeros(n), where=offered > 0)
    wanted = np.zeros(len(c.cost))
    if guess is not None:
        wanted = np.append(guess, 0.0)[form.column_origin]
    low, high = form.bounds_at(p.v)
    reach = product / (price + np.abs(c.cost))
    if guess is not None and not far:
        reach = np.minimum(reach, tuned.GUESS_SLACK)
    p.x[:] = np.clip(wanted, low + reach, high - reach)
    narrow = high - low < 2 * reach
    p.x[narrow] = (high[narrow] + low[narrow]) / 2
    p.s[:] = np.maximum(
        c.rhs - c.capacity_term * p.v[c.capacity] - c.side * p.x[column], reach[column]
    )
    p.z[:] = product / p.s
