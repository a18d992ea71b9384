"""An example plugin: divide each row by its largest coefficient, if that is large."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from esm_ext.api import (
    Floats,
    PluginInfo,
    PluginSettings,
    Problem,
    Skipped,
    Solution,
    Stage,
    Transformed,
    hookimpl,
)


class UnitRowsSettings(PluginSettings):
    above: float = 10.0


@dataclass(frozen=True)
class DividedRows:
    divisors: Floats

    def restore(self, solution: Solution) -> Solution:
        if solution.duals is None:
            return solution
        return solution.replace(duals=solution.duals / self.divisors)


@hookimpl
def esm_ext_describe() -> PluginInfo:
    return PluginInfo(
        "Divide rows by their largest coefficient.", UnitRowsSettings, stage=Stage.SCALE
    )


@hookimpl
def esm_ext_transform(problem: Problem, settings: UnitRowsSettings) -> Transformed | Skipped:
    largest = abs(problem.matrix).max(axis=1).toarray().ravel()
    large = largest > settings.above
    if not large.any():
        return Skipped(f"no coefficient is above {settings.above:g}")
    divisors = np.where(large, largest, 1.0)
    divided = problem.replace(
        matrix=sparse.csr_array(sparse.diags_array(1 / divisors) @ problem.matrix),
        row_lower=problem.row_lower / divisors,
        row_upper=problem.row_upper / divisors,
    )
    return Transformed(divided, DividedRows(divisors), f"divided {large.sum()} rows")
