"""esm-ext's barrier and HiGHS in place of a solver that is missing, or has no licence."""

from __future__ import annotations

import logging
from typing import Any

from esm_ext.common.errors import ModelError
from esm_ext.problems.problem import Problem
from esm_ext.protocol.resolution import resolve
from esm_ext.solvers.others import licences
from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")


def usable_solver(problem: Problem, settings: Any, solver: Solver) -> tuple[Solver, list[str]]:
    """The user's solver or its replacement, and the note for the report if it was replaced."""
    name = solver.name
    if name == "highs":
        return solver, []
    if not resolve(settings).replace_solver:
        if reason := licences.missing(name):
            raise ModelError(
                f"The solver {name} cannot be used: {reason}. Install it, name another, or remove "
                "the setting 'replace_solver: false'."
            )
        return solver, []
    if not (reason := licences.obstacle(name, problem, solver.passthrough)):
        return solver, []
    replacement = solver.as_highs(problem)
    options = ", ".join(f"{key}={value}" for key, value in replacement.options.items())
    note = (
        f"{name} cannot solve this model: {reason}. esm-ext's barrier and HiGHS take its place, "
        f"with {options or 'their defaults'}. The setting 'replace_solver: false' forbids this."
    )
    logger.warning("esm-ext: %s", note)
    return replacement, [note]
