"""One call of ``explore``: its model, optimum and journal, and the search at each slack."""

from __future__ import annotations

import logging
import math
import time
from functools import partial
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from esm_ext.api import (
    Context,
    Floats,
    Handle,
    ModelError,
    Prepared,
    Resolver,
    Solution,
    Workers,
    available_cores,
    available_memory,
    is_small,
)
from esm_ext_mga.assets import assets_of, capacity_columns, units_of
from esm_ext_mga.batches import Start
from esm_ext_mga.checkpoint import Journal
from esm_ext_mga.dimensions import Definition, Dimensions
from esm_ext_mga.geometry import MOST_DIMENSIONS
from esm_ext_mga.methods import FIND_EXTREMES, METHODS, Rounds, in_chains
from esm_ext_mga.realisation import realise
from esm_ext_mga.result import Exploration, class_for
from esm_ext_mga.search import Search
from esm_ext_mga.settings import MgaSettings
from esm_ext_mga.space import (
    Optimum,
    Point,
    Space,
    find_optimum,
    require_optimum,
    transformed,
    with_dimensions,
)

logger = logging.getLogger("esm_ext")

# What a worker takes for its imports, and for the model and its barrier.
WORKER_BYTES, BYTES_PER_NONZERO = 3e8, 700
# Workflows stop their barrier early, so a stored objective may be off by this fraction.
STORED_ERROR = 1e-4


