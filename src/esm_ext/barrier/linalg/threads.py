"""A few threads that run one function together, each on its own partition."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, Self, TypeVar

Result = TypeVar("Result")
Other = TypeVar("Other")


class WorkerThreads:
    """Bare locks hand the work over: a pool's queues and futures take several times as long.

    Attributes
    ----------
    size
        How many partitions the work is cut into. It alone decides the order of the arithmetic.
    spares_a_core
        Whether the calling thread does the last partition too, to leave its core to others.
    """

    def __init__(self, size: int) -> None:
        self.size, self.spares_a_core = size, False
        self._work: Callable[[int], Any] | None = None
        self._results: list[Any] = [None] * size
        self._gates = [(threading.Lock(), threading.Lock()) for _ in range(1, size)]
        for partition, gates in enumerate(self._gates, 1):
            for gate in gates:
                gate.acquire()
            threading.Thread(target=self._serve, args=(partition, *gates), daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._work = None
        for start, _done in self._gates:
            start.release()

    @property
    def speed(self) -> float:
        """How fast it is now, beside having all its cores."""
        return 0.5 if self.spares_a_core and self.size > 1 else 1.0

    def _serve(self, partition: int, start: threading.Lock, done: threading.Lock) -> None:
        while start.acquire() and self._work is not None:
            self._do(partition)
            done.release()

    def _do(self, partition: int) -> None:
        assert self._work is not None
        try:
            self._results[partition] = self._work(partition)
        except Exception as error:
            self._results[partition] = error

    def both(
        self, first: Callable[[], Result], second: Callable[[], Other]
    ) -> tuple[Result, Other]:
        """Two unlike jobs, at the same time if there is a thread for each."""
        if self.size == 1:
            return first(), second()
        results: list[Any] = self.run(
            lambda partition: (first, second)[partition]() if partition < 2 else None
        )
        return results[0], results[1]

    def run(self, work: Callable[[int], Result]) -> list[Result]:
        """The result of each partition."""
        self._work, gates = work, self._gates[: self.size - 1 - self.spares_a_core]
        for start, _ in gates:
            start.release()
        for partition in (0, *range(len(gates) + 1, self.size)):
            self._do(partition)
        for _, done in gates:
            done.acquire()
        for result in self._results:
            if isinstance(result, Exception):
                raise result
        return list(self._results)
