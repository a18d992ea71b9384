"""A solver's options in the words of HiGHS, or of another interface to that solver."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from esm_ext.common.resources import available_cores
from esm_ext.solvers import dialects
from esm_ext.solvers.dialects import DIALECTS, Dialect
from esm_ext.solvers.highs.versions import takes

# The least values that HiGHS takes.
SMALLEST = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-10,
    "ipm_optimality_tolerance": 1e-12,
}
WHOLE = ("threads", "random_seed")


def for_highs(name: str, options: Mapping[str, Any], *, is_mip: bool) -> dict[str, Any]:
    """Threads, seed, time limit, tolerances, gaps, method and crossover; and HiGHS's own."""
    dialect = DIALECTS.get(name, Dialect())
    equivalents = dialect.equivalents()
    own = dialects.find(options, *equivalents, *dialect.names())
    found = {
        key: value
        for key, value in options.items()
        if key not in own and isinstance(value, str | int | float) and takes(key, value)
    }
    for theirs, ours in equivalents.items():
        value = dialects.number(options, theirs)
        # A negative number leaves the choice to the solver, and so does a tolerance of zero.
        if value is not None and 0 <= value < math.inf and (value or ours not in SMALLEST):
            found[ours] = int(value) if ours in WHOLE else max(value, SMALLEST.get(ours, 0.0))
    if "threads" in found:
        found["threads"] = min(found["threads"], available_cores())
    if dialect.is_silent(options):
        found["log_to_console"] = False
    return found if is_mip else found | _method(dialect, options)


def _method(dialect: Dialect, options: Mapping[str, Any]) -> dict[str, str]:
    """Whoever chose simplex gets its vertex, from the barrier and crossover."""
    method, crossover = (
        dialects.number(options, n) for n in (dialect.algorithm, dialect.crossover)
    )
    is_simplex = method in dialect.simplex_values[1:]
    if dialect.is_interior(options) and not is_simplex:
        return {"solver": "ipm", "run_crossover": "off"}
    if is_simplex or (crossover is not None and crossover > 0):
        return {"solver": "ipm", "run_crossover": "on"}
    return {"solver": "ipm"} if dialect.is_barrier(options) else {}


def from_pyomo(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """As linopy spells them. Pyomo joins the parts of a CPLEX parameter by underscores."""
    if name != "cplex":
        return dict(options)
    paths = {key: re.sub("[_ ]+", ".", key) for key in options}
    paths["mipgap"] = DIALECTS["cplex"].mip_gap[0]
    return {paths[key]: value for key, value in options.items()}


def for_pyomo(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {k.replace(".", "_") if name == "cplex" else k: v for k, v in options.items()}


def for_cplex_package(options: Mapping[str, Any]) -> dict[str, Any]:
    """CPLEX's program sets all cuts by one option, for which its package has no parameter."""
    keys = dialects.find(options, "mip.cuts", "mip.cuts.all")
    if not keys:
        return dict(options)
    import cplex

    with cplex.Cplex() as model:
        kinds = vars(model.parameters.mip.cuts).items()
        most = {kind: each.max() for kind, each in kinds if hasattr(each, "max")}
    cuts = {f"mip.cuts.{kind}": min(int(options[keys[-1]]), most[kind]) for kind in most}
    return cuts | {key: value for key, value in options.items() if key not in keys}
