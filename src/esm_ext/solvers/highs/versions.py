"""All that differs between versions of highspy, each found by asking what this one can do."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray

from esm_ext.solvers.highs.banner import silent_highs

# Options that esm-ext sets of its own accord, and does without where HiGHS lacks them.
DISPENSABLE = ("qp_regularization_value", "mip_heuristic_run_feasibility_jump")


def set_option(highs: Any, name: str, value: Any) -> bool:
    """Whether HiGHS took it. For a method that it lacks, an older one only warns."""
    try:
        status = highs.setOptionValue(name, value)
    except TypeError:
        return False
    if name == "solver":
        return bool(status == highspy.HighsStatus.kOk)
    return bool(status != highspy.HighsStatus.kError)


@cache
def takes(name: str, value: Any) -> bool:
    return set_option(silent_highs(), name, value)


def has_hipo() -> bool:
    """Whether HiPO is there. If not, HiGHS refuses the option and would run simplex unnoticed."""
    return takes("solver", "hipo")


def for_this_version(options: Mapping[str, Any]) -> dict[str, Any]:
    kept = {k: v for k, v in options.items() if k not in DISPENSABLE or takes(k, v)}
    if kept.get("solver") == "ipx" and not takes("solver", "ipx"):
        # While IPX was the only barrier, it had no name of its own.
        kept["solver"] = "ipm"
    return kept


def incumbent_of(state: Any, columns: int) -> NDArray[np.float64]:
    """From the data of a callback, where an older version has only a pointer."""
    values = state.mip_solution
    if hasattr(values, "to_array"):
        # That method steps through the values a byte at a time.
        return np.fromiter((values[column] for column in range(columns)), float, columns)
    return np.array(values)


def solves_with_the_basis(highs: Any) -> bool:
    return hasattr(highs, "getBasisTransposeSolve")
