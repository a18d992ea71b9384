"""The Context of one solve: the user's settings and solver, with what plugins propose."""

from __future__ import annotations

from typing import Any

from esm_ext.pipeline.replacement import usable_solver
from esm_ext.pipeline.transforms import ask
from esm_ext.problems.problem import Problem
from esm_ext.protocol.context import Context
from esm_ext.protocol.offers import Configured
from esm_ext.protocol.resolution import resolve
from esm_ext.protocol.settings import merge
from esm_ext.reports.record import Step
from esm_ext.solvers import dialects
from esm_ext.solvers.highs.model import accepted_options
from esm_ext.solvers.incumbents import IncumbentStore
from esm_ext.solvers.solver import Solver


def configure(problem: Problem, settings: Any, solver: Solver, steps: list[Step]) -> Context:
    """Resolve the settings with what plugins propose, and start the clock. Adds to `steps`."""
    with usable_solver(problem, resolved := resolve(settings), solver) as (usable, _):
        context = Context(resolved, usable.replace(open_env=solver.open_env))
        return configured(problem, context, steps)


def configured(problem: Problem, context: Context, steps: list[Step]) -> Context:
    """As :func:`configure`, with a solver that is known to be usable."""
    for plugin in () if context.is_subproblem else context.settings.plugins:
        result, step = ask(plugin, "esm_ext_configure", Configured, problem, context)
        if result is not None:
            steps.append(step)
        if isinstance(result, Configured):
            step.applied = True
            context = context.replace(
                settings=resolve(merge(result.settings, context.settings.given)),
                solver=context.solver.with_defaults(result.solver_options),
            )
    solver = context.solver
    if solver.name == "highs":
        # An older HiGHS drops the integers if it is told which LP method to use.
        solver = solver.without("solver") if problem.is_mip else solver
        solver = solver.replace(options=accepted_options(solver.options))
    # What a solve within an attempt finds is about another Problem than the attempt's.
    return context.replace(solver=solver.started().replace(incumbents=IncumbentStore()))


def objection_to_plugins(problem: Problem, context: Context, argument: str | None) -> str | None:
    """Why the Problem must reach the solver as it is, if it must. A framework's `argument` may."""
    solver, dialect = context.solver, context.solver.dialect
    stops = dialect.stops if problem.is_mip else ()
    if tied := dialects.find(solver.options, *dialect.of_the_original, *stops):
        argument = f"the option {tied[0]}"
    if argument:
        return f"{argument} is about the original model"
    if dialect.rounding > context.tolerances.residual:
        return f"{solver.name} gives too few digits to undo a transformation"
    return None
