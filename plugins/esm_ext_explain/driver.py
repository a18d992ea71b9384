"""``esm_ext.explain``."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from esm_ext.api import (
    Context,
    Floats,
    Handle,
    Log,
    Solver,
    as_mapping,
    merge,
    open_model,
    parse_duration,
    resolve,
)
from esm_ext_explain.demands import Demands
from esm_ext_explain.ray import find_ray
from esm_ext_explain.reach import certain_amounts
from esm_ext_explain.result import RAY, VIOLATIONS, Explanation, tabled
from esm_ext_explain.sentences import Narrator, about_a_ray, labels_of
from esm_ext_explain.violation import Violation, least_violation

MORE_TIME = "Give esm-ext explain a longer time limit to learn more."
BUILT_EARLIER = (
    "This is about the model as it was last built. If you have changed its data since, build it "
    "again and ask again."
)


def explain(
    model: Any,
    time_limit: str | float | None = None,
    *,
    settings: Any = None,
    log: Log | None = None,
) -> Explanation:
    """Say why a model is infeasible or unbounded, or that it is neither. It stays as it is.

    Parameters
    ----------
    model
        A PyPSA network, a Calliope or linopy model, or the path of one, or of an LP or MPS file.
    time_limit
        Seconds, or text such as ``10m``. What is known by then is still told.
    settings
        esm-ext's settings for the solves, which always use HiGHS and the barrier.
    """
    started, handle = time.perf_counter(), open_model(model)
    given = resolve(merge(as_mapping(handle.stored_settings() or None), as_mapping(settings)))
    time_limit = given.of("explain").time_limit if time_limit is None else time_limit
    solver = Solver(log=log or Log())
    solver = solver if time_limit is None else solver.within(parse_duration(time_limit))
    context = Context(given.for_restated().without("two_stage", "tune"), solver)
    result = _explained(handle, context)
    if handle is not model and (fresh := handle.rebuilt()):
        # A model that is fine cannot be what the user asks about, but their changes since may be.
        if result.status != "feasible":
            result.sentences.append(BUILT_EARLIER)
        elif fresh.problem.fingerprint() != handle.problem.fingerprint():
            result = _explained(fresh, context)
    result.seconds = time.perf_counter() - started
    return result


def _explained(handle: Handle, context: Context) -> Explanation:
    handle.problem.validate()
    demands = Demands.of(handle.problem)
    certain = certain_amounts(demands)
    if certain.any():
        first = Narrator(handle, Violation(demands, certain), certain).paragraphs()[0]
        context.solver.log.line(f"esm-ext: found without a solve: {first}")
    context.solver.log.line("esm-ext: starting the search for the least violation")
    if not context.solver.log:
        # Lines of progress would show objectives that are not the user's.
        context = context.replace(solver=context.solver.quiet())
    found = least_violation(demands, context)
    if found is None or (not found.count and (certain.any() or not found.is_verified)):
        if not certain.any():
            return Explanation("unknown", [f"No cause was found in time. {MORE_TIME}"])
        found = Violation(demands, certain)
    if found.count:
        return _infeasible(handle, found, certain)
    if (ray := find_ray(handle.problem, context)) is None:
        unknown = (
            f"The model is feasible, but time ran out before it was shown bounded. {MORE_TIME}"
        )
        return Explanation("unknown", [unknown], verified=True)
    if ray.any():
        return _unbounded(handle, ray)
    return Explanation("feasible", ["The model is feasible, and has an optimum."], verified=True)


def _infeasible(handle: Handle, found: Violation, certain: Floats) -> Explanation:
    demands, entries = found.demands, np.flatnonzero(found.amounts)
    sentences = ["The model is infeasible.", *Narrator(handle, found, certain).paragraphs()]
    if found.decided is not None:
        sentences.append("Whole-number decisions are part of the cause: fractions would do better.")
    if found.is_verified:
        sentences.append("Checked: with these amounts granted, the model is feasible.")
    else:
        sentences.append(f"That much is certain, but more may be missing. {MORE_TIME}")
    rows, amounts, bounds = demands.rows[entries], found.amounts[entries], demands.bounds[entries]
    granted = bounds - demands.sides[entries] * amounts
    labels, tags = labels_of(handle, found, rows), demands.problem.rows.take(rows)
    table = tabled(labels, tags, amounts, bound=bounds, granted=granted)
    return Explanation("infeasible", sentences, table[VIOLATIONS], found.is_verified)


def _unbounded(handle: Handle, ray: Floats) -> Explanation:
    columns = np.flatnonzero(ray)
    tags = handle.problem.columns.take(columns)
    table = tabled(handle.labels_of(tags), tags, ray[columns])
    sentences = [
        "The model is unbounded: its objective improves without end as these move together.",
        *about_a_ray(handle, ray),
        "Give one of them a limit, or check the sign of its cost.",
    ]
    return Explanation("unbounded", sentences, verified=True, ray=table[RAY])
