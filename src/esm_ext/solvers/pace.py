"""Keeping our methods on a MILP to a share of the time, while stock's search needs every core."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

# Waits are at least this long, and are looked at again this often.
STEP = 0.05


class Pace:
    """Whoever works under it calls it often, and is made to wait. This one never waits."""

    may_wait = False

    def __call__(self, hold: Callable[[bool], None] | None = None, ahead: float = 0.0) -> None:
        """`hold` pauses the caller's process. `ahead` is for seconds of work that cannot pause."""


class Share(Pace):
    """A share of the time, after `grace` seconds. Work does not count while `is_free`."""

    may_wait = True

    def __init__(
        self,
        share: float,
        grace: float,
        is_free: Callable[[], bool],
        stop: threading.Event,
        deadline: float = math.inf,
    ) -> None:
        self._share, self._is_free, self._stop, self._deadline = share, is_free, stop, deadline
        self._credit, self._then = grace, time.monotonic()

    def _settle(self, *, was_working: bool) -> bool:
        now, is_free = time.monotonic(), self._is_free()
        if not is_free:
            self._credit += (self._share - was_working) * (now - self._then)
        self._then = now
        return is_free or self._stop.is_set() or now > self._deadline

    def __call__(self, hold: Callable[[bool], None] | None = None, ahead: float = 0.0) -> None:
        # Simplex calls this at every pivot.
        if not ahead and time.monotonic() < self._then + STEP / 2:
            return
        if self._settle(was_working=True) or self._credit > ahead - STEP:
            return
        if hold:
            hold(True)
        try:
            while not self._settle(was_working=False) and self._credit < ahead:
                self._stop.wait(STEP)
        finally:
            if hold:
                hold(False)
