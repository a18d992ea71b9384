"""What happens in one run: its clock, its log, and the best solution of a MILP."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import dataclass, field, replace
from typing import Self

from esm_ext.problems.solution import Status
from esm_ext.solvers.incumbents import IncumbentStore
from esm_ext.solvers.logs.log import Log


@dataclass(frozen=True)
class RunControl:
    """None of this travels to another process.

    Attributes
    ----------
    deadline
        When time runs out, on the clock of ``time.monotonic``.
    stop
        Set when this work is no longer needed. Long loops should watch :attr:`ended`.
    incumbents
        Where an attempt on a MILP publishes its solutions and bounds.
    """

    log: Log = field(default_factory=Log)
    deadline: float = math.inf
    stop: threading.Event = field(default_factory=threading.Event)
    incumbents: IncumbentStore = field(default_factory=IncumbentStore)

    @property
    def remaining(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def ended(self) -> Status | None:
        """Why no more work should start, if that is so."""
        if self.stop.is_set():
            return Status.INTERRUPTED
        return None if self.remaining else Status.TIME_LIMIT

    def within(self, seconds: float) -> Self:
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def quiet(self) -> Self:
        return replace(self, log=Log())
