"""esm-ext's barrier and HiGHS in place of a solver that is missing, or has no licence."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from esm_ext.common.errors import ModelError
from esm_ext.problems.problem import Problem
from esm_ext.protocol.settings import Settings
from esm_ext.solvers.others import licences
from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")


@contextmanager
def usable_solver(
    problem: Problem, settings: Settings, solver: Solver
) -> Iterator[tuple[Solver, list[str]]]:
    """The user's solver or its replacement, and the note for the report if it was replaced.

    The solver holds its licence until the block ends. Afterwards use ``solver.released()``.
    """
    name = solver.name
    if name == "highs":
        yield solver, []
        return
    may_replace, reason = settings.replace_solver, licences.absence(solver)
    if reason and not may_replace:
        raise ModelError(
            f"The solver {name} cannot be used: {reason}. Install it, name another, or remove "
            "the setting 'replace_solver: false'."
        )
    with ExitStack() as held:
        env = solver.open_env
        if may_replace and not (reason or solver.pyomo):
            reason, env = licences.obstacle(solver, problem, held)
        yield _replaced(problem, solver, reason) if reason else (solver.replace(open_env=env), [])


def _replaced(problem: Problem, solver: Solver, reason: str) -> tuple[Solver, list[str]]:
    replacement = solver.as_highs(problem)
    options = ", ".join(f"{key}={value}" for key, value in replacement.options.items())
    note = (
        f"{solver.name} cannot solve this model: {reason}. esm-ext's barrier and HiGHS take its "
        f"place, with {options or 'their defaults'}. The setting 'replace_solver: false' forbids "
        "this."
    )
    logger.warning("esm-ext: %s", note)
    return replacement, [note]
