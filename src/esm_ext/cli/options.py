"""The flags that every command on a model shares."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

import click

from esm_ext.adapters.loading import open_model
from esm_ext.adapters.saving import files_of
from esm_ext.cli.outputs import command_files
from esm_ext.common.plotting import require_image_format
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.resolution import resolve
from esm_ext.protocol.settings import as_mapping, merge
from esm_ext.protocol.untrusted_settings import files_in
from esm_ext.protocol.yaml_input import Preset, parse_assignments, read_config, split_assignment
from esm_ext.solvers.logs.log import PROGRESS, Log
from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

PATH = click.Path(path_type=Path)
NOT_OPTIMAL = 3
"""The exit code of a command whose model has no proven optimum."""
# Without the solver's log, seconds between two lines of progress. Each wait doubles.
FIRST_WAIT, LONGEST_WAIT = 2.0, 60.0


class _Progress(logging.Handler):
    """Shows what starts and what is found at once, and the rest only now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._wait, self._last, self._with_gap = FIRST_WAIT, time.monotonic(), ""

    def emit(self, record: logging.LogRecord) -> None:
        message, now = record.getMessage(), time.monotonic()
        self._with_gap = message if " gap " in message else self._with_gap
        if message.startswith(("esm-ext: starting", "esm-ext: found")):
            click.echo(message)
        elif now > self._last + self._wait:
            # That says more than a line on what is running.
            click.echo(self._with_gap or message)
            self._wait, self._last, self._with_gap = min(2 * self._wait, LONGEST_WAIT), now, ""


@dataclass(frozen=True)
class Flags:
    """What the shared flags said. They win over what a model brings along."""

    settings: dict[str, Any]
    solver_name: str | None
    solver_options: dict[str, Any]
    scenario: str | None
    quiet: bool
    verbose: bool = False
    preset: Preset | None = None

    @property
    def log(self) -> Log:
        return Log(console=self.verbose and not self.quiet, reports_progress=True)

    @contextmanager
    def progress(self) -> Iterator[None]:
        """Show a few lines of progress, unless there is to be none or the whole log."""
        handler = logging.NullHandler() if self.quiet or self.verbose else _Progress()
        before = PROGRESS.level, PROGRESS.propagate
        PROGRESS.addHandler(handler)
        PROGRESS.setLevel(logging.DEBUG)
        PROGRESS.propagate = False
        try:
            yield
        finally:
            PROGRESS.removeHandler(handler)
            PROGRESS.setLevel(before[0])
            PROGRESS.propagate = before[1]

    def open(self, path: Path) -> Handle:
        """Read a model, and check that nothing that the command writes would replace its files."""
        handle = open_model(path, self.scenario)
        options = {**handle.stored_solver().options, **(self.preset.options if self.preset else {})}
        named = files_in(self.settings_for(handle)) | {
            name: Path(value)
            for name, value in (options | self.solver_options).items()
            if isinstance(value, str) and value and name.lower().endswith(("file", "_fn"))
        }
        # A flag such as --checkpoint takes the place of the setting of its name.
        context = click.get_current_context(silent=True)
        flags = context.params if context else {}
        named = {k: file for k, file in named.items() if flags.get(k.rpartition(".")[2]) != file}
        read = [named.pop(name) for name in list(named) if name.startswith(("read_", "warmstart"))]
        command_files().add([*files_of(path, handle.model), *read], named=named)
        return handle

    def settings_for(self, handle: Handle) -> dict[str, Any]:
        return merge(as_mapping(handle.stored_settings() or None), self.settings)

    def solver_for(self, handle: Handle) -> Solver:
        solver = handle.stored_solver()
        if self.solver_name not in (None, solver.name):
            solver = Solver(str(self.solver_name))
        if self.preset and self.preset.solver in (None, solver.name):
            solver = solver.with_options(self.preset.options)
        elif self.preset and self.preset.options:
            logger.warning(
                "esm-ext: the solver options in --config are for %s, so %s does not use them. "
                "Add --solver %s, or give options with --solver-option.",
                self.preset.solver,
                solver.name,
                self.preset.solver,
            )
        return solver.with_options(self.solver_options).replace(log=self.log)


def shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared flags to a command, which gets them as its `flags` argument."""

    @click.option(
        "--config", type=PATH, help="Read settings, or a solver's preset, from this YAML."
    )
    @click.option("--plugins", metavar="A,B", help="Use only these plugins.")
    @click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change a setting. 'esm-ext settings' lists them.",
    )
    @click.option("--solver", help="Use this solver; by default HiGHS, or the model's own.")
    @click.option("--solver-option", multiple=True, metavar="KEY=VALUE", help="Set its option.")
    @click.option("--scenario", help="Apply this scenario, or overrides, of a Calliope YAML.")
    @click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
    @click.option("-v", "--verbose", is_flag=True, help="Show the solver's log and every step.")
    @wraps(command)
    def with_flags(
        config: Path | None,
        plugins: str | None,
        assignments: tuple[str, ...],
        solver: str | None,
        solver_option: tuple[str, ...],
        scenario: str | None,
        quiet: bool,
        verbose: bool,
        **own: Any,
    ) -> None:
        settings, preset = read_config(config) if config else ({}, None)
        settings = merge(settings, {} if plugins is None else {"plugins": plugins})
        settings = merge(settings, parse_assignments(assignments))
        resolve(settings)
        command_files().add([config] if config else [])
        if isinstance(own.get("plot"), Path):
            require_image_format(own["plot"])
        options = dict(map(_solver_option, solver_option))
        command(flags=Flags(settings, solver, options, scenario, quiet, verbose, preset), **own)

    return with_flags


def _solver_option(assignment: str) -> tuple[str, Any]:
    key, value = split_assignment(assignment)
    text = assignment.partition("=")[2].strip()
    # YAML reads these words as booleans, but HiGHS wants the words.
    return key, text if text in ("on", "off") else value
