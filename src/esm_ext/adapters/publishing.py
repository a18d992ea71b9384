"""Keeping each solve's report, and finding it again."""

from __future__ import annotations

import contextlib
import logging
import math
import warnings
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from esm_ext import _state
from esm_ext.common.errors import EsmExtError, in_one_line
from esm_ext.common.files import is_stream
from esm_ext.problems.solution import Status
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.settings import Settings
from esm_ext.reports.report import Report

logger = logging.getLogger("esm_ext")

# The reports that have their framework's capacities, which must not follow later changes to it.
_described: weakref.WeakValueDictionary[int, Report] = weakref.WeakValueDictionary()


def publish(model: Any, solved: Report, settings: Settings, part: Any = None) -> None:
    """Make a report available through ``esm_ext.report``, the log, and the ``report`` setting.

    A model that takes no weak reference gives a `part` of itself that does.
    """
    weakref.finalize(model if part is None else part, _state.reports.pop, id(model), None)
    _state.reports[id(model)] = _state.reports[None] = solved
    logger.log(logging.WARNING if solved.status == "imprecise" else logging.INFO, solved.headline())
    if settings.hints and Status(solved.status).has_no_optimum:
        logger.warning(
            "esm-ext: to see why the model is %s, call esm_ext.explain(model) or run "
            "'esm-ext explain MODEL'.",
            solved.status.replace("_", " "),
        )
    _state.unfinished_report = None
    if path := settings.report:
        _save(solved, path)
        # A pipe cannot be written over.
        _state.unfinished_report = None if is_stream(path) else (solved, path)


def _save(solved: Report, path: Path) -> None:
    """A failure must not cost the solve."""
    try:
        solved.save(path)
    except EsmExtError as error:
        logger.warning("esm-ext: %s The model has its results all the same.", error)


def report_of(model: Any) -> Report:
    # Not through properties, which may warn or raise. Older networks call it "model".
    own = getattr(model, "__dict__", {})
    holders = (model, own.get("_model"), own.get("model"), getattr(model, "backend", None))
    for key in [None] if model is None else [id(each) for each in holders if each is not None]:
        if key in _state.reports:
            found: Report = _state.reports[key]
            return found
    raise EsmExtError(
        "There is no report, because this was not solved with esm-ext. "
        "Pass solver_options={'esm_ext': True}, or call esm_ext.enable() first."
    )


def described(solved: Report, handle: Handle) -> Report:
    """A network knows the carriers and units that its solver's model does not."""
    solved.model = solved.model or handle.name
    if solved.has_answer and id(solved) not in _described:
        _described[id(solved)] = solved
        solved.capacities = handle.installed() or solved.capacities
        if part := handle.solved_part:
            # Its objective is not the model's cost.
            solved.sense = ""
            solved.notes.append(f"The objective, the check and the time are those of {part}.")
    return solved


def with_results(solved: Report, handle: Handle) -> Report:
    """Only for a reader, as the framework's statistics take up to a few seconds."""
    try:
        if described(solved, handle).has_answer and solved.results is None:
            solved.results = {}
            with warnings.catch_warnings(action="ignore"):
                tables = handle.statistics()
            solved.results = {name: list(filter(_is_finite, rows)) for name, rows in tables.items()}
    except Exception as error:  # No fault of the statistics may cost the answer.
        solved.notes.append(f"{handle.framework} gave no statistics: {in_one_line(error)}.")
    return solved


def _is_finite(row: Mapping[str, Any]) -> bool:
    return all(math.isfinite(value) for value in row.values() if isinstance(value, float))


def save_with_results(handle: Handle) -> None:
    """Write the file of the ``report`` setting again, now that the framework has its results."""
    solved, path = _state.unfinished_report or (None, None)
    _state.unfinished_report = None
    with contextlib.suppress(EsmExtError):
        if solved and path and solved is report_of(handle.model):
            with_results(solved, handle).save(path)
