"""explain: say why a model is infeasible or unbounded, in its author's names and units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from esm_ext.api import Context, Handle, PluginInfo, hookimpl
from esm_ext_explain.command import explain_command
from esm_ext_explain.settings import ExplainSettings


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Say why a model is infeasible or unbounded: esm_ext.explain."
    return PluginInfo(summary, ExplainSettings, default=True, quadratic=True)


@hookimpl
def esm_ext_commands() -> list[click.Command]:
    return [explain_command]


@hookimpl
def esm_ext_functions() -> dict[str, Callable[..., Any]]:
    from esm_ext_explain.driver import explain

    return {"explain": explain}


@hookimpl
def esm_ext_diagnose(handle: Handle, settings: ExplainSettings, context: Context) -> list[str]:
    from esm_ext_explain.driver import explain_as_built

    solver, limit = context.solver, settings.after_solve
    told = explain_as_built(handle, limit, context.settings, None, solver.name, solver.options)
    return told.sentences
