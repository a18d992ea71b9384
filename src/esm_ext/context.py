"""The Context: what a plugin may know about the solve that it is part of."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from esm_ext.check import Tolerances
from esm_ext.settings import Settings
from esm_ext.solvers.solver import Solver


@dataclass(frozen=True)
class Context:
    """The settings and the solver.

    Attributes
    ----------
    objective_scale
        Divide an objective value of the Problem at hand by this to get the user's units.
    """

    settings: Settings
    solver: Solver
    objective_scale: float = 1.0

    @property
    def tolerances(self) -> Tolerances:
        return self.solver.dialect.loosened(self.solver.options, self.settings.tolerance)

    def replace(self, **changes: Any) -> Context:
        return replace(self, **changes)
