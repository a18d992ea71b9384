"""``esm_ext.explore`` and ``esm_ext.spores``."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from esm_ext.api import (
    Floats,
    SettingsError,
    Solver,
    as_mapping,
    configure,
    merge,
    open_model,
    settings_in,
)
from esm_ext_mga.checkpoint import began_as_funplex
from esm_ext_mga.dimensions import Dimensions, define, name_of
from esm_ext_mga.geometry import MOST_DIMENSIONS
from esm_ext_mga.migration import migrate
from esm_ext_mga.result import Explorations
from esm_ext_mga.run import Run
from esm_ext_mga.settings import MgaSettings


def explore(
    model: Any,
    dimensions: Any = None,
    slack: float | Sequence[float] | None = None,
    directions: int | pd.DataFrame | None = None,
    method: str | None = None,
    seed: int | None = None,
    *,
    extra_functionality: Callable[..., Any] | None = None,
    client: Any = None,
    solver_name: str | None = None,
    solver_options: dict[str, Any] | None = None,
    settings: Any = None,
    progress: bool = True,
    **more: Any,
) -> Any:
    """Map the alternatives that cost at most `slack` more than the optimum.

    What is left out comes from the ``mga`` settings, whose defaults are by carrier, a slack of
    0.05, 200 directions and seed 0. The method is funplex, or adaptive if `gap` is set. The model
    is not changed.

    Parameters
    ----------
    model
        A PyPSA network, a Calliope or linopy model, or the path of one.
    dimensions
        ``"carrier"``, ``"tech"`` or ``"node"``; a list of carriers or techs; or a mapping of names
        to selectors, PyPSA's nested weights, or linear expressions.
    directions
        A count, or a DataFrame with a column for each dimension. Each row is maximised.
    extra_functionality
        For a PyPSA network: a function of it and its snapshots that adds your own constraints.
    client
        A ``dask.distributed`` client.
    settings
        Settings for the solves, such as ``{"plugins": [...]}``.
    **more
        Other ``mga`` settings: sunk_costs, check_objective, gap, accuracy, units, time_limit,
        checkpoint, workers, scheduler.

    Returns
    -------
    An Exploration; for a list of slacks, a mapping of them by slack.
    """
    started = time.perf_counter()
    table = directions if isinstance(directions, pd.DataFrame) else None
    if not isinstance(more.get("scheduler"), str | None):
        client = more.pop("scheduler")
    own = {"slack": np.asarray(slack).tolist(), "method": method, "seed": seed, **more}
    own["directions"] = directions if table is None else max(len(table), 1)
    handle = open_model(model).current(extra_functionality)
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
    if mga.method == "spores_by_asset":
        defined = defined.by_asset(handle.problem)
    rows = None if table is None else _rows_of(table, defined)
    if rows is None and _is_adaptive_unasked(mga, defined):
        mga = mga.model_copy(update={"method": "adaptive"})
    run = Run(handle, defined, context, mga, rows, client or mga.scheduler)
    if run.journal.earlier:
        migrate(run, run.journal.earlier)
    run.begin(has_own_constraints=extra_functionality is not None)
    results = {}
    for value in dict.fromkeys(mga.slack if isinstance(mga.slack, list) else [mga.slack]):
        results[value] = run.explore(value, progress, started)
        started = time.perf_counter()
    return Explorations(results) if isinstance(mga.slack, list) else results[mga.slack]


def spores(
    model: Any, number: int = 10, slack: float | None = None, assets: Any = None, **more: Any
) -> Any:
    """Find `number` near-optimal designs that differ in which assets they build, and where.

    Each design is the one within the `slack` that best avoids what the optimum and the designs
    before it have built. The model is not changed.

    Parameters
    ----------
    model
        A PyPSA network, a Calliope or linopy model, or the path of one.
    slack
        By what fraction a design may cost more than the optimum; 0.05 unless the settings differ.
    assets
        Which assets are scored: a list of carriers or techs, or any other `dimensions` of
        :func:`explore`. By default they are all capacities that the model chooses.
    **more
        Other arguments of :func:`explore`, such as `extra_functionality` or `checkpoint`.

    Returns
    -------
    Spores, with the table `designs()` and its picture `plot()`.
    """
    return explore(model, assets, slack, number, "spores_by_asset", **more)


def _is_adaptive_unasked(mga: MgaSettings, dimensions: Dimensions) -> bool:
    """It reaches a gap far sooner. A run that is under way keeps its method."""
    is_open = mga.gap is not None and "method" not in mga.model_fields_set
    has_hull = len(dimensions.names) <= MOST_DIMENSIONS
    return is_open and has_hull and not began_as_funplex(mga.checkpoint)


def _rows_of(table: pd.DataFrame, dimensions: Dimensions) -> Floats:
    table = table.set_axis(list(map(name_of, table.columns)), axis="columns")
    if sorted(table.columns) != sorted(dimensions.names):
        raise SettingsError(
            f"The directions have the columns {list(table.columns)}, but the dimensions are "
            f"{dimensions.names}. Give one column for each."
        )
    rows = table[dimensions.names].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not (len(rows) and np.isfinite(rows).all() and rows.any(axis=1).all()):
        raise SettingsError("A direction is missing, all zero, or not a number. Correct the table.")
    return np.asarray(rows)
