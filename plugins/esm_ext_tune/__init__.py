"""tune: find the solver options and settings that suit a family of models, and apply them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from esm_ext.api import (
    Configured,
    Context,
    PluginInfo,
    PluginSettings,
    Problem,
    Skipped,
    hookimpl,
    version_of,
)
from esm_ext_tune.command import tune_command
from esm_ext_tune.profile import Profile
from esm_ext_tune.spaces import SPACES

logger = logging.getLogger("esm_ext")


class TuneSettings(PluginSettings):
    profile: Path | None = None
    """Apply this profile of `esm-ext tune`. It may also stand as `profile`, without the prefix."""
    partition: str | None = None
    """Use this partition of the profile, and not the one that fits the model best."""


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Tune the solver for a family of models, and apply the profile."
    return PluginInfo(summary, TuneSettings, shortcuts=("profile",))


@hookimpl
def esm_ext_commands() -> list[click.Command]:
    return [tune_command]


@hookimpl
def esm_ext_functions() -> dict[str, Callable[..., Any]]:
    from esm_ext_tune.driver import tune

    return {"tune": tune, "load_profile": Profile.load}


@hookimpl
def esm_ext_search_space(solver: str, is_mip: bool) -> dict[str, list[Any]]:
    races = {"esm_ext.deterministic": [False, True]} if is_mip and solver == "highs" else {}
    return SPACES.get((solver, is_mip), {}) | races


@hookimpl
def esm_ext_configure(
    problem: Problem, settings: TuneSettings, context: Context
) -> Configured | Skipped:
    if settings.profile is None:
        return Skipped("no profile is set")
    profile, solver = Profile.load(settings.profile), context.solver.name
    if context.splits_scenarios and len(problem.columns.scenario.names) > 1:
        return Skipped("the profile is applied to each scenario")
    if profile.solver != solver:
        logger.warning(
            "esm-ext: the profile is for %s, so %s runs without it.", profile.solver, solver
        )
        return Skipped(f"the profile is for {profile.solver}")
    if profile.is_mip != problem.is_mip:
        return Skipped(f"the profile is for {'MILPs' if profile.is_mip else 'LPs'}")
    name = profile.pick(problem, settings.partition)
    reason = f"partition {name} of {settings.profile.name}"
    if profile.solver_version != (version := version_of(solver)):
        reason += f", tuned on {solver} {profile.solver_version} and now run on {version}"
        logger.warning("esm-ext: %s. Consider tuning again.", reason)
    chosen = profile.partitions[name]
    return Configured(reason, chosen.settings, chosen.solver_options)
