"""Where simplex gave the last answer, it goes first, from that vertex."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.earlier import EarlierSolution, Units, basis_near
from esm_ext.warm_starts.warm_start import WarmStart

METHOD = "simplex from the last basis"
# With fewer pivots than this there is nothing to save.
FEW_PIVOTS = 200
# A warm start gets this fraction of the cold one's pivots. Without presolve, each takes longer.
PIVOTS_FRACTION = 0.5
# Simplex itself chooses between its primal and its dual form, by which side is still feasible.
EITHER_SIMPLEX = 0
# Kept once a basis has not helped, so that a loop pays for finding that out only once.
DID_NOT_HELP = "the shape for which a basis did not help"


@dataclass(frozen=True)
class WarmSimplex:
    """`shape` tells whether a later model is like this one."""

    warm: WarmStart
    shape: int

    @property
    def has_a_vertex(self) -> bool:
        return bool(self.warm.solution and self.warm.solution.pivots)

    def solve(self, problem: Problem, vertex: Solution, solver: Solver) -> Iterator[Solution]:
        assert self.warm.solution is not None
        cold_pivots = self.warm.solution.pivots
        session = solver.warm().with_defaults({"simplex_strategy": EITHER_SIMPLEX}).session(problem)
        session.set_basis(basis_near(problem, vertex))
        found = session.run(pivots=int(PIVOTS_FRACTION * cold_pivots))
        if found.is_optimal:
            self.warm.reused.append("the basis")
            yield found.replace(method=METHOD, cold_pivots=cold_pivots)
        elif not (found.status.has_no_optimum or solver.ended):
            self.warm.notes.append("the last basis did not help, and was dropped")
            self.warm.keep(DID_NOT_HELP, self.shape)

    def keep(self, problem: Problem, units: Units, optimum: Solution) -> None:
        """If simplex found it."""
        if self.warm.wants_solution and (pivots := optimum.cold_pivots):
            helps = pivots >= FEW_PIVOTS and self.warm.recall(DID_NOT_HELP) != self.shape
            kept = EarlierSolution.of(problem, units, optimum, pivots) if helps else None
            self.warm.solution = kept
