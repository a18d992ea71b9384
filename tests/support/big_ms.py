"""Small MILPs with big-Ms, and their optimum from all combinations of their switches."""

from itertools import product

import numpy as np

from esm_ext.api import Problem, Solver


def plants(seed, big):
    """Two plants with fixed charges and minimum loads serve three hours, beside a dear backup.

    With `exports`, nothing but its cost limits a plant.
    """
    rng = np.random.default_rng(seed)
    unit, exports, hours = 10.0 ** rng.integers(-1, 2), rng.random() < 0.5, range(3)
    cost, rows, switches = {}, [], []
    for plant in "ab":
        cost |= {(plant, "built"): unit * rng.uniform(5, 60), (plant, "size"): rng.uniform(0.3, 2)}
        switches.append((plant, "built"))
        rows.append(({(plant, "size"): 1, (plant, "built"): -big}, -np.inf, 0))
        running, least = rng.uniform(0.5, 1.5), rng.uniform(0.2, 0.7)
        for hour in hours:
            flow, on = (plant, hour), (plant, hour, "on")
            cost |= {flow: running, on: unit * rng.uniform(0, 8)}
            switches.append(on)
            rows.append(({flow: 1, on: -big}, -np.inf, 0))
            rows.append(({flow: 1, (plant, "size"): -rng.uniform(0.7, 1)}, -np.inf, 0))
            rows.append(({flow: 1, (plant, "size"): -least, on: -big}, -big, np.inf))
    for hour in hours:
        cost["backup", hour], demand = rng.uniform(3, 5), unit * rng.uniform(3, 40)
        supply = {("a", hour): 1, ("b", hour): 1, ("backup", hour): 1}
        rows.append((supply, demand, np.inf if exports else demand))
    integer, sign = np.array([name in switches for name in cost]), rng.choice([1, 1, -1])
    return Problem.from_arrays(
        [[terms.get(name, 0) for name in cost] for terms, _, _ in rows],
        sign * np.array(list(cost.values())),
        upper=np.where(integer, 1, np.inf),
        row_lower=[row[1] for row in rows],
        row_upper=[row[2] for row in rows],
        integer=integer,
        sense="min" if sign > 0 else "max",
    )


def enumerated(problem):
    """With the switches fixed, a big-M is only a bound, which no solver minds."""
    switches = np.flatnonzero(problem.integer)
    rest = problem.select(columns=~problem.integer).replace(offset=0.0)
    objectives = []
    for values in product((0.0, 1.0), repeat=len(switches)):
        shift = problem.matrix[:, switches] @ values
        moved = rest.replace(row_lower=rest.row_lower - shift, row_upper=rest.row_upper - shift)
        if (found := Solver().solve(moved)).is_optimal:
            objectives.append(found.objective + problem.cost[switches] @ values + problem.offset)
    return problem.sign * min(problem.sign * each for each in objectives)
