"""What the attempts on one MILP know of one another: the incumbent, and the best bound."""

from __future__ import annotations

from collections.abc import Callable

from esm_ext.problems.solution import Solution


class IncumbentStore:
    """In the units of the Problem that the plugins were given.

    Attributes
    ----------
    incumbent
        The best feasible solution that a plugin has published.
    has_default_solve
        Whether HiGHS's own branch and bound runs beside the attempts. If so, an attempt that has
        nothing to add should end, and not branch as well.
    """

    def __init__(self, report: Callable[[Solution], bool] = lambda _: False) -> None:
        self.incumbent: Solution | None = None
        self.has_default_solve = False
        self._report = report

    def publish(self, found: Solution) -> None:
        """Pass on a solution, a proven bound, or both. The solve ends once the best ones meet."""
        if self._report(found):
            self.incumbent = found
