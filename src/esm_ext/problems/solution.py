"""The Solution: one type for every outcome of a solve, failures included."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from esm_ext.problems.problem import Floats


class Status(StrEnum):
    """How a solve ended. The names are linopy's termination conditions."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible_or_unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    OTHER_LIMIT = "terminated_by_limit"
    SUBOPTIMAL = "suboptimal"
    IMPRECISE = "imprecise"
    INTERRUPTED = "user_interrupt"
    OUT_OF_MEMORY = "resource_interrupt"
    SOLVER_ERROR = "internal_solver_error"
    UNKNOWN = "unknown"

    @classmethod
    def _missing_(cls, value: object) -> Status:
        return cls.UNKNOWN

    @property
    def has_no_optimum(self) -> bool:
        return self in (self.INFEASIBLE, self.UNBOUNDED, self.INFEASIBLE_OR_UNBOUNDED)

    @property
    def is_limit(self) -> bool:
        return self in (self.TIME_LIMIT, self.ITERATION_LIMIT, self.OTHER_LIMIT)


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solve found. For either sense, ``reduced_costs = cost - matrix.T @ duals``.

    Attributes
    ----------
    primal, duals, reduced_costs
        None where the solver gave none. A MILP has no duals.
    bound
        The proven bound on a MILP's objective; NaN if there is none.
    vertex
        Whether this is a basic solution.
    method
        What produced it, in words for the report.
    by_barrier
        Whether a barrier had the last word, which does not prove that there is no optimum.
    by_default_solve
        Whether the user's solver found it on the original Problem, without any plugin.
    cold_pivots
        How many pivots simplex took from a cold start, if it found this by itself.
    evidence
        Further points, in the same rows and columns. For an infeasible Problem: duals whose sum
        lies far out along a Farkas ray. For an unbounded one: a feasible point, and one far out
        along a ray. For an optimum: other duals, which differ where a price is not unique. Empty
        if a certificate was sought in vain.
    """

    status: Status
    objective: float = math.nan
    primal: Floats | None = None
    duals: Floats | None = None
    reduced_costs: Floats | None = None
    bound: float = math.nan
    vertex: bool = False
    method: str = ""
    iterations: int = 0
    by_barrier: bool = False
    evidence: tuple[Solution, ...] | None = None
    by_default_solve: bool = False
    cold_pivots: int = 0

    @property
    def is_optimal(self) -> bool:
        return self.status is Status.OPTIMAL

    def replace(self, **changes: Any) -> Solution:
        return replace(self, **changes)

    def restored(self, undo: Callable[[Solution], Solution]) -> Solution:
        """With a transformation undone, in the evidence too."""
        return undo(self).replace(evidence=self.evidence and tuple(map(undo, self.evidence)))
