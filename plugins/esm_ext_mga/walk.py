"""One leg of a chain of directions: the work that a worker does with one live solver."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esm_ext.api import (
    Basis,
    Floats,
    HighsSession,
    ModelError,
    Resolver,
    Solution,
    Status,
    merge,
    resolve,
)
from esm_ext_mga.space import Point, Space

# A reduced cost this small beside the direction's largest counts as zero.
OPTIMALITY = 1e-9
# A leg holds as many directions as this many non-zeros allow, so a kill loses seconds at most.
LEG_NONZEROS = 50_000


@dataclass(frozen=True, eq=False)
class Start:
    """Where a chain stands: at a basis for an LP, or at a solution for a MILP."""

    basis: Basis | None = None
    primal: Floats | None = None
    long_walks: int = 0


@dataclass(eq=False)
class Leg:
    """What a leg found. `optima` maps a direction's number to its place in `points`."""

    points: list[Point] = field(default_factory=list)
    optima: dict[int, int] = field(default_factory=dict)
    heading: int = -1
    pivots: int = 0
    fresh_solves: int = 0
    skipped: int = 0


@dataclass(frozen=True, eq=False)
class Order:
    """Directions by their numbers, the one last solved, and whether to use Funplex's savings."""

    directions: dict[int, Floats]
    heading: Floats
    scales: Floats
    start: Start
    funplex: bool
    seconds: float


def nearest(directions: dict[int, Floats], heading: Floats, scales: Floats) -> int:
    """The direction at the smallest angle, with every dimension on its characteristic scale."""
    scaled = np.array(list(directions.values())) * scales
    cosines = scaled @ (heading * scales) / np.linalg.norm(scaled, axis=1)
    return list(directions)[int(cosines.argmax())]


def walk(space: Space, order: Order) -> tuple[Leg, Start]:
    return _Walker(space, order).run()


class _Walker:
    def __init__(self, space: Space, order: Order) -> None:
        self.space, self.order, self.leg = space, order, Leg()
        self.open = dict(order.directions)
        context = space.prepared.context
        # The chains take the cores, and a fresh solve must give the same vertex every time.
        changes: dict[str, Any] = {"deterministic": True}
        if "coarse_start" in context.settings.plugins:
            # Only the coordinates are kept, so a point need not be a vertex.
            changes["coarse_start"] = {"interior": True}
        solver = context.solver.quiet().within(order.seconds)
        self.context = context.replace(
            solver=solver.with_options({"threads": 1}) if solver.name == "highs" else solver,
            settings=resolve(merge(context.settings.to_dict(), changes)),
        )
        self.primal = order.start.primal
        start = order.start
        self.resolver = Resolver(
            space.towards(order.heading, order.scales), self.context, start.basis, start.long_walks
        )

    def run(self) -> tuple[Leg, Start]:
        heading = self.order.heading
        for _ in range(max(1, LEG_NONZEROS // self.space.problem.matrix.nnz)):
            if not self.open:
                break
            number = nearest(self.open, heading, self.order.scales)
            heading = self.open[number]
            if not self._solve(number):
                break
            self.leg.heading = number
        leg, resolver = self.leg, self.resolver
        leg.pivots += resolver.pivots
        leg.fresh_solves = resolver.fresh_solves
        return leg, Start(resolver.basis(), self.primal, resolver.long_walks)

    def _solve(self, number: int) -> bool:
        """Find one direction's optimum; False if time ran out."""
        direction = self.open.pop(number)
        problem = self.space.towards(direction, self.order.scales)
        if problem.is_mip:
            # The budget cut is left out here: it holds only for cost-optimal designs.
            solution = self.context.solver.solve(problem, start=self.primal)
            self.leg.pivots += solution.iterations
        else:
            solution = self.resolver.solve(problem, self._pass if self.order.funplex else None)
        point = self.space.point(solution) if solution.is_optimal else None
        if point is None and not self.context.solver.ended:
            # The user's own settings go on to a vertex, which is more precise.
            solution = self.resolver.solve_afresh(problem, self.space.prepared.context.settings)
            point = self.space.point(solution) if solution.is_optimal else None
        if point is None:
            if self.context.solver.ended:
                return False
            raise self._failure(direction, solution.status)
        self.primal = solution.primal if problem.is_mip else None
        self.leg.optima[number] = len(self.leg.points)
        self._keep(point, solution)
        return True

    def _pass(self, vertex: Solution) -> None:
        if point := self.space.point(vertex):
            self._keep(point, vertex)

    def _keep(self, point: Point, vertex: Solution) -> None:
        self.leg.points.append(point)
        session = self.resolver.session
        if not (self.order.funplex and session and self.open and vertex.primal is not None):
            return
        numbers, directions = list(self.open), np.array(list(self.open.values()))
        for at in np.flatnonzero(optimal_here(self.space, session, vertex.primal, directions)):
            del self.open[numbers[at]]
            self.leg.optima[numbers[at]] = len(self.leg.points) - 1
            self.leg.skipped += 1

    def _failure(self, direction: Floats, status: Status) -> ModelError:
        names = self.space.dimensions.names
        moves = [
            f"{'more' if w > 0 else 'less'} {n!r}"
            for n, w in zip(names, direction, strict=True)
            if w
        ]
        if status in (Status.UNBOUNDED, Status.INFEASIBLE_OR_UNBOUNDED):
            return ModelError(
                f"The near-optimal space is unbounded towards {', '.join(moves)}. Give that "
                "capacity a cost or a maximum, or leave the dimension out."
            )
        return ModelError(
            f"The solve towards {', '.join(moves)} ended {status} without a point that passes the "
            "check. Try a larger slack, and see 'esm-ext inspect' for numerical trouble."
        )


def optimal_here(
    space: Space, session: HighsSession, x: Floats, directions: Floats
) -> NDArray[np.bool_]:
    """Which directions have their optimum at the session's vertex.

    Reduced costs are linear in the costs, so one basis solve for each dimension gives them for
    every direction.
    """
    p = space.problem
    per_dimension = []
    for column, unit in zip(space.columns, space.units, strict=True):
        cost = np.zeros(p.n_columns)
        cost[column] = -unit
        duals = session.duals_for(cost)
        if duals is None:
            return np.zeros(len(directions), dtype=bool)
        per_dimension.append(np.append(cost - p.matrix.T @ duals, duals))
    reduced = np.transpose(per_dimension)
    values = np.append(x, p.matrix @ x)
    lower, upper = np.append(p.lower, p.row_lower), np.append(p.upper, p.row_upper)
    priced = reduced.any(axis=1) & (lower < upper)
    rates = reduced[priced] @ directions.T
    rates /= np.maximum(np.abs(rates).max(axis=0, initial=0.0), 1e-300)
    above, below = (values - lower)[priced, None], (upper - values)[priced, None]
    # A variable rests on its nearer bound and can only leave it; a free one can go either way.
    can_rise, can_fall = above <= below, below <= above
    return np.asarray(
        ~((can_rise & (rates < -OPTIMALITY)) | (can_fall & (rates > OPTIMALITY))).any(axis=0)
    )
