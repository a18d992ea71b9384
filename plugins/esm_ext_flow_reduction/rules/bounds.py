"""One-variable rows become bounds; their duals come back from the reduced costs."""

from __future__ import annotations

from esm_ext.api import Problem, RowsAsBounds, rows_to_bounds


def apply(problem: Problem) -> tuple[Problem, RowsAsBounds] | None:
    reduced, undo = rows_to_bounds(problem)
    return None if undo.kept.all() else (reduced, undo)
