"""Benders' cutting planes, one for each scenario, steadied by a box around the best capacities.

A scenario may buy capacity of its own at a penalty, so it is never infeasible. The penalty rises
until none does.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from esm_ext.api import (
    Basis,
    Context,
    Floats,
    Problem,
    Solution,
    Solver,
    Status,
    Workers,
    diagonal,
    solve_subproblem,
)
from esm_ext_two_stage.recourse import Priced, price
from esm_ext_two_stage.stages import Stages

MOST_ROUNDS = 500
# Hill climbing needs only a rough start.
LOOSE_GAP = 1e-3
# The first box, as a fraction of each capacity's size.
FIRST_RADIUS = 0.1
# A cut that has had no weight in the master for this many rounds is dropped, with its duals.
IDLE_ROUNDS = 12
SCENARIOS_PER_TASK = 5
LARGEST_PENALTY_RISE = 1e8


@dataclass(eq=False)
class _Cut:
    scenario: int
    intercept: float
    slope: Floats
    duals: Floats
    idle: int = 0


def sizes(values: Floats) -> Floats:
    """A natural size for each first-stage variable, even for one that is zero."""
    magnitudes = np.abs(values)
    built = magnitudes[magnitudes > 1e-6 * magnitudes.max(initial=0.0)]
    return np.maximum(magnitudes, 0.25 * float(np.median(built)) if built.size else 1.0)


class CuttingPlanes:
    """All values are costs to minimise. `upper` belongs to capacities that suit every scenario."""

    def __init__(
        self,
        stages: Stages,
        workers: Workers,
        context: Context,
        details: dict[str, Any],
        *,
        loose: bool,
        gap: float | None,
    ) -> None:
        self.stages, self.workers, self.context, self.details = stages, workers, context, details
        limits = context.tolerances
        self.optimal_gap = limits.residual + (limits.mip_gap if stages.problem.is_mip else 0.0)
        self.target = LOOSE_GAP if loose else gap or self.optimal_gap / 2
        self.cuts: list[_Cut] = []
        self.bases: list[Basis | None] = [None] * len(stages.scenarios)
        costs = np.abs(stages.master.cost)
        # More than building for all scenarios, so that no scenario prefers to buy its own.
        self.first_penalties = 2 * np.maximum(costs, costs.max() * 1e-2 or 1.0)
        self.rise = 1.0
        self.lower, self.upper = -math.inf, math.inf
        self.primal: Floats | None = None
        self.duals: Floats | None = None
        details["bounds"] = []

    @property
    def gap(self) -> float:
        return (
            (self.upper - self.lower) / (abs(self.upper) or 1.0)
            if self.primal is not None
            else math.inf
        )

    def run(self) -> Solution:
        x = self._first_guess()
        if x is None:
            return Solution(self.context.solver.ended or Status.UNKNOWN, method="no first guess")
        centre, centre_value, centre_bought = x, math.inf, False
        radius, size = FIRST_RADIUS, sizes(x)
        for _ in range(MOST_ROUNDS):
            evaluated = self._evaluate(x)
            if evaluated is None:
                break
            value, bought = evaluated
            if value < centre_value:
                radius *= 2 if (np.abs(x - centre) > 0.99 * radius * size).any() else 1
                centre, centre_value, centre_bought = x, value, bought
            else:
                radius *= 0.7
            self._bound()
            if self.gap <= self.target:
                break
            x, promised = self._step(centre, radius * size)
            if centre_value - promised <= 0.1 * self.target * abs(centre_value):
                radius *= 4
                if centre_bought and centre_value - self.lower <= max(self.target, 1e-4) * abs(
                    centre_value
                ):
                    # The best capacities still leave a scenario short, so the penalty was too low.
                    self.rise, centre_value, x = 10 * self.rise, math.inf, centre
                    if self.rise > LARGEST_PENALTY_RISE:
                        break
        return self._solution()

    def _first_guess(self) -> Floats | None:
        """The capacities that would be best if every scenario were like the first."""
        stages, master = self.stages, self.stages.master
        one, count = stages.scenarios[0].problem.relaxed(), master.n_columns
        cost = np.append(master.cost, one.cost[count:] * len(stages.scenarios))
        padded = sparse.hstack(
            [master.matrix, sparse.csr_array((master.n_rows, one.n_columns - count))]
        )
        alone = one.replace(cost=cost).with_rows(
            padded, master.row_lower, master.row_upper, "first stage"
        )
        settings = self.context.settings.for_prepared()
        found = solve_subproblem(alone, settings, self.context.solver.quiet())
        if not found.is_optimal or found.primal is None:
            return None
        guess = found.primal[:count]
        return self._nearest_whole(guess) if master.is_mip else guess

    def _nearest_whole(self, guess: Floats) -> Floats | None:
        master, identity = self.stages.master, diagonal(np.ones(len(guess)))
        distance = master.replace(cost=np.zeros(len(guess)))
        distance = distance.with_columns(
            (master.n_rows, len(guess)), 1 / sizes(guess), 0.0, np.inf, "distance"
        )
        for sign in (1, -1):
            distance = distance.with_rows(
                sparse.hstack([sign * identity, identity]), sign * guess, np.inf, "distance"
            )
        found = self.context.solver.quiet().solve(distance).primal
        return None if found is None else self._tidy(found)

    def _tidy(self, primal: Floats) -> Floats:
        master = self.stages.master
        x = primal[: master.n_columns]
        return np.clip(np.where(master.integer, x.round(), x), master.lower, master.upper)

    def _evaluate(self, x: Floats) -> tuple[float, bool] | None:
        """Price every scenario. Gives the total, and whether any had to buy capacity."""
        count, solver = len(self.bases), self.context.solver
        if solver.ended:
            return None
        batches = [
            list(range(at, min(at + SCENARIOS_PER_TASK, count)))
            for at in range(0, count, SCENARIOS_PER_TASK)
        ]
        if count <= 2 * SCENARIOS_PER_TASK:
            batches = [[number] for number in range(count)]
        penalties = self.rise * self.first_penalties
        tasks = [
            (batch, x, penalties, [self.bases[n] for n in batch], time.time() + solver.remaining)
            for batch in batches
        ]
        found = [priced for batch in self.workers.map(price, tasks) for priced in batch]
        if not all(isinstance(priced, Priced) for priced in found):
            return None
        for number, priced in enumerate(found):
            self.bases[number] = priced.basis
            self.cuts.append(
                _Cut(number, priced.value - priced.slope @ x, priced.slope, priced.duals)
            )
        value = self.stages.master.objective(x) + sum(priced.value for priced in found)
        bought = any((np.abs(priced.bought) > 1e-9 * sizes(x)).any() for priced in found)
        if not bought and value < self.upper:
            self.upper, self.primal = (
                value,
                self.stages.primal(x, [priced.primal for priced in found]),
            )
        return value, bought

    def _master(self) -> Problem:
        master, count = self.stages.master, len(self.bases)
        wider = master.with_columns((master.n_rows, count), 1.0, -np.inf, np.inf, "recourse")
        owners = diagonal(np.ones(count))[[cut.scenario for cut in self.cuts]]
        rows = sparse.hstack(
            [sparse.csr_array(-np.array([cut.slope for cut in self.cuts])), owners]
        )
        return wider.with_rows(rows, [cut.intercept for cut in self.cuts], np.inf, "cut")

    def _solve_master(self, master: Problem) -> Solution:
        return Solver(options={"mip_rel_gap": 0.0}, stop=self.context.solver.stop).solve(master)

    def _bound(self) -> None:
        """Without a box the master is a bound, and its duals mix the scenarios' into a proof."""
        stages, found = self.stages, self._solve_master(self._master())
        value = found.bound if stages.master.is_mip else found.objective
        if found.is_optimal and value > self.lower:
            self.lower = value
            if found.duals is not None:
                self.duals = np.zeros(stages.problem.n_rows)
                self.duals[stages.first_rows], weights = np.split(
                    found.duals, [stages.master.n_rows]
                )
                for at in np.flatnonzero(weights):
                    cut = self.cuts[at]
                    self.duals[stages.rows[cut.scenario]] += weights[at] * cut.duals
                    cut.idle = 0
        to_user = stages.problem.sign / self.context.objective_scale
        proven, best = (v * to_user if math.isfinite(v) else None for v in (self.lower, self.upper))
        self.details["bounds"].append(
            {"round": len(self.details["bounds"]) + 1, "proven bound": proven, "best": best}
        )
        self.context.solver.log.line(
            f"esm-ext: round {len(self.details['bounds'])}, gap {self.gap:.1e}"
        )

    def _step(self, centre: Floats, reach: Floats) -> tuple[Floats, float]:
        """The best capacities that the cuts promise within the box, and the value they promise."""
        first = self.stages.master
        reach = np.where(first.integer, np.ceil(reach), reach)
        box = np.maximum(centre - reach, first.lower), np.minimum(centre + reach, first.upper)
        found = self._solve_master(self._master().with_bounds(np.arange(len(centre)), *box))
        if found.primal is None:
            return centre, -math.inf
        if found.duals is not None:
            for cut, weight in zip(self.cuts, found.duals[first.n_rows :], strict=True):
                cut.idle = 0 if weight else cut.idle + 1
            self.cuts = [cut for cut in self.cuts if cut.idle <= IDLE_ROUNDS + len(centre)]
        return self._tidy(found.primal), found.objective

    def _solution(self) -> Solution:
        problem, ended = self.stages.problem, self.context.solver.ended
        if self.primal is None:
            return Solution(
                ended or Status.UNKNOWN, method="cutting planes, no feasible capacities"
            )
        self.details["gap"] = self.gap
        duals = None if problem.is_mip or self.duals is None else problem.sign * self.duals
        return Solution(
            Status.OPTIMAL if self.gap <= self.optimal_gap else ended or Status.SUBOPTIMAL,
            problem.sign * self.upper,
            self.primal,
            duals,
            None if duals is None else problem.reduced_costs(duals),
            problem.sign * self.lower,
            method="cutting planes",
        )
