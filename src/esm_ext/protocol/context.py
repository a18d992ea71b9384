"""The Context: what a plugin may know about the solve that it is part of."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from esm_ext.problems.check import Tolerances
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.structure import is_small
from esm_ext.protocol.offers import PluginSettings
from esm_ext.protocol.settings import Settings
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.earlier import Units
from esm_ext.warm_starts.warm_start import WarmStart


@dataclass(frozen=True)
class Context:
    """The settings and the solver.

    Attributes
    ----------
    objective_scale
        Divide an objective value of the Problem at hand by this to get the user's units.
    row_scale, column_scale
        The same for each of its rows and columns. None if they are in the user's units, as far as
        is known.
    warm_start
        What the last solve left. Within a driver's own solves it is empty, and keeps nothing.
    is_subproblem
        Whether a plugin or a driver has made up this Problem, as one of many.
    """

    settings: Settings
    solver: Solver
    objective_scale: float = 1.0
    row_scale: Floats | None = field(default=None, compare=False)
    column_scale: Floats | None = field(default=None, compare=False)
    warm_start: WarmStart = field(default_factory=WarmStart, compare=False)
    is_subproblem: bool = False

    def units(self, problem: Problem) -> Units:
        scales = (self.row_scale, problem.n_rows), (self.column_scale, problem.n_columns)
        known = (each if each is not None and len(each) == size else 1.0 for each, size in scales)
        return Units(self.objective_scale, *known)

    def selected(self, problem: Problem, rows: Any, columns: Any = slice(None)) -> Context:
        """For the Problem that :meth:`Problem.select` makes of these rows and columns."""
        units = self.units(problem)
        row_scale, column_scale = (
            None if isinstance(scale, float) else scale[kept]
            for scale, kept in ((units.rows, rows), (units.columns, columns))
        )
        return self.replace(row_scale=row_scale, column_scale=column_scale)

    def earlier_solution(self, problem: Problem) -> Solution | None:
        """The last solve's optimum in the rows, columns and units of the Problem at hand."""
        return self.warm_start.fitted(problem, self.units(problem))

    def races(self, problem: Problem) -> bool:
        """Whether attempts on this MILP may run beside the default solve."""
        is_allowed = not (self.settings.deterministic or self.is_subproblem or is_small(problem))
        return (
            problem.is_mip and is_allowed and self.solver.name == "highs" and self.solver.cores > 1
        )

    @property
    def tolerances(self) -> Tolerances:
        limits = self.solver.dialect.loosened(self.solver.options, self.settings.tolerance)
        return replace(limits, by_part=False) if self.wants_interior else limits

    @property
    def _of_plugins(self) -> list[PluginSettings]:
        return [self.settings.of(plugin) for plugin in self.settings.plugins]

    @property
    def wants_vertex(self) -> bool:
        """Whether the settings or the solver's options ask for a basic solution."""
        is_set = any(settings.wants_vertex for settings in self._of_plugins)
        return is_set or self.solver.pinned.get("run_crossover") == "on"

    @property
    def wants_interior(self) -> bool:
        """Whether the settings or the solver's options ask for a barrier's own point."""
        is_set = any(settings.wants_interior for settings in self._of_plugins)
        is_asked = is_set or self.solver.dialect.is_interior(self.solver.options)
        return is_asked and not self.wants_vertex

    @property
    def names_a_method(self) -> bool:
        """Whether the settings ask for a certain method."""
        return any(settings.names_a_method for settings in self._of_plugins)

    @property
    def has_barrier(self) -> bool:
        """Whether the user's settings and options let esm-ext's barrier solve large LPs."""
        return any(settings.uses_barrier(self.solver) for settings in self._of_plugins)

    @property
    def splits_scenarios(self) -> bool:
        """Whether a plugin is to solve a stochastic model one scenario at a time."""
        return any(self.settings.info(plugin).splits_scenarios for plugin in self.settings.plugins)

    def replace(self, **changes: Any) -> Context:
        return replace(self, **changes)
