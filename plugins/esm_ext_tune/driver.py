"""``esm_ext.tune``."""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from tqdm.auto import tqdm

from esm_ext.api import (
    Context,
    ModelError,
    SettingsError,
    Solver,
    Workers,
    as_mapping,
    open_model,
    parse_duration,
    registry,
    require,
    resolve,
    version_of,
)
from esm_ext_tune.audit import trials_hold
from esm_ext_tune.identity import Choices, Identity
from esm_ext_tune.instances import Instance, Rule, cut, features, partition, spread_of
from esm_ext_tune.procedure import Tuner
from esm_ext_tune.profile import Partition, Profile
from esm_ext_tune.search import SEARCHES
from esm_ext_tune.trials import SETTING, Setup, Space, TrialRunner, search_of

logger = logging.getLogger("esm_ext")


def tune(
    models: Any,
    budget: str | float = "30m",
    *,
    extra_functionality: Callable[..., Any] | None = None,
    by_scenario: bool = False,
    window: int | None = None,
    partition_by: Rule = None,
    solver_name: str = "highs",
    solver_options: Mapping[str, Any] | None = None,
    settings: Any = None,
    search: Literal["random", "smac", "regression"] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Profile:
    """Find the solver options and settings that solve a family of models soonest.

    Parameters
    ----------
    models
        A model or path, a list of them, or a mapping of names to them.
    budget
        Wall-clock time for everything: seconds, or text such as ``30m``.
    extra_functionality
        For PyPSA networks: a function of each and its snapshots that adds your own constraints.
    by_scenario, window
        Cut each model into its scenarios, and into windows of this many time steps.
    partition_by
        ``"season"``, a number of clusters, ``{partition: pattern}`` on the instances' names, or a
        function of an Instance. Each partition gets its own configuration.
    solver_options, settings
        What stays fixed in every trial.
    search
        The default is the search of the checkpoint if there is one, and otherwise ``random``.
        Only ``smac`` needs the ``tune`` extra.
    scheduler
        A ``dask.distributed`` client, or the address of a scheduler.
    checkpoint
        Keep the trials in this file, and resume from it.
    """
    seconds = parse_duration(budget)
    path = None if checkpoint is None else Path(checkpoint)
    method = search or (search_of(path) if path and path.exists() else SEARCHES[0])
    if (
        method not in SEARCHES
        or (workers is not None and workers < 1)
        or (window is not None and window < 1)
    ):
        raise SettingsError(
            "search is random, smac or regression; workers and window are at least 1."
        )
    if method == "smac":
        require("smac", "tune")
    fixed = as_mapping(settings)
    context = Context(resolve(fixed), Solver(solver_name, dict(solver_options or {})).unlimited())
    instances = [
        piece
        for whole in _opened(models, extra_functionality)
        for piece in cut(whole, by_scenario=by_scenario, window=window)
    ]
    for instance in instances:
        instance.problem.require_linear()
    is_mip = _kind(instances)
    groups = partition(instances, partition_by, seed)
    for name, members in groups.items():
        if len(members) < 2:
            raise ModelError(
                f"Partition {name!r} has one instance, and tuning needs another to validate on. "
                "Give more models, cut them by window or scenario, or use fewer partitions."
            )
    space = _space(context, is_mip)
    choices = Choices(fixed, solver_name, context.solver.options, seconds, method, seed)
    identity = Identity(groups, choices)
    limits = context.tolerances
    tolerance = 2 * (limits.residual + (limits.mip_gap if is_mip else 0.0))
    setup = Setup({i.name: i.problem for i in instances}, context.solver, fixed)
    style = "tuning: {percentage:3.0f}%|{bar}| {n:.0f} of {total:.0f} s"
    tuned: dict[str, Partition] = {}
    with (
        Workers(setup, workers, scheduler, time.monotonic() + seconds) as pool,
        tqdm(total=seconds, bar_format=style, disable=not progress) as bar,
    ):
        runner = TrialRunner(
            pool, path, identity, space, lambda clock: bar.update(min(clock, seconds) - bar.n)
        )
        if runner.is_in_doubt:
            if not trials_hold(runner, groups, space, seed, tolerance):
                raise runner.refusal()
            logger.warning(
                "esm-ext: %s comes from an earlier release and does not match to the last bit. "
                "What it holds fits these models, so it resumes.",
                path,
            )
            runner.save()
        for at, (name, members) in enumerate(groups.items()):
            span = (at * seconds / len(groups), (at + 1) * seconds / len(groups))
            tuner = Tuner(runner, name, runner.space, span, tolerance, seed)
            tuned[name] = tuner.run([i.name for i in members], method)
    return _profile(groups, tuned, runner, solver_name, is_mip)


def _opened(models: Any, extra_functionality: Callable[..., Any] | None) -> list[Instance]:
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
    else:
        listed = models if isinstance(models, list | tuple) else [models]
        named = {
            str(model) if isinstance(model, str | os.PathLike) else f"model {at + 1}": model
            for at, model in enumerate(listed)
        }
    instances = [
        Instance(name, open_model(model).current(extra_functionality).problem)
        for name, model in named.items()
    ]
    for instance in instances:
        instance.problem.validate()
    return instances


def _kind(instances: Sequence[Instance]) -> bool:
    kinds = {instance.problem.is_mip for instance in instances}
    if len(kinds) != 1:
        raise ModelError(
            "Tuning needs models, and either all LPs or all MILPs. Tune each kind apart."
        )
    return kinds.pop()


def _space(context: Context, is_mip: bool) -> Space:
    """Every plugin's choices, less those that the user has fixed or switched off."""
    solver, given = context.solver, context.settings
    space: dict[str, list[Any]] = {}
    for part in registry().collect("esm_ext_search_space", solver=solver.name, is_mip=is_mip):
        for key, values in part.items():
            offered = [v for v in values if key.startswith(SETTING) or solver.accepts(key, v)]
            space |= {key: offered} if len(offered) > 1 else {}

    def is_open(key: str) -> bool:
        if not key.startswith(SETTING):
            accuracy = (
                *solver.dialect.tolerances,
                *solver.dialect.mip_gap,
                *solver.dialect.mip_absolute_gap,
            )
            return key not in accuracy and solver.without(key).options == solver.options
        plugin, _, name = key.removeprefix(SETTING).partition(".")
        if plugin in type(given).model_fields and plugin not in registry().infos:
            return plugin not in given.model_fields_set
        return plugin in given.plugins and name not in given.of(plugin).model_fields_set

    if not (space := {key: values for key, values in space.items() if is_open(key)}):
        raise SettingsError(f"There is nothing left to tune for {solver.name}. Fix fewer options.")
    return space


def _profile(
    groups: Mapping[str, list[Instance]],
    tuned: dict[str, Partition],
    runner: TrialRunner,
    solver: str,
    is_mip: bool,
) -> Profile:
    tables = {
        name: np.array([features(i.problem) for i in members]) for name, members in groups.items()
    }
    for name, table in tables.items():
        tuned[name].centre = table.mean(axis=0).round(4).tolist()
    weights = [len(members) for members in groups.values()]
    saving = float(np.average([part.saving for part in tuned.values()], weights=weights))
    return Profile(
        solver=solver,
        solver_version=version_of(solver),
        is_mip=is_mip,
        tuning_seconds=round(runner.clock, 1),
        trials=len(runner.results),
        pays_off_after_solves=math.ceil(runner.clock * runner.workers.capacity / saving)
        if saving > 0
        else None,
        partitions=tuned,
        feature_spread=spread_of(np.concatenate(list(tables.values()))).round(4).tolist(),
    )
