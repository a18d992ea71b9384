"""Writing a Solution into a linopy model, and reading the one that it holds."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from linopy import constants

from esm_ext.adapters.linopy import versions
from esm_ext.adapters.linopy.reading import Reading
from esm_ext.problems.problem import Floats
from esm_ext.problems.solution import Solution, Status
from esm_ext.solvers.others.linopy_versions import dual_bound


def assign(
    model: Any, reading: Reading, solution: Solution, solver_name: str, seconds: float = 0.0
) -> Any:
    """Gives linopy's Result, which is by label and in the units that its solver would have seen."""
    status = constants.Status.from_termination_condition(solution.status.value)
    status.legacy_status = solution.method
    # linopy calls any limit "ok", and PyPSA would then fill in zeros for what is missing.
    is_empty = status.is_ok and solution.primal is None
    if is_empty or solution.status in (Status.IMPRECISE, Status.UNKNOWN):
        status.status = constants.SolverStatus.warning
    versions.forget_solve(model)
    model.status = status.status.value
    model.termination_condition = status.termination_condition.value
    model.objective.set_value(solution.objective if status.is_ok else np.nan)
    values, scaling = constants.Solution(), versions.objective_scaling(model)
    if status.is_ok:
        values.objective = model.objective.value * scaling
        values.primal = _by_label(model._xCounter, reading.variable_labels, solution.primal)
        for labels, variable in _write(model.variables, "solution", values.primal):
            values.primal[labels] *= versions.scaling_of(variable)
        values.primal = values.primal[:-1]
        duals = solution.duals
        if duals is None and solver_name == "highs":
            # linopy hands on the zeros that HiGHS holds in place of a MILP's duals.
            duals = np.zeros(len(reading.constraint_labels))
        if duals is not None:
            values.dual = _by_label(model._cCounter, reading.constraint_labels, duals)
            for labels, constraint in _write(model.constraints, "dual", values.dual):
                values.dual[labels] *= scaling / versions.scaling_of(constraint)
            values.dual = values.dual[:-1]
    report = {"runtime": seconds}
    if np.isfinite(solution.bound):
        gap = abs(solution.objective - solution.bound) / (abs(solution.objective) or 1)
        report |= {"dual_bound": solution.bound, "mip_gap": gap}
    return versions.result_of(status, values, solver_name, **report)


def _by_label(count: int, labels: versions.Positions, values: Floats | None) -> Floats:
    """NaN where there is no value. The last entry serves the label -1."""
    by_label = np.full(count + 1, np.nan)
    by_label[labels] = np.nan if values is None else values
    return by_label


def _write(items: Any, attribute: str, by_label: Floats) -> list[tuple[versions.Positions, Any]]:
    """Gives each variable or constraint after its flat labels."""
    written = []
    for _, item in items.items():
        labels = item.labels
        setattr(item, attribute, xr.DataArray(by_label[labels.values], labels.coords, labels.dims))
        written.append((labels.values.ravel(), item))
    return written


def solution_of(model: Any, reading: Reading) -> Solution:
    """The Solution that a solved linopy model holds."""
    status, problem = Status(model.termination_condition), reading.problem
    primal = _held(model.variables, "solution", model._xCounter) if model.status == "ok" else None
    if primal is None:
        return Solution(status)
    # A solver that reads a file never sees a variable that is in no row and has no cost.
    unused = np.clip(0.0, problem.lower, problem.upper)
    x = np.where(np.isnan(x := primal[reading.variable_labels]), unused, x)
    duals = None if problem.is_mip else _held(model.constraints, "dual", model._cCounter)
    duals = None if duals is None else duals[reading.constraint_labels]
    return Solution(
        status,
        model.objective.value,
        x,
        duals,
        None if duals is None else problem.linearised(x).reduced_costs(duals),
        dual_bound(model) / versions.objective_scaling(model) if problem.is_mip else np.nan,
    )


def _held(items: Any, attribute: str, count: int) -> Floats | None:
    by_label = np.full(count + 1, np.nan)
    for _, item in items.items():
        if (values := getattr(item, attribute, None)) is None:
            return None
        by_label[item.labels.values.ravel()] = versions.flat(values, item.labels)
    return by_label
