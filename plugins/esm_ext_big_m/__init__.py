"""big_m: make a MILP's big-Ms as small as its bounds allow."""

from __future__ import annotations

from esm_ext.api import (
    PluginInfo,
    Problem,
    Skipped,
    Solution,
    Stage,
    Transformed,
    has_huge_big_ms,
    hookimpl,
    with_smaller_big_ms,
)


class _SameColumns:
    """Each solution is one of the original Problem, and a MILP has no duals to restore."""

    def restore(self, solution: Solution) -> Solution:
        return solution


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Make big-Ms that are too large for branch and bound as small as the bounds allow."
    return PluginInfo(summary, default=True, stage=Stage.REDUCE)


@hookimpl
def esm_ext_transform(problem: Problem) -> Transformed | Skipped | None:
    if not has_huge_big_ms(problem):
        return None
    smaller = with_smaller_big_ms(problem)
    if (
        smaller.matrix.nnz == problem.matrix.nnz
        and (smaller.matrix.data == problem.matrix.data).all()
    ):
        return Skipped("no bound in the model makes its big-Ms smaller")
    return Transformed(smaller, _SameColumns(), "big-Ms were far larger than the flows need")
