"""What a worker does with scenarios: price them for a cut, or operate them at fixed capacities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from esm_ext.api import (
    Basis,
    Context,
    FixedColumns,
    Floats,
    Problem,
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

    def context_for(self, problem: Problem, seconds: float) -> Context:
        """One core, and what a tuning profile proposes for this sub-problem."""
        settings = self.context.settings.without("two_stage").to_dict() | {"deterministic": True}
        solver = self.context.solver.within(seconds)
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


def _elastic(scenario: Scenario, capacities: Floats, penalties: Floats) -> Problem:
    """The scenario's LP, which may depart from the capacities at a price."""
    p, count = scenario.problem.relaxed(), scenario.shared
    own = p.matrix[:, :count]
    wider = p.with_columns(
        sparse.hstack([own, -own]), np.tile(penalties, 2), 0.0, np.inf, "departure"
    )
    return wider.with_bounds(np.arange(count), capacities, capacities)


def price(
    shared: Shared,
    numbers: list[int],
    capacities: Floats,
    penalties: Floats,
    bases: list[Basis | None],
    seconds: float,
) -> list[Priced | Status]:
    found: list[Priced | Status] = []
    solver = shared.context_for(shared.scenarios[numbers[0]].problem.relaxed(), seconds).solver
    for number, basis in zip(numbers, bases, strict=True):
        scenario = shared.scenarios[number]
        session = solver.warm().session(_elastic(scenario, capacities, penalties))
        if basis is not None:
            session.set_basis(basis)
        solution = session.run()
        x, duals, reduced = solution.primal, solution.duals, solution.reduced_costs
        if not solution.is_optimal or x is None or duals is None or reduced is None:
            found.append(solution.status)
            continue
        count, end = scenario.shared, scenario.problem.n_columns
        added, removed = np.split(x[end:], 2)
        cut = solution.objective, reduced[:count], added - removed
        found.append(Priced(*cut, x[count:end], duals, session.basis()))
    return found


def operate(shared: Shared, number: int, capacities: Floats, seconds: float) -> Solution:
    """Solve one scenario as it is, integers included, or window by window."""
    scenario, window = shared.scenarios[number], shared.settings.window
    first = np.arange(scenario.problem.n_columns) < scenario.shared
    problem = rows_to_bounds(fix_columns(scenario.problem, first, capacities)[0])[0]
    if window is None:
        return _solve(shared, problem, seconds)
    problem, unfix = _without_borders(problem, window, shared.settings.storage_level)
    of_row, of_column = (
        np.maximum(t.time.codes, 0) // window for t in (problem.rows, problem.columns)
    )
    primal = np.zeros(problem.n_columns)
    for at in np.unique(np.append(of_row, of_column)):
        part = _solve(shared, problem.select(of_row == at, of_column == at), seconds)
        if part.primal is None:
            return part
        primal[of_column == at] = part.primal
    return unfix.restore(Solution(Status.SUBOPTIMAL, problem.objective(primal), primal))


def _solve(shared: Shared, problem: Problem, seconds: float) -> Solution:
    context = shared.context_for(problem, seconds)
    found = solve_problem(problem, context.settings, context.solver).solution
    return Solution(found.status, found.objective, found.primal if found.is_optimal else None)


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
