"""The flags that every command on a model shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

import click

from esm_ext.adapters.handle import Handle
from esm_ext.adapters.loading import open_model
from esm_ext.errors import EsmExtError
from esm_ext.files import require_writable
from esm_ext.settings import as_mapping, merge, resolve
from esm_ext.solvers.log import Log
from esm_ext.solvers.solver import Solver
from esm_ext.yaml_input import parse_assignments, read_settings, split_assignment

PATH = click.Path(path_type=Path)


@dataclass(frozen=True)
class Flags:
    """What the shared flags said. They win over what a model brings along."""

    settings: dict[str, Any]
    solver_name: str | None
    solver_options: dict[str, Any]
    scenario: str | None
    quiet: bool

    def open(self, path: Path) -> Handle:
        return open_model(path, self.scenario)

    def settings_for(self, handle: Handle) -> dict[str, Any]:
        return merge(as_mapping(handle.stored_settings() or None), self.settings)

    def solver_for(self, handle: Handle) -> Solver:
        solver = handle.stored_solver()
        if self.solver_name not in (None, solver.name):
            solver = Solver(str(self.solver_name))
        return solver.with_options(self.solver_options).replace(log=Log(console=not self.quiet))


def shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the shared flags to a command, which gets them as its `flags` argument."""

    @click.option("--config", type=PATH, help="A YAML file of settings.")
    @click.option("--plugins", metavar="A,B", help="Use only these plugins.")
    @click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="One setting.")
    @click.option("--solver", help="The solver; HiGHS unless the model names another.")
    @click.option("--solver-option", multiple=True, metavar="KEY=VALUE", help="One solver option.")
    @click.option("--scenario", help="A scenario, or overrides, of a Calliope YAML.")
    @click.option("-q", "--quiet", is_flag=True, help="Show no solver log and no progress.")
    @wraps(command)
    def with_flags(
        config: Path | None,
        plugins: str | None,
        assignments: tuple[str, ...],
        solver: str | None,
        solver_option: tuple[str, ...],
        scenario: str | None,
        quiet: bool,
        **own: Any,
    ) -> None:
        settings = read_settings(config) if config else {}
        settings = merge(settings, {} if plugins is None else {"plugins": plugins})
        settings = merge(settings, parse_assignments(assignments))
        resolve(settings)
        options = dict(map(_solver_option, solver_option))
        command(flags=Flags(settings, solver, options, scenario, quiet), **own)

    return with_flags


def _solver_option(assignment: str) -> tuple[str, Any]:
    key, value = split_assignment(assignment)
    text = assignment.partition("=")[2].strip()
    # YAML reads these words as booleans, but HiGHS wants the words.
    return key, text if text in ("on", "off") else value


def require_outputs(inputs: list[Path], *outputs: Path | None) -> None:
    """Check before any work that the outputs can be written, and overwrite no input."""
    taken = {path.resolve() for path in inputs}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise EsmExtError(
                f"{path} is named twice, and would be overwritten. Name another file."
            )
        taken.add(path.resolve())
        require_writable(path)
