"""The state that all steps share: the LP, the decisions' bounds, and the best design so far.

Every value here is a cost to minimise, in the units of the MILP that the plugin was given.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import Context, Floats, Resolver, Solution, Status, check, is_small, prepare
from esm_ext_budget_cut.decisions import Decisions

# A bound must beat the best design by this fraction before anything is pruned for it.
MARGIN = 1e-6
WHOLE = 1e-9


@dataclass(frozen=True, eq=False)
class Relaxed:
    """An LP's optimum. `value` is infinite if it is infeasible, and minus infinity if unknown.

    `x` and `reduced_costs` are over the MILP's columns, but set only for the observed ones.
    """

    value: float
    x: Floats | None = None
    reduced_costs: Floats | None = None
    solution: Solution | None = None


class SearchState:
    def __init__(self, decisions: Decisions, context: Context, details: dict[str, Any]) -> None:
        self.decisions, self.context, self.details = decisions, context, details
        self.milp = milp = decisions.problem
        self.lower, self.upper = decisions.lower.copy(), decisions.upper.copy()
        self.best: Solution | None = None
        self.best_value, self.bound = math.inf, -math.inf
        self.lps = 0
        self.others = milp.integer.copy()
        self.others[decisions.columns] = False
        details.update(pruned=[], bounds=[])
        observed = milp.integer.copy()
        observed[decisions.gates.capacities] = True
        self._observed = np.flatnonzero(observed)
        lp = milp.relaxed().replace(columns=milp.columns.observing(observed))
        settings = context.settings.without("budget_cut")
        self._incumbents = context.solver.incumbents
        # Only HiGHS goes on from one LP's basis to the next, so another solver gets just the MILP.
        highs = context.replace(solver=context.solver.as_highs(milp))
        self._prepared = prepare(lp, highs.replace(settings=settings.for_alternatives()))
        self._place, self._unit = np.zeros(milp.n_columns, dtype=np.intp), np.ones(milp.n_columns)
        self._place[self._observed], self._unit[self._observed] = self._prepared.observed()
        self._scale = self._prepared.context.objective_scale / context.objective_scale
        self._resolver = Resolver(
            self._prepared.problem, self._prepared.context.replace(settings=settings)
        )
        self._known: dict[bytes, Relaxed] = {}
        if shared := self._incumbents.incumbent:
            self.best = shared.replace(status=Status.OPTIMAL, bound=math.nan)
            self.best_value = milp.sign * shared.objective

    @property
    def cutoff(self) -> float:
        """No optimal design costs more than this."""
        return self.best_value + MARGIN * abs(self.best_value)

    @property
    def good_enough(self) -> float:
        """A bound at least this high proves the best design optimal, within the user's gap."""
        if self.best is None:
            return math.inf
        return self.best_value - max(self.context.tolerances.mip_gap, 1e-9) * abs(self.best_value)

    @property
    def is_closed(self) -> bool:
        return self.best is not None and self.bound >= self.good_enough

    @property
    def undecided(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.lower < self.upper)

    @property
    def is_pointless(self) -> bool:
        """Whether nothing is pruned of a MILP that the default solve is working on."""
        return self._incumbents.has_default_solve and not (
            self.details["pruned"] or is_small(self.milp)
        )

    def relax(
        self,
        lower: Floats,
        upper: Floats,
        discounts: Mapping[int, float] | None = None,
        others: Floats | None = None,
    ) -> Relaxed:
        """Solve the LP with these bounds on the decisions.

        `discounts` lower the costs of columns, and `others` fixes the other integer columns.
        """
        key = lower.tobytes() + upper.tobytes()
        plain = not discounts and others is None
        if plain and key in self._known:
            return self._known[key]
        lp, columns = self._prepared.problem, self.decisions.columns
        if others is not None:
            columns = np.append(columns, np.flatnonzero(self.others))
            lower, upper = np.append(lower, others), np.append(upper, others)
        place, unit = self._place[columns], self._unit[columns]
        low, high = (
            np.maximum(lp.lower[place], lower / unit),
            np.minimum(lp.upper[place], upper / unit),
        )
        if (low > high + WHOLE / unit).any():
            return Relaxed(math.inf)
        cost = lp.cost.copy()
        for column, discount in (discounts or {}).items():
            cost[self._place[column]] -= lp.sign * discount * self._unit[column] * self._scale
        self.lps += 1
        variant = lp.with_bounds(place, np.minimum(low, high), high).replace(cost=cost)
        relaxed = self._read(self._resolver.solve(variant))
        self._offer(relaxed)
        if plain:
            self._known[key] = Relaxed(relaxed.value, relaxed.x, relaxed.reduced_costs)
        return relaxed

    def _read(self, solution: Solution) -> Relaxed:
        if not solution.is_optimal or solution.primal is None or solution.reduced_costs is None:
            # An LP that hit a limit, or failed, bounds nothing.
            return Relaxed(math.inf if solution.status is Status.INFEASIBLE else -math.inf)
        sign, scale = self.milp.sign, self._scale
        x = solution.primal[self._place] * self._unit
        reduced = sign * solution.reduced_costs[self._place] / self._unit / scale
        return Relaxed(sign * solution.objective / scale, x, reduced, solution)

    def is_whole(self, relaxed: Relaxed) -> bool:
        whole = None if relaxed.x is None else relaxed.x[self.milp.integer]
        return whole is not None and bool((np.abs(whole - whole.round()) <= WHOLE).all())

    def _offer(self, relaxed: Relaxed) -> None:
        """Take an LP's solution as the best design if it is one, by the MILP's own check."""
        if relaxed.solution is None or not self.is_whole(relaxed):
            return
        primal = self._prepared.restore(relaxed.solution.replace(duals=None)).primal
        assert primal is not None
        primal = np.where(self.milp.integer, primal.round(), primal)
        design = Solution(Status.OPTIMAL, self.milp.objective(primal), primal)
        value = self.milp.sign * design.objective
        if value < self.best_value and check(self.milp, design).passed:
            self.best, self.best_value = design, value
            self._incumbents.publish(design.replace(method="budget cut"))

    def try_design(self, x: Floats) -> None:
        """Round a solution up, so that all it uses is built, and repair it with an LP."""
        rounded = np.ceil(x - WHOLE)
        built = np.clip(rounded[self.decisions.columns], self.lower, self.upper)
        relaxed = self.relax(built, built)
        if self.others.any() and relaxed.x is not None and relaxed.value < self.best_value:
            self.relax(built, built, others=np.ceil(relaxed.x[self.others] - WHOLE))

    def restrict(self, lower: Floats, upper: Floats, why: str) -> bool:
        """Narrow the decisions' bounds, and name each that changed in the report."""
        lower, upper = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        changed = np.flatnonzero((lower > self.lower) | (upper < self.upper))
        for at in changed:
            settled = "not built" if upper[at] == 0 else f"{lower[at]:g} built"
            self.details["pruned"].append(
                {
                    "candidate": self.milp.columns.describe(self.decisions.columns[at]),
                    "fixed charge": self.decisions.charges[at] / self.context.objective_scale,
                    "outcome": settled
                    if lower[at] == upper[at]
                    else f"{lower[at]:g} to {upper[at]:g}",
                    "by": why,
                }
            )
        self.lower, self.upper = lower, upper
        return bool(changed.size)

    def note(self, step: str, bound: float = -math.inf) -> None:
        """Record a step, and raise the proven bound to what it showed."""
        self.bound = min(max(self.bound, bound), self.best_value)
        to_user = self.milp.sign / self.context.objective_scale
        known = {"proven bound": self.bound * to_user, "best design": self.best_value * to_user}
        finite = {name: value if math.isfinite(value) else None for name, value in known.items()}
        self.details["bounds"].append(
            {"step": step, **finite, "undecided": len(self.undecided), "LPs": self.lps}
        )
        bound = self.milp.sign * self.bound
        self._incumbents.publish(
            Solution(Status.UNKNOWN, bound=bound, method=f"budget cut, {step}")
        )
        self.context.solver.log.line(
            f"esm-ext: {step}: bound {known['proven bound']:.8g}, best {known['best design']:.8g}"
        )
