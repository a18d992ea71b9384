"""A few threads that run one function together, each on its own partition."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

Result = TypeVar("Result")
Other = TypeVar("Other")
Job = TypeVar("Job")


class WorkerThreads:
    """Bare locks hand the work over: a pool's queues and futures take several times as long.

    Attributes
    ----------
    size
        How many partitions the work is cut into. It alone decides the order of the arithmetic.
    """

    def __init__(self, size: int) -> None:
        self.size = size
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

    def deal(self, work: Callable[[int, Job], None], jobs: Sequence[Job]) -> None:
        """Each job goes to the next thread that is free, which `work` gets first."""
        waiting = deque(jobs)

        def serve(thread: int) -> None:
            while True:
                try:
                    job = waiting.popleft()
                except IndexError:
                    return
                work(thread, job)

        self.run(serve, min(len(jobs), self.size))

    def run(self, work: Callable[[int], Result], count: int | None = None) -> list[Result]:
        """The result of each partition, or of the first `count`."""
        count = count or self.size
        self._work, gates = work, self._gates[: count - 1]
        for start, _ in gates:
            start.release()
        self._do(0)
        for _, done in gates:
            done.acquire()
        for result in self._results[:count]:
            if isinstance(result, Exception):
                raise result
        return self._results[:count]
