"""What a worker does with scenarios: price them for a cut, or operate them at fixed capacities."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from esm_ext.api import (
    Basis,
    Context,
    FixedColumns,
    Floats,
    Problem,
    Resolver,
    Solution,
    Status,
    configure,
    fix_columns,
    rows_to_bounds,
    solve_problem,
)
from esm_ext_two_stage.settings import TwoStageSettings
from esm_ext_two_stage.stages import Scenario


@dataclass(frozen=True, eq=False)
class Shared:
    scenarios: list[Scenario]
    context: Context
    settings: TwoStageSettings

    def context_for(self, problem: Problem, until: float) -> Context:
        """One core, and what a tuning profile proposes. `until` is a ``time.time()``."""
        settings = self.context.settings.without("two_stage").to_dict() | {"deterministic": True}
        solver = self.context.solver.within(until - time.time())
        if threads := solver.dialect.threads:
            solver = solver.with_options({threads: 1})
        return configure(problem, settings, solver, [])


@dataclass(frozen=True, eq=False)
class Priced:
    """A scenario's cost near some capacities is at least ``value + slope @ (x - capacities)``.

    `bought` is what it had to add to the capacities, or take from them, at the penalty price.
    """

    value: float
    slope: Floats
    bought: Floats
    primal: Floats
    duals: Floats
    basis: Basis | None


def _elastic(scenario: Scenario, penalties: Floats) -> Problem:
    """The scenario's LP, which may depart from the capacities at a price."""
    p, count = scenario.problem.relaxed(), scenario.shared
    own = p.matrix[:, :count]
    return p.with_columns(
        sparse.hstack([own, -own]), np.tile(penalties, 2), 0.0, np.inf, "departure"
    )


def price(
    shared: Shared,
    numbers: list[int],
    capacities: Floats,
    penalties: Floats,
    bases: list[Basis | None],
    until: float,
) -> list[Priced | Status]:
    found: list[Priced | Status] = []
    context = shared.context_for(shared.scenarios[numbers[0]].problem.relaxed(), until)
    if context.solver.name != "highs":
        context = context.replace(solver=context.solver.replace(name="highs", options={}))
    for number, basis in zip(numbers, bases, strict=True):
        scenario = shared.scenarios[number]
        elastic = _elastic(scenario, penalties)
        # It goes on from the last basis, and leaves a first or a long solve to the barrier.
        resolver = Resolver(elastic, context, basis)
        solution = resolver.solve(
            elastic.with_bounds(np.arange(scenario.shared), *[capacities] * 2)
        )
        x, duals, reduced = solution.primal, solution.duals, solution.reduced_costs
        if not solution.is_optimal or x is None or duals is None or reduced is None:
            found.append(solution.status)
            continue
        count, end = scenario.shared, scenario.problem.n_columns
        added, removed = np.split(x[end:], 2)
        cut = solution.objective, reduced[:count], added - removed
        found.append(Priced(*cut, x[count:end], duals, resolver.basis()))
    return found


def operate(shared: Shared, number: int, capacities: Floats, until: float) -> Solution:
    """Solve one scenario as it is, integers included, or window by window."""
    scenario, window = shared.scenarios[number], shared.settings.window
    first = np.arange(scenario.problem.n_columns) < scenario.shared
    problem = rows_to_bounds(fix_columns(scenario.problem, first, capacities)[0])[0]
    if window is None:
        return _solve(shared, problem, until)
    problem, unfix = _without_borders(problem, window, shared.settings.storage_level)
    of_row, of_column = (
        np.maximum(t.time.codes, 0) // window for t in (problem.rows, problem.columns)
    )
    primal = np.zeros(problem.n_columns)
    for at in np.unique(np.append(of_row, of_column)):
        part = _solve(shared, problem.select(of_row == at, of_column == at), until)
        if part.primal is None:
            return part
        primal[of_column == at] = part.primal
    return unfix.restore(Solution(Status.SUBOPTIMAL, problem.objective(primal), primal))


def _solve(shared: Shared, problem: Problem, until: float) -> Solution:
    context = shared.context_for(problem, until)
    solver = context.solver
    if problem.is_mip and solver.name == "highs":
        # A design is judged by its operation's cost, which settles long before the proof.
        solver = solver.with_defaults({"mip_max_nodes": shared.settings.nodes})
    outcome = solve_problem(problem, context.settings, solver)
    found, is_feasible = outcome.solution, outcome.report.check.is_feasible(outcome.tolerances)
    return Solution(found.status, found.objective, found.primal if is_feasible else None)


def _without_borders(problem: Problem, window: int, level: float) -> tuple[Problem, FixedColumns]:
    """Fix the columns that stand in rows of another window, such as the last storage level."""
    p = problem
    of_row, of_column = (np.maximum(tags.time.codes, 0) // window for tags in (p.rows, p.columns))
    border = np.zeros(p.n_columns, dtype=bool)
    border[p.matrix.indices[of_row[p.entry_rows()] != of_column[p.matrix.indices]]] = True
    lower = np.where(np.isfinite(p.lower), p.lower, np.minimum(p.upper, 0.0))[border]
    span = np.where(np.isfinite(p.upper[border]), p.upper[border] - lower, 0.0)
    values = lower + level * span
    return fix_columns(p, border, np.where(p.integer[border], np.ceil(lower), values))
