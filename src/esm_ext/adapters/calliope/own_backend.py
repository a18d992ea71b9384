"""Reading a Problem from Calliope's own highs backend, and writing the Solution back."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from calliope.backend import HighsBackendModel

from esm_ext.adapters.calliope import solve as solving
from esm_ext.adapters.calliope.tags import tag_component
from esm_ext.common.errors import in_one_line, is_accident
from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.tags import Tags
from esm_ext.solvers.highs import model as highs_model

logger = logging.getLogger("esm_ext")


def solve(default_solve: Callable[[], Any], backend: Any, config: Any) -> Any:
    if not isinstance(backend, HighsBackendModel):
        logger.warning(
            "esm-ext: Solved without esm-ext, and unchecked: Calliope's %s backend built this "
            "model. Unless the build said why, switch esm-ext on before model.build().",
            backend.config.backend,
        )
        return default_solve()
    try:
        return solving.solve(backend, config, partial(read, backend), partial(write, backend))
    except Exception as error:
        if not is_accident(error):
            raise
        logger.warning(
            "esm-ext: Solved without esm-ext, and unchecked: it failed with %s.", in_one_line(error)
        )
    return default_solve()


def read(backend: Any) -> Problem:
    problem = highs_model.read_problem(backend._instance)
    return problem.replace(
        columns=_tags(backend, "variables", problem.n_columns),
        rows=_tags(backend, "constraints", problem.n_rows),
    )


def write(backend: Any, solution: Solution) -> None:
    backend._instance.clearSolver()
    if solution.primal is not None:
        highs_model.pass_solution(backend._instance, solution)


def _tags(backend: Any, group: str, size: int) -> Tags:
    # Whatever was added to the HiGHS model behind Calliope's back keeps this unknown tag.
    blocks, source, count = [Tags.of(1)], np.zeros(size, dtype=int), 1
    for name, array in getattr(backend, group).data_vars.items():
        active = np.flatnonzero(array.notnull().values)
        if active.size:
            indexes = {dimension: array.get_index(dimension) for dimension in array.dims}
            blocks.append(tag_component(name, backend.math[group][name], indexes, active))
            positions = [element.index for element in array.values.ravel()[active]]
            source[positions] = count + np.arange(active.size)
            count += active.size
    return Tags.concat(blocks).take(source)
