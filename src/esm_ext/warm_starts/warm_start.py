"""The WarmStart: what a solve takes over from the one before, and leaves for the next."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from esm_ext.problems.problem import Problem
from esm_ext.problems.solution import Solution
from esm_ext.warm_starts.earlier import EarlierSolution, Units


@dataclass(eq=False)
class WarmStart:
    """Nothing in it is trusted: whoever recalls something tests that it still holds.

    Attributes
    ----------
    solution
        The last optimum. A solve that finds one replaces it.
    wants_solution
        Whether a later solve could start from that.
    is_in_memory
        Whether other things are kept too, for the next solve of this process.
    reused, notes
        For the report: what this solve took over, and what it could not.
    """

    solution: EarlierSolution | None = None
    wants_solution: bool = False
    is_in_memory: bool = False
    reused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    kept: dict[str, tuple[Any, int]] = field(default_factory=dict)

    def fitted(self, problem: Problem, units: Units) -> Solution | None:
        """`solution` in the rows, columns and units of this Problem."""
        fitted = self.solution.fitted(problem, units) if self.solution else None
        if self.solution and not fitted:
            self.notes.append("the last solution is another model's, so the solve starts cold")
        return fitted

    def recall(self, name: str) -> Any:
        """What an earlier solve kept under this name, or None."""
        return self.kept.get(name, (None, 0))[0]

    def keep(self, name: str, value: Any, nbytes: int = 0) -> None:
        if self.is_in_memory:
            self.kept[name] = value, nbytes

    @property
    def nbytes(self) -> int:
        own = self.solution.nbytes if self.solution else 0
        return own + sum(size for _, size in self.kept.values())
