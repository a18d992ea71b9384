"""``esm_ext.explore``."""

from __future__ import annotations

import hashlib
import json
import logging
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from esm_ext.api import (
    Context,
    Floats,
    Handle,
    Prepared,
    Problem,
    Resolver,
    SettingsError,
    Solution,
    Solver,
    Workers,
    as_mapping,
    available_cores,
    available_memory,
    configure,
    is_small,
    merge,
    open_model,
    resolve,
    settings_in,
)
from esm_ext_mga.assets import assets_of, capacity_columns, units_of
from esm_ext_mga.checkpoint import Identity, Journal
from esm_ext_mga.dimensions import Dimensions, define
from esm_ext_mga.geometry import MOST_DIMENSIONS
from esm_ext_mga.legs import Start
from esm_ext_mga.methods import METHODS, in_chains
from esm_ext_mga.result import Exploration, Explorations
from esm_ext_mga.search import Search
from esm_ext_mga.settings import MgaSettings
from esm_ext_mga.space import (
    Optimum,
    Point,
    Space,
    find_optimum,
    realise,
    transformed,
    with_dimensions,
)

logger = logging.getLogger("esm_ext")

SCALING_OF_0_1 = {"autoscale": {"dummies": True}}
# What a worker takes for its imports, and for the model and its barrier.
WORKER_BYTES, BYTES_PER_NONZERO = 3e8, 700


def explore(
    model: Any,
    dimensions: Any = None,
    slack: float | Sequence[float] | None = None,
    directions: int | pd.DataFrame | None = None,
    method: str | None = None,
    seed: int | None = None,
    *,
    client: Any = None,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    settings: Any = None,
    progress: bool = True,
    **more: Any,
) -> Any:
    """Map the alternatives that cost at most `slack` more than the optimum.

    What is left out comes from the ``mga`` settings, whose defaults are by carrier, a slack of
    0.05, 200 directions, funplex and seed 0. The model is not changed.

    Parameters
    ----------
    model
        A PyPSA network, a Calliope or linopy model, or the path of one.
    dimensions
        ``"carrier"``, ``"tech"`` or ``"node"``; a list of carriers or techs; or a mapping of names
        to selectors, PyPSA's nested weights, or linear expressions.
    directions
        A count, or a DataFrame with a column for each dimension. Each row is maximised.
    client
        A ``dask.distributed`` client.
    settings
        Settings for the solves, such as ``{"plugins": [...]}``.
    **more
        Other ``mga`` settings: sunk_costs, gap, accuracy, units, time_limit, checkpoint, workers,
        scheduler.

    Returns
    -------
    An Exploration; for a list of slacks, a mapping of them by slack.
    """
    table = directions if isinstance(directions, pd.DataFrame) else None
    if not isinstance(more.get("scheduler"), str | None):
        client = more.pop("scheduler")
    own = {"slack": np.asarray(slack).tolist(), "method": method, "seed": seed, **more}
    own["directions"] = directions if table is None else max(len(table), 1)
    handle = open_model(model)
    options = dict(solver_options or {})
    solver = handle.stored_solver()
    if solver_name not in (None, solver.name):
        solver = Solver(str(solver_name))
    given = settings_in({"esm_ext": handle.stored_settings()})
    for layer in (options.pop("esm_ext", None), settings):
        given = merge(given, as_mapping(layer))
    given = merge(given, {"mga": {key: value for key, value in own.items() if value is not None}})
    handle.problem.validate()
    handle.problem.require_linear()
    context = configure(
        handle.problem, given | {"deterministic": True}, solver.with_options(options), []
    )
    mga: MgaSettings = context.settings.of("mga")
    # A solver's time limit is for one solve; the exploration has its own.
    context = context.replace(solver=context.solver.unlimited())
    defined = define(handle, mga.dimensions if dimensions is None else dimensions)
    run = _Run(handle, defined, context, mga, None if table is None else _rows_of(table, defined))
    slacks = dict.fromkeys(mga.slack if isinstance(mga.slack, list) else [mga.slack])
    results = {value: run.explore(value, client, progress) for value in slacks}
    return Explorations(results) if isinstance(mga.slack, list) else results[mga.slack]


def _rows_of(table: pd.DataFrame, dimensions: Dimensions) -> Floats:
    table = table.rename(columns=str)
    if sorted(table.columns) != sorted(dimensions.names):
        raise SettingsError(
            f"The directions have the columns {list(table.columns)}, but the dimensions are "
            f"{dimensions.names}. Give one column for each."
        )
    rows = table[dimensions.names].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not (len(rows) and np.isfinite(rows).all() and rows.any(axis=1).all()):
        raise SettingsError("A direction is missing, all zero, or not a number. Correct the table.")
    return np.asarray(rows)


