"""``%load_ext esm_ext``: the ``%esm_ext`` and ``%%esm_ext`` magics."""

from __future__ import annotations

import shlex
from typing import Any

from IPython.core.error import UsageError
from IPython.display import display

from esm_ext import _state
from esm_ext.activation import enabling
from esm_ext.common.errors import EsmExtError, did_you_mean
from esm_ext.protocol.yaml_input import parse_assignments
from esm_ext.reports.report import Report

ACTIONS = ("on", "off", "report")


def load_ipython_extension(shell: Any) -> None:
    def esm_ext(line: str, cell: str | None = None) -> Report | None:
        """``%esm_ext on [key=value ...] | off | report [model]``, or ``%%esm_ext [key=value]``."""
        try:
            words = shlex.split(line)
            return _line(shell, words) if cell is None else _cell(shell, words, cell)
        except EsmExtError as error:
            raise UsageError(str(error)) from None

    shell.register_magic_function(esm_ext, "line_cell")


def _line(shell: Any, words: list[str]) -> Report | None:
    action, *rest = words or [""]
    if action == "on":
        enabling.enable(**parse_assignments(rest))
    elif action == "off":
        enabling.disable()
    elif action == "report":
        if rest and rest[0] not in shell.user_ns:
            raise EsmExtError(f"There is no variable {rest[0]!r}. Name a solved model.")
        return enabling.report(shell.user_ns[rest[0]] if rest else None)
    else:
        raise EsmExtError(f"Unknown action {action!r}. {did_you_mean(action, ACTIONS)}")
    return None


def _cell(shell: Any, words: list[str], cell: str) -> Any:
    before = _state.reports.get(None)
    with enabling.enabled(**parse_assignments(words)):
        result = shell.run_cell(cell)
    if not result.success:
        raise UsageError("The cell failed; its error is shown above.")
    if _state.reports.get(None) is not before:
        display(enabling.report())
