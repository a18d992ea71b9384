"""Keeping our methods on a MILP to a share of the time, while stock's search needs every core."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

# Waits are at least this long, and are looked at again this often.
STEP = 0.05


class Throttle:
    """Whoever works under it calls it often, and is made to wait. This one never waits."""

    may_wait = False

    def __call__(self, hold: Callable[[bool], None] | None = None, ahead: float = 0.0) -> None:
        """`hold` pauses the caller's process. `ahead` is for seconds of work that cannot pause."""


class TimeShareThrottle(Throttle):
    """A share of the time, after `head_start` seconds. `time_share` gives the present one."""

    may_wait = True

    def __init__(
        self,
        time_share: Callable[[], float],
        head_start: float,
        stop: threading.Event,
        deadline: float = math.inf,
    ) -> None:
        self._time_share, self._stop, self._deadline = time_share, stop, deadline
        self._credit, self._then = head_start, time.monotonic()

    def _settle(self, *, was_working: bool) -> bool:
        now, time_share = time.monotonic(), self._time_share()
        if not (is_free := time_share >= 1):
            self._credit += (time_share - was_working) * (now - self._then)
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
