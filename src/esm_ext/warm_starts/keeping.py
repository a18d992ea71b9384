"""Handing a WarmStart from one solve to the next, as the setting ``warm_start`` says."""

from __future__ import annotations

import logging
from collections import deque
from pathlib import Path
from typing import Protocol

from esm_ext.problems.problem import Problem
from esm_ext.reports.record import Step
from esm_ext.reports.report import Report
from esm_ext.warm_starts.file_format import StartFile
from esm_ext.warm_starts.warm_start import WarmStart

logger = logging.getLogger("esm_ext")

# What is kept between two solves takes at most this much memory, however much is free.
MOST_BYTES = 2**30

# Only the last solve's. A solve takes it out, so that two threads never share one.
_last: deque[WarmStart] = deque(maxlen=1)


def forget() -> None:
    _last.clear()


class _Settings(Protocol):
    @property
    def warm_start(self) -> bool | Path: ...
    @property
    def deterministic(self) -> bool: ...


class Handover:
    """Made before a model is read, and ended with the report of its solve."""

    def __init__(self, settings: _Settings) -> None:
        setting = settings.warm_start
        self._file = StartFile(setting) if isinstance(setting, Path) else None
        is_in_memory = bool(setting) and not settings.deterministic
        self.warm_start = warm = WarmStart(None, is_in_memory or bool(self._file), is_in_memory)
        try:
            last = _last.pop()
        except IndexError:
            last = WarmStart()
        if is_in_memory:
            warm.solution, warm.kept = last.solution, last.kept
        if self._file:
            warm.solution, warm.notes = self._file.solution, self._file.notes

    def end(self, problem: Problem, report: Report) -> None:
        warm = self.warm_start
        if self._file and warm.solution and warm.solution is not self._file.solution:
            self._file.save(warm.solution)
        if self._file and warm.notes:
            logger.warning("esm-ext: %s.", "; ".join(warm.notes))
        if warm.reused or (self._file and warm.notes):
            reused = list(dict.fromkeys(warm.reused))
            reason = "; ".join([f"reused {', '.join(reused)}"] * bool(reused) + warm.notes)
            sizes = problem.size, problem.size
            report.steps.append(
                Step("warm_start", bool(reused), reason, 0.0, *sizes, {"reused": reused})
            )
        if warm.is_in_memory and warm.nbytes <= MOST_BYTES:
            _last.append(warm)
