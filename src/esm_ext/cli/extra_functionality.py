"""The flag that names a function which adds a workflow's constraints to a PyPSA network."""

from __future__ import annotations

import pkgutil
import sys
from importlib import util
from pathlib import Path
from typing import Any

import click

from esm_ext.cli.outputs import command_files
from esm_ext.common.errors import in_one_line


def _function_named(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    source, _, name = text.rpartition(":")
    if not (source and name.isidentifier()):
        raise click.BadParameter("Name a file and a function in it, as in policy.py:add_limits.")
    try:
        if not source.endswith(".py"):
            return pkgutil.resolve_name(text)
        command_files().add([Path(source)])
        # As when Python runs the file, it can import those beside it.
        sys.path.insert(0, str(Path(source).resolve().parent))
        spec = util.spec_from_file_location("_extra_functionality", source)
        assert spec and spec.loader
        module = sys.modules[spec.name] = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return getattr(module, name)
    except Exception as error:  # The user's file may raise anything.
        raise click.BadParameter(f"Cannot load {text} ({in_one_line(error)}).") from error


extra_functionality_flag = click.option(
    "--extra-functionality",
    metavar="FILE.py:FUNCTION",
    callback=_function_named,
    help="Add a PyPSA network's own constraints by calling FUNCTION(n, snapshots).",
)
"""Gives a command the function, or None, as its `extra_functionality` argument."""
