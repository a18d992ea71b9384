"""What differs between versions of linopy in how it keeps its solvers."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from typing import Any

import linopy


def has_solver_objects() -> bool:
    """Whether a solved model keeps ``model.solver``, and not just the solver's own model."""
    return hasattr(linopy.Model, "solver")


def known_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """``Model.solve`` would pass any others on to the solver."""
    known = inspect.signature(linopy.Model.solve).parameters
    return {name: value for name, value in arguments.items() if name in known}


def dual_bound(model: Any) -> float:
    """The bound that the last solve proved on a MILP, as the solver saw it; NaN if unknown."""
    if has_solver_objects():
        bound = getattr(model.solver and model.solver.report, "dual_bound", None)
    elif model.solver_name == "highs":
        bound = model.solver_model.getInfo().mip_dual_bound
    else:
        bound = getattr(model.solver_model, "ObjBound", None)
    return math.nan if bound is None else float(bound)
