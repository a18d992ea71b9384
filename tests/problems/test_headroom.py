"""Capacities come back with a little room, so that a solver accepts their dispatch."""

import numpy as np
import pytest

from esm_ext.api import Problem, Solver, Tag, Tags, check, open_model, solve_problem
from esm_ext.examples import demo_network
from esm_ext.problems.headroom import with_headroom


def test_a_capacity_grows_unless_its_bound_or_a_row_minds():
    # Four capacities: free to grow, at its bound, with a minimum output, and not built.
    columns = Tags.of(5, role=Tag.of(["capacity"] * 4 + ["flow"]))
    matrix = [[-1, 0, 0, 0, 1], [0, -1, 0, 0, 1], [0, 0, 0.5, 0, -1]]
    upper = [np.inf, 5, np.inf, np.inf, np.inf]
    problem = Problem.from_arrays(matrix, [1] * 5, upper=upper, row_upper=0).replace(
        columns=columns
    )
    roomy = with_headroom(problem, np.array([5.0, 5, 10, 0, 5]), 1e-3)
    assert roomy.tolist() == pytest.approx([5.005, 5, 10, 0, 5], rel=1e-12)


@pytest.mark.parametrize("options", [{}, {"solver": "ipm", "run_crossover": "off"}])
def test_the_barriers_capacities_leave_room_in_every_hour(options):
    problem = open_model(demo_network(60)).problem
    found = solve_problem(problem, True, Solver(options=options)).solution
    capacities = problem.columns.role.isin("capacity")
    # The dispatch still fits into a little less of each.
    fewer = np.where(capacities, found.primal * (1 - 5e-11), found.primal)
    limits = problem.rows.family.isin("Generator-ext-p-upper") & (abs(problem.matrix) @ fewer > 1)
    assert limits.any() and ((problem.matrix @ fewer)[limits] <= problem.row_upper[limits]).all()
    assert check(problem, found).passed
    values = found.primal[capacities]
    assert Solver().solve(problem.with_bounds(capacities, values, values)).is_optimal