class _Run:
    """What the slacks of one call share: the transformed model, its optimum and the journal."""

    def __init__(
        self,
        handle: Handle,
        dimensions: Dimensions,
        context: Context,
        settings: MgaSettings,
        table: Floats | None,
    ) -> None:
        self.handle, self.dimensions, self.context = handle, dimensions, context
        self.settings, self.table = settings, table
        if len(dimensions.names) > MOST_DIMENSIONS:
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
        identity = Identity(self._fingerprint(self.problem), self._from_version_1)
        self.journal = journal = Journal(settings.checkpoint, identity)
        found = None if journal.optimum else find_optimum(self.prepared)
        journal.transformed &= bool(journal.optimum or found)
        if not journal.transformed:
            self.prepared = Prepared(self.prepared.original, self.prepared.original, context)
            found = None if journal.optimum else find_optimum(self.prepared)
        journal.use_layout(self.prepared.problem.fingerprint())
        if found:
            journal.optimum = Optimum.of(self.prepared, found, dimensions, self.assets)
            if self.problem.is_mip:
                journal.starts[Journal.OPTIMUM] = Start(primal=found.primal)
        assert journal.optimum is not None
        self.optimum: Optimum = journal.optimum
        journal.save()

    def _fingerprint(self, problem: Problem) -> str:
        s = self.settings
        table = None if self.table is None else self.table.tolist()
        may_stop = s.gap is not None or s.time_limit is not None
        choices = [s.method, s.directions, s.seed, s.sunk_costs, may_stop, table]
        described = json.dumps([problem.fingerprint(), *choices])
        return hashlib.sha256(described.encode()).hexdigest()

    def _from_version_1(
        self, fingerprint: str, found: Solution, is_transformed: bool
    ) -> tuple[Optimum, str] | None:
        earlier = resolve(merge(self.context.settings.to_dict(), SCALING_OF_0_1))
        for context in (self.context.replace(settings=earlier), self.context):
            prepared = transformed(self.problem, context)
            if self._fingerprint(prepared.problem) == fingerprint:
                if not is_transformed:
                    prepared = Prepared(prepared.original, prepared.original, context)
                optimum = Optimum.of(prepared, found, self.dimensions, self.assets)
                return optimum, prepared.problem.fingerprint()
        return None

    def explore(self, slack: float, client: Any, progress: bool) -> Exploration:
        started, settings, optimum = time.perf_counter(), self.settings, self.optimum
        sunk = self.handle.sunk_cost() if settings.sunk_costs else 0.0
        allowance = slack * abs(optimum.point.cost + self.problem.sign * sunk)
        space = Space(self.prepared, self.context, self.dimensions, self.assets, optimum, allowance)
        self.journal.require_within(repr(slack), space.is_affordable)
        if Journal.OPTIMUM not in self.journal.starts:
            self.journal.starts[Journal.OPTIMUM] = self._start(space)
        scales = self._scales(optimum.point, allowance)
        search = Search(repr(slack), space, scales, settings, self.journal)
        if self.table is None:
            rounds = METHODS[settings.method](
                search, settings.directions, np.random.default_rng(settings.seed)
            )
        else:
            rounds = iter([in_chains(self.table, search.scales, search.chain_length)])
            search.is_listed = True
        total = settings.directions
        if settings.method == "minmax" and self.table is None:
            total = min(total, 2 * len(self.dimensions.names))
        with (
            Workers(space, self._processes(space), client or settings.scheduler) as workers,
            tqdm(
                total=total, desc=f"slack {slack:g}", unit="direction", disable=not progress
            ) as bar,
        ):
            search.run(rounds, workers, bar.update)
        if search.failures and not search.optima() and search.stopped_by != "time":
            raise search.error(min(search.failures))
        found = Exploration.of(
            search,
            search.names,
            self.table,
            slack=slack,
            budget=space.budget,
            seconds=time.perf_counter() - started,
            realise=partial(
                realise, self.handle, self.dimensions, scales=search.scales, context=self.context
            ),
        )
        found.units, found.assets = self.units, assets_of(self.handle)
        found.capacities.columns = found.assets.index
        return found

    def _processes(self, space: Space) -> int:
        """Zero if this process is to do the work itself."""
        count = self.settings.workers
        if count is None and is_small(space.problem) and not space.problem.is_mip:
            return 0
        each = WORKER_BYTES + BYTES_PER_NONZERO * self.problem.matrix.nnz
        count = count or int(min(available_cores(), available_memory() // each))
        return count if count > 1 else 0

    def _start(self, space: Space) -> Start:
        """Where the first chains stand. On a large LP the edge is too far a walk from there."""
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
