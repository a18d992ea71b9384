"""What the attempts on one MILP know of one another: the best design, and the best bound."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

from esm_ext.solution import Solution

# On a single core our methods take this share of the time, after a first stretch of these seconds.
SHARE, GRACE = 0.1, 0.2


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


class Pace:
    """Keeps whoever calls it often to a share of the time, by making them wait."""

    def __init__(self, stop: threading.Event, deadline: float = math.inf) -> None:
        self._stop, self._deadline = stop, deadline
        self._started, self._waited = time.monotonic(), 0.0

    def __call__(self) -> None:
        now = time.monotonic()
        worked = now - self._started - self._waited - GRACE
        if (due := worked / SHARE - worked - self._waited) > 0.05:
            self._stop.wait(min(due, max(self._deadline - now, 0.0)))
            self._waited += time.monotonic() - now