class Run:
    """What the slacks of one call share: the transformed model, its optimum and the journal."""

    def __init__(
        self,
        handle: Handle,
        dimensions: Dimensions,
        context: Context,
        settings: MgaSettings,
        table: Floats | None,
        client: Any,
    ) -> None:
        self.handle, self.dimensions, self.context = handle, dimensions, context
        self.settings, self.table, self.client = settings, table, client
        if len(dimensions.names) > MOST_DIMENSIONS and settings.method != "spores_by_asset":
            logger.warning(
                "esm-ext: a hull in %d dimensions is not practical (the limit is %d), so there "
                "will be points and ranges but no volume and no gap.",
                len(dimensions.names),
                MOST_DIMENSIONS,
            )
        self.units = units_of(handle, dimensions, settings.units)
        self.assets = capacity_columns(handle)
        self.problem = with_dimensions(handle.problem, dimensions)
        self.prepared: Prepared = transformed(self.problem, context)
        s = settings
        may_stop = s.gap is not None or s.time_limit is not None
        self.choices = [s.method, s.directions, s.seed, s.sunk_costs, may_stop]
        choices = [*self.choices, table is not None]
        self.journal = Journal(settings.checkpoint, self.problem, choices, len(self.assets))
        if not self.journal.transformed:
            self._do_without_transformations()

    @property
    def optimum(self) -> Optimum:
        assert self.journal.optimum is not None
        return self.journal.optimum

    @property
    def _count(self) -> int:
        """The default number of directions leaves room for all extremes."""
        s = self.settings
        is_fixed = "directions" in s.model_fields_set or s.method not in FIND_EXTREMES
        return s.directions if is_fixed else max(s.directions, 2 * len(self.dimensions.names))

    def begin(self, *, has_own_constraints: bool) -> None:
        """Find the optimum, unless the journal has it, and write the checkpoint."""
        journal, found = self.journal, None
        if self.table is not None:
            self.table = journal.as_stored(self.table)
        if journal.optimum is None:
            journal.optimum, found = self.solve()
        if self.settings.check_objective:
            self._require_the_stored_objective(has_own_constraints)
        journal.use_layout(self.prepared.problem.fingerprint())
        if found and self.problem.is_mip:
            journal.starts[Journal.OPTIMUM] = Start(primal=found.primal)
        journal.save()

    def _require_the_stored_objective(self, has_own_constraints: bool) -> None:
        """Constraints that the user has passed may raise the cost, but nothing else may move it."""
        cost, stored = self.optimum.point.cost, self.handle.stored_objectives()
        margin = self.optimum.margin(self.problem, self.context) + STORED_ERROR * abs(cost)
        rises = [cost - objective for objective in stored]
        if stored and not any(abs(rise) <= margin for rise in rises):
            if has_own_constraints and max(rises) > 0:
                return
            raise ModelError(
                f"The optimum costs {cost:.6g}, but the network was solved at "
                f"{cost - min(rises, key=abs):.6g}. A file does not hold the constraints that a "
                "workflow adds. Pass them all as extra_functionality=, or with "
                "--extra-functionality FILE.py:FUNCTION. If you have changed the network since, or "
                "want it as it is, pass check_objective=False or --no-check-objective."
            )

    def solve(self) -> tuple[Optimum, Solution]:
        """The optimum, and a solution of the transformed model from which a MILP can start."""
        found, has_passed = find_optimum(self.prepared)
        if has_passed:
            return Optimum.of(self.prepared, found, self.dimensions, self.assets), found
        exact = require_optimum(self.problem, self.context)
        original = Prepared(self.problem, self.problem, self.context)
        optimum = Optimum.of(original, exact, self.dimensions, self.assets)
        # A row that rounding missed is no reason to give up the scaling, which directions need.
        cost = self.prepared.restore(found).objective if found.is_optimal else math.inf
        if abs(cost - exact.objective) <= optimum.margin(self.problem, self.context):
            return optimum, found
        self._do_without_transformations()
        return optimum, exact

    def _do_without_transformations(self) -> None:
        self.prepared = Prepared(self.prepared.original, self.prepared.original, self.context)
        self.journal.transformed = False

    def workers(self, space: Space) -> Workers:
        deadline = time.monotonic() + (self.settings.time_limit or math.inf)
        return Workers(space, self._processes(space), self.client, deadline)

    def space(self, slack: float) -> Space:
        optimum = self.optimum
        sunk = self.handle.sunk_cost() if self.settings.sunk_costs else 0.0
        allowance = slack * abs(optimum.point.cost + self.problem.sign * sunk)
        return Space(self.prepared, self.context, self.dimensions, self.assets, optimum, allowance)

    def search(self, key: str, space: Space, spent: float = 0.0) -> tuple[Search, Rounds]:
        settings, scales = self.settings, self._scales(self.optimum.point, space.allowance)
        search = Search(key, space, scales, settings, self.journal, spent)
        if self.table is None:
            rng = np.random.default_rng(settings.seed)
            return search, METHODS[settings.method](search, self._count, rng)
        search.is_listed = True
        return search, iter([in_chains(self.table, scales, search.chain_length)])

    def explore(self, slack: float, progress: bool, started: float) -> Exploration:
        """The time limit counts from `started`, a value of ``time.perf_counter``."""
        settings = self.settings
        space, key = self.space(slack), self.journal.key_of(slack)
        self.journal.require_within(key, space.is_affordable)
        if Journal.OPTIMUM not in self.journal.starts:
            self.journal.starts[Journal.OPTIMUM] = self._start(space)
        search, rounds = self.search(key, space, time.perf_counter() - started)
        total = self._count
        if settings.method == "minmax" and self.table is None:
            total = min(total, 2 * len(self.dimensions.names))
        with (
            self.workers(space) as workers,
            tqdm(
                total=total, desc=f"slack {slack:g}", unit="direction", disable=not progress
            ) as bar,
        ):
            search.run(rounds, workers, bar.update)
        if search.failures and not search.optima() and search.stopped_by != "time":
            raise search.error(min(search.failures))
        found = class_for(settings.method).of(
            search,
            search.names,
            self.table,
            slack=slack,
            budget=space.budget,
            seconds=time.perf_counter() - started,
            realise=partial(realise, self.handle, self.dimensions, search.scales, self.context),
        )
        found.units, found.assets = self.units, assets_of(self.handle)
        found.capacities.columns = found.assets.index
        found._definition = Definition.of(self.dimensions, self.handle.problem)
        return found

    def _processes(self, space: Space) -> int:
        """Zero if this process is to do the work itself."""
        count = self.settings.workers
        is_quick = is_small(space.problem) and not space.problem.is_mip
        # Each of these designs needs the one before.
        if count is None and (is_quick or self.settings.method == "spores_by_asset"):
            return 0
        each = WORKER_BYTES + BYTES_PER_NONZERO * self.problem.matrix.nnz
        count = count or int(min(available_cores(), available_memory() // each))
        return count if count > 1 else 0

    def _start(self, space: Space) -> Start:
        """Where the first chains stand. On a large LP the edge is too many pivots from there."""
        if space.problem.is_mip or not is_small(space.problem):
            return Start()
        resolver = Resolver(space.problem, self.prepared.context)
        resolver.solve(space.problem)
        return Start(resolver.basis())

    def _scales(self, optimum: Point, allowance: float) -> Floats:
        """Each dimension's optimal value or, where that is next to nothing, what the slack buys."""
        weights, costs = abs(self.dimensions.weights), np.abs(self.handle.problem.cost)
        prices = (weights.sign() @ costs) / weights.sum(axis=1)
        affordable = np.divide(allowance, prices, out=np.zeros(len(prices)), where=prices > 0)
        values = np.abs(optimum.coordinates)
        scales = np.where(values > 1e-3 * affordable, values, affordable)
        return np.where(scales > 0, scales, scales.max() or 1.0)
