"""Taking over a checkpoint of format 1 or 2, which knows its model only by an exact digest.

Another processor does not match that digest. The checkpoint is then judged by what it holds.
"""

from __future__ import annotations

import hashlib
import json
import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from esm_ext.api import Feasibility, Floats, Prepared, Problem, Solution, merge, resolve
from esm_ext_mga import audit
from esm_ext_mga.batches import CHAIN_LENGTH, SAME_DIRECTION, cosines
from esm_ext_mga.checkpoint import Earlier
from esm_ext_mga.run import Run
from esm_ext_mga.search import Search
from esm_ext_mga.space import Optimum, transformed

logger = logging.getLogger("esm_ext")

SCALING_OF_0_1 = {"autoscale": {"dummies": True}}


def migrate(run: Run, earlier: Earlier) -> None:
    """Leave the journal with an optimum in the user's units, or refuse it."""
    journal, stored = run.journal, earlier.solution
    if stored is None and _digest(run, run.problem) == earlier.digest:
        return
    layouts = [] if stored is None else list(_transformations(run))
    for prepared in layouts:
        if stored and _digest(run, prepared.problem) == earlier.digest:
            own = prepared if journal.transformed else run.prepared
            journal.optimum = Optimum.of(own, stored, run.dimensions, run.assets)
            journal.layout = own.problem.fingerprint()
            return
    fresh = run.solve()[0]
    if stored is not None:
        journal.optimum = _optimum_of_version_1(run, stored, fresh, [*layouts, run.prepared])
    if not (
        _optimum_holds(run, fresh)
        and all(_slack_holds(run, slack, bool(stored)) for slack in journal.slacks())
    ):
        raise journal.refusal()
    logger.warning(
        "esm-ext: %s comes from an earlier release and does not match to the last bit. What it "
        "holds fits this model, so it resumes.",
        journal.path,
    )


def _digest(run: Run, problem: Problem) -> str:
    table = None if run.table is None else run.table.tolist()
    described = json.dumps([problem.fingerprint(), *run.choices, table])
    return hashlib.sha256(described.encode()).hexdigest()


def _transformations(run: Run) -> Iterator[Prepared]:
    """What format 1 may have been written in: the scaling of its release, or today's."""
    settings = resolve(merge(run.context.settings.to_dict(), SCALING_OF_0_1))
    yield transformed(run.problem, run.context.replace(settings=settings))
    yield transformed(run.problem, run.context)


def _optimum_of_version_1(
    run: Run, stored: Solution, fresh: Optimum, layouts: list[Prepared]
) -> Optimum:
    """Its own if it can be read, as directions depend on it; else a new one at its cost."""
    assert stored.primal is not None
    cost, near = stored.objective, fresh.point.cost
    if cost and near:
        # All that is known of its scaling is that it was a power of two.
        cost = math.ldexp(cost, round(math.log2(abs(near)) - math.log2(abs(cost))))
    feasibility = Feasibility(run.prepared.original, run.context.tolerances)
    for prepared in layouts:
        if len(stored.primal) == prepared.problem.n_columns:
            x = prepared.restore(stored).primal
            own = Optimum.of(prepared, stored, run.dimensions, run.assets)
            is_as_dear = abs(own.point.cost - cost) <= fresh.margin(run.problem, run.context)
            if is_as_dear and x is not None and feasibility.holds(x):
                return own
    return replace(fresh, point=replace(fresh.point, cost=cost))


def _optimum_holds(run: Run, fresh: Optimum) -> bool:
    journal, own, margin = run.journal, run.optimum.point, fresh.margin(run.problem, run.context)
    points = [own, *(point for slack in journal.slacks() for point in journal.points(slack))]
    sizes = {(len(point.coordinates), len(point.capacities)) for point in points}
    savings = [run.problem.sign * (fresh.point.cost - point.cost) for point in points]
    return (
        sizes == {(len(run.dimensions.names), len(run.assets))}
        and -margin <= savings[0] <= max(savings) <= margin
        # The copy of a new optimum has a cost that may be off by the margin.
        and (own.coordinates is fresh.point.coordinates or audit.points_hold(run.space(0), [own]))
    )


def _slack_holds(run: Run, slack: str, is_version_1: bool) -> bool:
    space, points = run.space(float(slack)), run.journal.points(slack)
    if not all(space.is_affordable(point.cost) for point in points):
        # That release counted more costs as sunk. Such a slack starts again.
        return is_version_1 and run.settings.sunk_costs
    search, rounds = run.search(slack, space)
    if is_version_1 and run.table is not None:
        rounds = iter([_tour_of_version_1(run.table, search)])
    if not audit.replays(search, rounds) or (points and not audit.points_hold(space, points)):
        return False
    with run.workers(space) as workers:
        return audit.bounds_hold(space, search, workers)


def _tour_of_version_1(table: Floats, search: Search) -> list[Floats]:
    """In an even table, last bits chose between neighbours. The points show which it was."""
    results, scales = search.journal.results_of(f"{search.key}/0"), search.scales
    reached = {
        n: result.points[at].coordinates for result in results for n, at in result.optima.items()
    }
    found = np.array([search.optimum.coordinates, *reached.values()])
    left = dict(enumerate(table))
    tour = [left.pop(0)]
    while left:
        near = cosines(left, tour[-1], scales)
        is_tied = near >= near.max() - SAME_DIRECTION * np.linalg.norm(tour[-1] * scales)
        tied = [list(left)[at] for at in np.argsort(-near, kind="stable") if is_tied[at]]
        if (point := reached.get(len(tour))) is not None:
            missed = ((found - point) @ table[tied].T).max(axis=0)
            tied = [tied[at] for at in np.argsort(missed, kind="stable")]
        tour.append(left.pop(tied[0]))
    return np.array_split(np.array(tour), -(-len(tour) // CHAIN_LENGTH))
