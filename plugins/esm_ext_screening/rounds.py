"""Rounds of the barrier on a restricted model, until no asset that is left out pays."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

import numpy as np

from esm_ext.api import (
    Context,
    EarlierSolution,
    Floats,
    Problem,
    Solution,
    WarmStart,
    linking_columns,
    run_barrier,
    solve_by_barrier,
)
from esm_ext_screening import estimate
from esm_ext_screening.pricing import Priced, price
from esm_ext_screening.restriction import Mask, restricted
from esm_ext_screening.untagged import with_time_steps

# The first round only finds prices. Those of a small region settle no sooner than at this gap.
FIRST_GAP, FIRST_RESIDUAL = 1e-6, 1e-4
# Whatever would pay with this fraction off its cost is put back too, which saves a later round.
DISCOUNT = 0.1
# Below this fraction of the capacities, leaving them out saves less than a second round costs.
LEAST_LEFT_OUT = 0.3
MOST_ROUNDS = 5
# An earlier solve's optimum is stored about this closely.
STORED_GAP = 1e-7


class Screening:
    """One solve. It gives no verdict of its own: without an optimum, the next attempt starts."""

    def __init__(self, problem: Problem, context: Context, details: dict[str, Any]) -> None:
        self._given, self._whole = problem, with_time_steps(problem)
        self._context, self._details = context, details
        self._solver, self._is_capacity = context.solver, linking_columns(self._whole)
        self._start: Solution | None = None
        details["rounds"] = []

    def answers(self) -> Iterator[Solution]:
        earlier = self._context.earlier_solution(self._given)
        goes_on = self._start_from(earlier) if earlier else self._start_from_a_coarse_model()
        while goes_on and len(self._details["rounds"]) <= MOST_ROUNDS:
            goes_on = yield from self._find_the_optimum()

    def _start_from(self, earlier: Solution) -> bool:
        x, p = earlier.primal, self._whole
        assert x is not None
        if not self._choose(x, STORED_GAP * float(np.abs(p.cost) @ np.abs(x))):
            return False
        self._context.warm_start.reused.append("the assets")
        return self._put_back(earlier)

    def _start_from_a_coarse_model(self) -> bool:
        """Its first round is on all time steps, and only finds prices."""
        point = estimate.coarse_point(self._whole, self._solver.quiet())
        if not (point and self._choose(*point)):
            return False
        self._note("the coarse model")
        first = self._restriction
        run = run_barrier(first.problem, self._solver, FIRST_GAP, FIRST_RESIDUAL, gives_start=True)
        if not (run.estimate and run.next_start):
            return False
        optimum = first.completed(run.next_start)
        assert optimum.primal is not None
        self._choose(optimum.primal, estimate.gap_of(run, self._solver))
        return self._put_back(optimum)

    def _choose(self, primal: Floats, gap: float) -> bool:
        """Leave out what this point does without. False if that is too little."""
        unused = estimate.unused_at(self._whole, primal, gap)
        self._size = estimate.typical_size(self._whole, primal)
        self._leave_out(unused)
        return bool(unused[self._is_capacity].mean() >= LEAST_LEFT_OUT)

    def _leave_out(self, unused: Mask) -> None:
        self._restriction = restricted(self._whole, unused)
        self._unbuilt = unused & self._is_capacity

    def _note(self, reason: str) -> None:
        left_out, variables = int(self._unbuilt.sum()), self._restriction.problem.n_columns
        self._details["rounds"].append(
            {"after": reason, "capacities left out": left_out, "variables": variables}
        )
        self._solver.log.line(
            f"esm-ext: after {reason}, {left_out:,} of {self._is_capacity.sum():,} capacities are "
            f"left out, and {variables:,} of {self._whole.n_columns:,} variables stay"
        )

    def _put_back(self, optimum: Solution, certain: Mask | bool = False) -> bool:
        """Whatever pays at its prices, or nearly does. The next round starts from this optimum.

        Unused flows come back too, as they keep a price from falling below zero.
        """
        part = self._restriction.part_of(optimum)
        if not (priced := self._priced(part, discount=DISCOUNT)):
            return False
        self._start = self._restriction.as_start(part, priced.duals)
        self._leave_out(self._unbuilt & ~(priced.pays | certain))
        self._note("pricing")
        return True

    def _priced(self, found: Solution, **how: Any) -> Priced | None:
        assert found.duals is not None
        return price(self._restriction, found.duals, self._size, self._solver.quiet(), **how)

    def _find_the_optimum(self) -> Generator[Solution, None, bool]:
        """True if assets were put back, so that another round must follow."""
        restriction, whole = self._restriction, self._whole
        own = self._context.selected(whole, restriction.rows, restriction.columns)
        own = own.replace(warm_start=WarmStart(wants_solution=True))
        start = self._start and restriction.part_of(self._start)
        rejected: list[tuple[Solution, Mask]] = []

        def rejects(optimum: Solution) -> bool:
            if (priced := self._priced(optimum)) and priced.pays.any():
                rejected.append((restriction.completed(optimum, priced.duals), priced.pays))
            return bool(rejected)

        details = self._details
        for found in solve_by_barrier(
            restriction.problem, own, details, start=start, rejects=rejects
        ):
            if rejected:
                return self._put_back(*rejected[0])
            # The clean-up may have lowered prices, at which another asset pays.
            if not (found.is_optimal and (priced := self._priced(found, least=True))):
                break
            complete = partial(restriction.completed, other_duals=priced.duals)
            optimum = complete(own.earlier_solution(restriction.problem) or found)
            if priced.pays.any():
                return self._put_back(optimum, priced.pays)
            if (warm := self._context.warm_start).wants_solution:
                warm.solution = EarlierSolution.of(self._given, self._context.units(whole), optimum)
            yield found.restored(complete)
        return False
