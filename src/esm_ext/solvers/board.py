"""What the attempts on one MILP know of one another: the best design, and the best bound."""

from __future__ import annotations

import threading
from collections.abc import Callable

from esm_ext.problems.solution import Solution


class Board:
    """In the units of the Problem that the plugins were given.

    Attributes
    ----------
    design
        The best feasible one that a plugin has shared.
    has_stock
        Whether stock's branch and bound runs beside the attempts. If so, an attempt that has
        nothing to add should end, and not branch as well.
    """

    def __init__(self, report: Callable[[Solution], object] | None = None) -> None:
        self.design: Solution | None = None
        self.has_stock = False
        self.stock_has_ended = threading.Event()
        self._report = report

    def share(self, found: Solution) -> None:
        """Pass on a design, a proven bound, or both. The solve ends once the best ones meet."""
        if self._report:
            self._report(found)

    def wait_for_stock(self, has_ended: Callable[[], object]) -> None:
        while self.has_stock and not (has_ended() or self.stock_has_ended.wait(0.05)):
            pass
