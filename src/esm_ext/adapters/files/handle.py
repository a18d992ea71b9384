"""LP and MPS files, and bare Problems, behind a Handle."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from esm_ext.adapters import publishing
from esm_ext.adapters.files import lp_file, unchecked
from esm_ext.common.errors import ModelError, UnsupportedModelError
from esm_ext.common.files import write_text
from esm_ext.pipeline.solve import solve_problem
from esm_ext.problems.check import Check, Tolerances, check
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.tags import Tag, Tags
from esm_ext.protocol.context import Context
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.resolution import resolve
from esm_ext.reports.report import Report
from esm_ext.solvers.highs import model as highs_model
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.keeping import Handover

# A family and its indices, as in flow(pv,3) or flow[pv,3]. Names such as x17 say nothing.
_INDEXED = re.compile(r"([^(\[]+)[(\[]")


class ProblemHandle(Handle):
    framework = "bare"
    solution = Solution(Status.UNKNOWN)

    @property
    def problem(self) -> Problem:
        problem: Problem = self.model
        return problem

    def solve(self, settings: Mapping[str, Any], solver: Solver) -> Report:
        chosen = resolve(settings)
        outcome = solve_problem(self.problem, chosen, solver, handover=Handover(chosen))
        self.solution = outcome.solution
        publishing.publish(self.model, outcome.report, chosen)
        return outcome.report

    def default_solve(self, solver: Solver) -> tuple[str, float]:
        self.solution = solver.started().solve(self.problem)
        return self.solution.status.value, self.solution.objective

    def results(self) -> dict[str, Floats]:
        found = {"values": self.solution.primal, "duals": self.solution.duals}
        return {name: values for name, values in found.items() if values is not None}

    def held(self) -> tuple[Problem, Solution]:
        return self.problem, self.solution

    def save(self, path: Path) -> None:
        raise ModelError("A bare Problem has no file format. Save its Solution's arrays instead.")

    def solved_copy(self, solution: Solution) -> Any:
        return solution


class FileHandle(ProblemHandle):
    """Its `model` is the Highs object that read the file, which keeps the names."""

    framework = "LP or MPS"

    def __init__(self, path: Path) -> None:
        super().__init__(lp_file.read(path))
        self._problem: Problem | None = None
        self._limits = Tolerances()

    @property
    def problem(self) -> Problem:
        if self._problem is None:
            lp = self.model.getLp()
            if unchecked.has_semi_continuous(self.model):
                raise UnsupportedModelError("the model has semi-continuous variables")
            rows, columns = _named(lp.row_names_, lp.num_row_), _named(lp.col_names_, lp.num_col_)
            problem = highs_model.read_problem(self.model)
            problem = problem.replace(rows=rows, columns=columns, quadratic=_curvature(self.model))
            problem.require_convex()
            self._problem = problem
        return self._problem

    def solve(self, settings: Mapping[str, Any], solver: Solver) -> Report:
        self._limits = Context(resolve(settings), solver).tolerances
        try:
            return super().solve(settings, solver)
        except UnsupportedModelError as reason:
            status, objective = self.default_solve(solver)
            return Report(
                status,
                None if self.solution.primal is None else objective,
                check=Check(False, failure=str(reason)),
                solver=solver.name,
                notes=[f"Solved without esm-ext, and unchecked: {reason}."],
            )

    def default_solve(self, solver: Solver) -> tuple[str, float]:
        try:
            return super().default_solve(solver)
        except UnsupportedModelError:
            solve = unchecked.with_highs if solver.name == "highs" else unchecked.with_another
            self.solution = solve(self.model, solver)
            return self.solution.status.value, self.solution.objective

    def save(self, path: Path) -> None:
        """Write a HiGHS solution file, which ``readSolution`` and ``warmstart_fn`` take."""
        lp, solution = self.model.getLp(), self.solution

        def block(title: str, names: Sequence[str], values: Floats) -> list[str]:
            pairs = zip(names, values.tolist(), strict=True)
            return [f"# {title} {len(values)}", *(f"{name} {value!r}" for name, value in pairs)]

        lines = ["Model status", "Optimal" if solution.is_optimal else "Unknown", ""]
        lines.append("# Primal solution values")
        if solution.primal is None:
            lines.append("None")
        else:
            activity = highs_model.read_problem(self.model).matrix @ solution.primal
            lines.append("Feasible" if self._is_feasible() else "Infeasible")
            lines.append(f"Objective {float(solution.objective)!r}")
            lines += block("Columns", lp.col_names_, solution.primal)
            lines += block("Rows", lp.row_names_, activity)
        lines += ["", "# Dual solution values"]
        if solution.duals is None or solution.reduced_costs is None or not solution.is_optimal:
            lines.append("None")
        else:
            lines += ["Feasible", *block("Columns", lp.col_names_, solution.reduced_costs)]
            lines += block("Rows", lp.row_names_, solution.duals)
        write_text(path, "\n".join(lines) + "\n")

    def _is_feasible(self) -> bool:
        # Without a Problem, a point is kept only if its solver found it feasible.
        if self.solution.is_optimal or self._problem is None:
            return True
        return check(self._problem, self.solution, self._limits).is_feasible(self._limits)


def _curvature(model: Any) -> Floats | None:
    if not model.getHessianNumNz():
        return None
    hessian = unchecked.hessian_of(model)
    if hessian.count_nonzero() > np.count_nonzero(hessian.diagonal()):
        raise UnsupportedModelError("the model's quadratic objective multiplies two variables")
    return np.pad(hessian.diagonal(), (0, model.getNumCol() - hessian.shape[0]))


def _named(names: Sequence[str], size: int) -> Tags:
    if len(names) != size:
        return Tags.of(size)
    if not any(bracket in "".join(names) for bracket in "(["):
        return Tags.of(size, name=Tag.of(names))
    families = Tag.of(match[1] if (match := _INDEXED.match(name)) else None for name in names)
    return Tags.of(size, family=families, name=Tag.of(names))
