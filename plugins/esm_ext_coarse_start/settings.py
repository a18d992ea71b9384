"""The plugin's settings, and what they and the solver options together ask of the barrier."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field

from esm_ext.api import Context, Floats, Method, PluginSettings, Problem, Solver, Tolerances

# The gap at which the columns that rest on a limit stand out clearly, and the residual there.
SHARP_GAP, RESIDUAL = 1e-12, 1e-8
# The gap of an interior answer. It is also HiGHS's default.
INTERIOR_GAP = 1e-8

Kind = Literal["auto", "vertex", "interior"]


class CoarseStartSettings(PluginSettings):
    estimate: Literal["auto", "barrier", "aggregate"] = "auto"
    """barrier: always it, alone. aggregate: simplex from fewer time steps. auto: as suits."""
    block: int = Field(4, ge=2)
    """How many time steps the aggregated problem merges into one, on average."""
    interior: bool = False
    """Hand back the barrier's own point if it passes the check, without making it sparse."""
    serve_ipm: bool = True
    """Answer HiGHS's option solver=ipm with esm-ext's barrier. False gives it back to HiGHS."""
    barrier_first: bool = False
    """Try esm-ext's barrier on large LPs and QPs before the solver and method that you chose."""

    @property
    def wants_interior(self) -> bool:
        return self.interior

    def uses_barrier(self, solver: Solver) -> bool:
        is_free = self.barrier_first or not solver.pinned
        is_served = self.serve_ipm and self.estimate != "aggregate"
        is_asked = solver.pinned.get("solver") == "ipm"
        return solver.name == "highs" and (is_free or (is_asked and is_served))

    def with_barrier_at_any_size(self) -> Self:
        return self.model_copy(update={"estimate": "barrier"}) if self.estimate == "auto" else self


@dataclass(frozen=True)
class Wish:
    """The kind of answer, the errors at which to stop, and the method of the stock solve beside.

    `tolerance` is by how much each row may be missed: HiGHS's default, in the user's units.
    """

    solution: Kind
    gap: float
    residual: float
    guard: Method
    deterministic: bool
    tolerance: Floats

    @classmethod
    def of(cls, problem: Problem, context: Context) -> Wish:
        settings, solver = context.settings, context.solver
        asked: Kind = (
            settings.of("crossover").solution if "crossover" in settings.plugins else "auto"
        )
        chosen, guard = solver.pinned.get("run_crossover"), Method()
        solution = asked
        if asked == "vertex" or chosen == "on":
            solution = "vertex"
            guard = Method("ipx", crossover=True, repairs=True) if chosen == "off" else guard
        elif chosen == "off" or settings.of("coarse_start").interior:
            solution = "interior"
        if solution == asked == "interior":
            guard = Method("ipx", crossover=False)
        if problem.quadratic is not None and solution == "vertex":
            solution = "auto"
        gap, residual = SHARP_GAP, RESIDUAL
        if solution == "interior":
            names = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
            gap = float(solver.options.get("ipm_optimality_tolerance", INTERIOR_GAP))
            residual = min(float(solver.options.get(name, RESIDUAL)) for name in names)
        tolerance = np.full(problem.n_rows, Tolerances.absolute)
        if context.row_scale is not None and len(context.row_scale) == problem.n_rows:
            tolerance *= context.row_scale
        return cls(solution, gap, residual, guard, settings.deterministic, tolerance)
