"""Every hook that a plugin can implement.

A plugin is a module or object registered in the entry-point group ``esm_ext``. Where a hook
takes `settings`, it gets the plugin's own, as an instance of the class that it described.

pluggy calls each hook once for each plugin. A wrapper runs around each of these calls, with the
called plugin's `settings`, as long as its own plugin is switched on.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    import click

    from esm_ext.problems.problem import Problem
    from esm_ext.protocol.context import Context
    from esm_ext.protocol.handle import Handle
    from esm_ext.protocol.offers import Configured, Plan, PluginInfo, Section, Skipped, Transformed

hookspec = pluggy.HookspecMarker("esm_ext")
hookimpl = pluggy.HookimplMarker("esm_ext")


# Registration


@hookspec(firstresult=True)
def esm_ext_describe() -> PluginInfo:
    """Give the plugin's summary, settings model and stage."""


@hookspec(firstresult=True)
def esm_ext_commands() -> Sequence[click.Command]:
    """Add subcommands to ``esm-ext``."""


@hookspec(firstresult=True)
def esm_ext_functions() -> Mapping[str, Callable[..., Any]]:
    """Add functions to the ``esm_ext`` namespace, such as ``esm_ext.explore``."""


# Solving, in the order of the calls


@hookspec(firstresult=True)
def esm_ext_configure(
    problem: Problem, settings: Any, context: Context
) -> Configured | Skipped | None:
    """Propose settings and solver options for this Problem."""


@hookspec(firstresult=True)
def esm_ext_transform(
    problem: Problem, settings: Any, context: Context
) -> Transformed | Skipped | None:
    """Return an equivalent Problem and how to undo it. Never change the input."""


@hookspec(firstresult=True)
def esm_ext_plan(problem: Problem, settings: Any, context: Context) -> Plan | Skipped | None:
    """Offer ways to solve the transformed Problem. Do the work inside the attempts."""


# Analysis


@hookspec(firstresult=True)
def esm_ext_inspect(problem: Problem, settings: Any, context: Context) -> Sequence[Section]:
    """Describe the original Problem without solving it."""


@hookspec(firstresult=True)
def esm_ext_diagnose(handle: Handle, settings: Any, context: Context) -> Sequence[str]:
    """Say in sentences why ``esm-ext solve`` found no optimum. Keep to a bounded time."""


@hookspec(firstresult=True)
def esm_ext_search_space(solver: str, is_mip: bool) -> Mapping[str, Sequence[Any]]:
    """Name choices worth tuning, each with its values, the default first.

    A key is a solver option, or a setting written as ``esm_ext.plugin.name``.
    """
