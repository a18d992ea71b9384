"""Past the budget: better designs, reduced costs, probing, and smaller big-Ms."""

from __future__ import annotations

import heapq
import math

import numpy as np

from esm_ext.api import Floats
from esm_ext_budget_cut.budget import needed
from esm_ext_budget_cut.study import WHOLE, Relaxed, Study

REPRICINGS = 3
# A big-M is worth an LP only if it is this many times what the relaxation uses.
LOOSE = 5.0


def reprice(study: Study, root: Relaxed) -> None:
    """Look for better designs by charging each decision in full for the share that it uses."""
    columns, charges = study.decisions.columns, study.decisions.charges
    relaxed, shares = root, np.ones(len(columns))
    for _ in range(REPRICINGS):
        if relaxed.x is None:
            return
        use = relaxed.x[columns]
        updated = np.where((use > WHOLE) & (use < 1), use, shares)
        if np.allclose(updated, shares, rtol=1e-2, atol=0.0):
            return
        shares = updated
        surcharges = dict(zip(columns.tolist(), charges - charges / shares, strict=True))
        relaxed = study.relax(study.lower, study.upper, discounts=surcharges)
        needed(study, relaxed)


def fix_by_reduced_costs(study: Study, root: Relaxed) -> None:
    """Moving a decision off its bound costs at least its reduced cost for each unit."""
    if root.x is None or root.reduced_costs is None or study.best is None:
        return
    x, rates = root.x[study.decisions.columns], root.reduced_costs[study.decisions.columns]
    with np.errstate(divide="ignore"):
        reach = max(study.cutoff - root.value, 0.0) / np.abs(rates) + 1e-6
    lower = np.where(rates < 0, np.ceil(x - reach), -np.inf)
    study.restrict(lower, np.where(rates > 0, np.floor(x + reach), np.inf), "reduced costs")


def _sides(lower: Floats, upper: Floats, at: int, value: float) -> list[tuple[Floats, Floats]]:
    """The bounds with one decision rounded down, and with it rounded up."""
    down, up = upper.copy(), lower.copy()
    down[at], up[at] = math.floor(value), math.floor(value) + 1
    return [(lower, down), (up, upper)]


def _unpaid(study: Study, relaxed: Relaxed, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The decisions' values, and the charge that each fractional one evades."""
    assert relaxed.x is not None
    # An LP may leave a decision just outside its bounds, where no branch could cut it off.
    x = np.clip(relaxed.x[study.decisions.columns], lower, upper)
    fractional = np.abs(x - x.round()) > WHOLE
    return x, np.where(fractional, study.decisions.charges * (np.ceil(x) - x), 0.0)


def probe(study: Study, most_lps: int) -> None:
    """Try fractional decisions both ways. A way that cannot beat the best design is closed."""
    tried: set[int] = set()
    while study.lps < most_lps and not (study.is_closed or study.context.solver.ended):
        root = study.relax(study.lower, study.upper)
        if root.x is None:
            return
        study.bound = min(max(study.bound, root.value), study.best_value)
        fix_by_reduced_costs(study, root)
        x, unpaid = _unpaid(study, root, study.lower, study.upper)
        unpaid[[*tried, *np.flatnonzero(study.lower == study.upper)]] = 0.0
        if not unpaid.any():
            return
        tried.add(at := int(unpaid.argmax()))
        down, up = _sides(study.lower, study.upper, at, x[at])
        without = study.relax(*down)
        if without.value < study.best_value:
            needed(study, without)
        if without.value > study.cutoff or without.value == math.inf:
            study.restrict(*up, "probing")
        elif root.value + unpaid[at] > study.cutoff and study.relax(*up).value > study.cutoff:
            study.restrict(*down, "probing")


def branch(study: Study, most_lps: int) -> None:
    """Probe in depth, the lowest bound first, and raise the proven bound to what is left open."""
    root = study.relax(study.lower, study.upper)
    frontier = [(root.value, 0, study.lower, study.upper)]
    closed, count = math.inf, 0
    while frontier and study.lps < most_lps and not study.context.solver.ended:
        value, _, lower, upper = frontier[0]
        if value >= study.good_enough:
            break
        node = study.relax(lower, upper)
        if node.value == -math.inf:
            break
        heapq.heappop(frontier)
        if node.x is None or node.value >= study.good_enough:
            closed = min(closed, node.value)
            continue
        x, unpaid = _unpaid(study, node, lower, upper)
        if not unpaid.any():
            closed = min(closed, node.value)
            continue
        at = int(unpaid.argmax())
        for side in _sides(lower, upper, at, x[at]):
            count += 1
            heapq.heappush(frontier, (node.value, -count, *side))
    study.note("probing in depth", min([closed, *(entry[0] for entry in frontier)]))


def capacity_limits(study: Study, most_lps: int) -> Floats:
    """For each gate, a size that its capacity exceeds in no optimal design."""
    gates, milp = study.decisions.gates, study.milp
    limits = milp.upper[gates.capacities].copy()
    root = study.relax(study.lower, study.upper)
    if root.x is None or study.best is None:
        return limits
    prices, used = milp.sign * milp.cost[gates.capacities], root.x[gates.capacities]
    with np.errstate(divide="ignore", invalid="ignore"):
        # The bound below cannot come out smaller than this.
        hope = used + (study.cutoff - root.value) / (prices / 2)
    is_open = np.isin(gates.decisions, study.decisions.columns[study.undecided])
    for gate in np.flatnonzero(
        is_open & (prices > 0) & (np.minimum(gates.big_m, limits) > LOOSE * hope)
    ):
        if study.lps >= most_lps:
            break
        # Cost is at least that of the cheapened LP, plus the discount on each unit of capacity.
        discount = {int(gates.capacities[gate]): prices[gate] / 2}
        cheapened = study.relax(study.lower, study.upper, discounts=discount)
        if math.isfinite(cheapened.value):
            limits[gate] = min(limits[gate], (study.cutoff - cheapened.value) / (prices[gate] / 2))
    return limits
