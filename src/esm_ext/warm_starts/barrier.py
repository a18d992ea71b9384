"""Starting the barrier from an earlier optimum or a checkpoint, and leaving such starts behind."""

from __future__ import annotations

import logging
from pathlib import Path

from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.warm_starts.earlier import EarlierSolution, Units
from esm_ext.warm_starts.file_format import StartFile
from esm_ext.warm_starts.warm_start import WarmStart

logger = logging.getLogger("esm_ext")


class WarmBarrier:
    """`start` is the best that is known for this Problem: a checkpoint, or an optimum."""

    def __init__(
        self, problem: Problem, units: Units, warm: WarmStart, checkpoint: Path | None
    ) -> None:
        self._problem, self._units, self._warm, self._path = problem, units, warm, checkpoint
        self._file = StartFile(checkpoint) if checkpoint else None
        if self._file and self._file.solution:
            warm.solution = self._file.solution
        self.start = warm.fitted(problem, units)

    def save_checkpoint(self, point: Solution) -> None:
        assert self._file is not None
        self._file.save(EarlierSolution.of(self._problem, self._units, point))

    def note_run(self, *, was_warm: bool, next_start: Solution | None) -> None:
        """After a run that has given a point."""
        if self._file and self._file.notes and self._path and self._path.exists():
            logger.warning("esm-ext: %s.", "; ".join(dict.fromkeys(self._file.notes)))
            self._file.notes.clear()
        if was_warm:
            self._warm.reused.append("the solution")
        elif self.start:
            self._warm.notes.append("the last solution did not help, and was dropped")
        if next_start:
            self._warm.solution = EarlierSolution.of(self._problem, self._units, next_start)
