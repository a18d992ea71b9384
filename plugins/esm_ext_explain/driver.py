"""``esm_ext.explain``."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from esm_ext.api import (
    Context,
    Floats,
    Handle,
    Log,
    Solver,
    Status,
    as_mapping,
    is_small,
    merge,
    open_model,
    parse_duration,
    resolve,
    settings_in,
)
from esm_ext_explain.demands import Demands
from esm_ext_explain.ray import find_ray
from esm_ext_explain.reach import certain_amounts
from esm_ext_explain.result import RAY, VIOLATIONS, Explanation, tabled
from esm_ext_explain.sentences import Narrator, about_a_hair, about_a_ray, labels_of
from esm_ext_explain.verdict import verdict_on
from esm_ext_explain.violation import Violation, exact_violation, least_violation

MORE_TIME = "Give esm-ext explain a longer time limit to learn more."
INFEASIBLE = "The model is infeasible."
CLOSE = "The model misses so narrowly that the solver's tolerance decides."
NO_CAUSE = (
    "The solve finds it so, but no cause stands out from rounding. Look for very small or very "
    "large numbers with 'esm-ext inspect'."
)


def explain(
    model: Any,
    time_limit: str | float | None = None,
    *,
    extra_functionality: Callable[..., Any] | None = None,
    settings: Any = None,
    log: Log | None = None,
    solver_name: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Explanation:
    """Say why a model is infeasible or unbounded, or that it is neither. It stays as it is.

    Parameters
    ----------
    model
        A PyPSA network, a Calliope or linopy model, or the path of one, or of an LP or MPS file.
    time_limit
        Seconds, or text such as ``10m``. What is known by then is still told.
    extra_functionality
        For a PyPSA network: a function of it and its snapshots that adds your own constraints.
    settings
        esm-ext's settings for the solves. Those that look for the cause always use HiGHS.
    solver_name, solver_options
        Those of your solve, whose tolerances decide a close case. Omitted: HiGHS.
    """
    started, handle = time.perf_counter(), open_model(model).current(extra_functionality)
    result = explain_as_built(handle, time_limit, settings, log, solver_name, solver_options)
    result.seconds = time.perf_counter() - started
    return result


def explain_as_built(
    handle: Handle,
    time_limit: str | float | None,
    settings: Any,
    log: Log | None,
    solver_name: str | None,
    solver_options: Mapping[str, Any] | None,
) -> Explanation:
    options = dict(solver_options or {})
    layers = settings_in({"esm_ext": handle.stored_settings()})
    for layer in (options.pop("esm_ext", None), settings):
        layers = merge(layers, as_mapping(layer))
    given = resolve(layers)
    time_limit = given.of("explain").time_limit if time_limit is None else time_limit
    solver = Solver(log=log or Log())
    solver = solver if time_limit is None else solver.within(parse_duration(time_limit))
    context = Context(given.for_restated(), solver)
    own = _solver_of(handle, solver_name or "highs", options)
    solving = Context(given, own.replace(deadline=solver.deadline))
    return _explained(handle, context, solving)


def _solver_of(handle: Handle, name: str, options: Mapping[str, Any]) -> Solver:
    """As in the user's solve, but silent, without its clock, and writing none of its files."""
    stored = handle.stored_solver()
    solver = (stored if stored.name == name else Solver(name)).with_options(options)
    return (
        solver.unlimited()
        .without(*solver.dialect.of_the_original)
        .with_options(solver.dialect.silent)
    )


def _explained(handle: Handle, context: Context, solving: Context) -> Explanation:
    """`context` is for the search for a cause, and `solving` is that of the user's solve."""
    problem, solver = handle.problem, solving.solver
    problem.validate()
    demands = Demands.of(problem.relaxed() if solver.dialect.relaxes(solver.options) else problem)
    certain = certain_amounts(demands)
    if certain.any():
        first = Narrator(handle, Violation(demands, certain), certain).paragraphs()[0]
        context.solver.log.line(f"esm-ext: found without a solve: {first}")
    context.solver.log.line("esm-ext: starting the search for the least violation")
    if not context.solver.log:
        # Lines of progress would show objectives that are not the user's.
        context = context.replace(solver=context.solver.quiet())
    found = least_violation(demands, context)
    if certain.any() and not (found and found.count):
        found = Violation(demands, certain)
    # On a large model, a solve takes long to confirm what is beyond doubt.
    if found and found.is_clear and not is_small(problem):
        return _infeasible(handle, found, certain)
    context.solver.log.line("esm-ext: starting the solve, which has the last word")
    verdict = verdict_on(problem, solving)
    if verdict is Status.OPTIMAL:
        return _feasible(handle, found)
    if verdict is Status.UNBOUNDED:
        return _with_a_ray(handle, context)
    if verdict is Status.INFEASIBLE:
        found = found if found and found.count else exact_violation(demands, context)
        if not (found and found.count):
            why = MORE_TIME if context.solver.ended else NO_CAUSE
            return Explanation("infeasible", [INFEASIBLE, why])
        return _infeasible(handle, found, certain)
    if found and found.is_clear:
        return _infeasible(handle, found, certain)
    return _without_a_verdict(handle, found, verdict, context)


def _without_a_verdict(
    handle: Handle, found: Violation | None, status: Status, context: Context
) -> Explanation:
    """Nothing is said that a solve with more time, or more luck, could contradict."""
    advice = MORE_TIME if context.solver.ended else "See 'esm-ext inspect' for numerical trouble."
    ended = f"The solve ended with the status {status.replace('_', ' ')}. {advice}"
    if found is None:
        return Explanation("unknown", ["No cause was found.", ended])
    if found.count:
        told = Narrator(handle, found, np.zeros_like(found.amounts)).paragraphs()
        return Explanation("unknown", [CLOSE, *told, ended])
    if (ray := find_ray(handle.problem, context)) is not None and ray.any():
        return _unbounded(handle, ray)
    return Explanation("unknown", ["A point passes the check, so no cause was found.", ended])


def _feasible(handle: Handle, found: Violation | None) -> Explanation:
    sentences = ["The model is feasible, and has an optimum."]
    if found and found.count:
        told = Narrator(handle, found, np.zeros_like(found.amounts)).paragraphs()
        sentences += ["But only the solver's tolerance lets it pass:", *told]
    return Explanation("feasible", sentences, verified=True)


def _with_a_ray(handle: Handle, context: Context) -> Explanation:
    for exact in (False, True):
        if (ray := find_ray(handle.problem, context, exact=exact)) is not None and ray.any():
            return _unbounded(handle, ray)
    why = MORE_TIME if context.solver.ended else NO_CAUSE
    return Explanation("unbounded", ["The model is unbounded.", why])


def _infeasible(handle: Handle, found: Violation, certain: Floats) -> Explanation:
    demands, entries = found.demands, np.flatnonzero(found.amounts)
    sentences = [INFEASIBLE, *Narrator(handle, found, certain).paragraphs()]
    sentences += about_a_hair(found)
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
