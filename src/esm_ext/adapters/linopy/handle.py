"""A linopy model behind a Handle."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from esm_ext import _patches, _state
from esm_ext.adapters import publishing
from esm_ext.adapters.linopy import answers, versions
from esm_ext.adapters.linopy import reading as linopy_read
from esm_ext.adapters.saving import save_model
from esm_ext.common.errors import ModelError
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.protocol.handle import Handle
from esm_ext.reports.report import Report
from esm_ext.solvers.others.licences import missing
from esm_ext.solvers.others.linopy_versions import known_arguments
from esm_ext.solvers.solver import Solver


def solve_arguments(solver: Solver, settings: Mapping[str, Any] | bool) -> dict[str, Any]:
    """The arguments of ``Model.solve`` for a Solver; `settings` is False for the default solve."""
    _patches.install()
    if reason := missing(solver.name) if settings is False else None:
        raise ModelError(f"{solver.name} cannot solve without esm-ext: {reason}. Name another.")
    if not solver.log.console:
        solver = solver.with_defaults(solver.dialect.silent)
    arguments = {"solver_name": solver.name, _state.KEY: settings}
    return arguments | known_arguments({"progress": False}) | dict(solver.options)


class LinopyHandle(Handle):
    framework = "linopy"

    @property
    def built(self) -> Any:
        """The linopy model."""
        return self.model

    @cached_property
    def reading(self) -> linopy_read.Reading:
        return linopy_read.read(self.built)

    @property
    def problem(self) -> Problem:
        return self.reading.problem

    def _optimize(self, arguments: dict[str, Any]) -> None:
        self.model.solve(**arguments)

    def solve(self, settings: Mapping[str, Any], solver: Solver) -> Report:
        self._optimize(solve_arguments(solver, settings))
        return publishing.described(publishing.report_of(self.model), self)

    def default_solve(self, solver: Solver) -> tuple[str, float]:
        self._optimize(solve_arguments(solver, False))
        return self.built.termination_condition, float(self.built.objective.value)

    def results(self) -> dict[str, Floats]:
        found = {name: variable.solution.values for name, variable in self.built.variables.items()}
        if self.built.type == "LP":
            constraints = self.built.constraints.items()
            found |= {
                f"dual of {name}": c.dual.values for name, c in constraints if "dual" in c.data
            }
        return found

    def held(self) -> tuple[Problem, Solution]:
        return self.reading.problem, answers.solution_of(self.built, self.reading)

    def save(self, path: Path) -> None:
        save_model(path, self.model.to_netcdf)

    def _assign(self, model: Any, solution: Solution) -> None:
        answers.assign(model, self.reading, solution, "highs")

    def solved_copy(self, solution: Solution) -> Any:
        copy = versions.copy_of(self.built)
        self._assign(copy, solution)
        return copy

    def weights(self, expression: Any) -> tuple[Floats, float]:
        if callable(getattr(expression, "to_linexpr", None)):
            expression = expression.to_linexpr()
        if type(expression) is not linopy.LinearExpression:
            return super().weights(expression)
        if expression.model is not self.built:
            raise ModelError("This expression belongs to another model. Build it from this one.")
        weights = linopy_read.weights_of(expression, self.reading)
        return weights, float(np.nansum(expression.const.values))
