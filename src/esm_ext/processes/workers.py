"""Running a driver's tasks in this process, in local processes, or on a Dask cluster.

A task is a function of the shared data and its own arguments. It keeps no state, so any worker
can take it, or take it again after a crash.
"""

from __future__ import annotations

import logging
import math
import queue
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any, Self

from esm_ext.common import clusters
from esm_ext.common.errors import EsmExtError, ImmovableError, require
from esm_ext.common.resources import available_cores
from esm_ext.processes.helpers import CANNOT_START, HelperLostError
from esm_ext.processes.worker_process import WorkerProcess

logger = logging.getLogger("esm_ext")


def _identity(value: Any) -> Any:
    return value


@dataclass(eq=False)
class Task:
    """When it is done, it has a `result`, or a `failure` that says how its worker was lost."""

    tag: Any
    function: Callable[..., Any]
    args: tuple[Any, ...]
    limit: float = math.inf
    retries: int = 0
    result: Any = None
    failure: str | None = None
    _future: Any = field(default=None, repr=False)
    _process: Any = field(default=None, repr=False)
    _kill_at: float = math.inf


class Workers:
    """Use as a context manager.

    Parameters
    ----------
    count
        Local processes; 0 runs tasks in this process, and None takes one for each core.
    scheduler
        A ``dask.distributed`` client, or the address of a scheduler.
    deadline
        The end of the user's time limit, on the clock of ``time.monotonic``. A cluster that
        cannot work is an error by then. Tasks keep to the limit themselves.
    """

    def __init__(
        self,
        shared: Any,
        count: int | None = None,
        scheduler: Any = None,
        deadline: float = math.inf,
    ) -> None:
        self._shared = shared
        self._waiting: deque[Task] = deque()
        self._running: list[Task] = []
        self._finished: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()
        self._idle: list[WorkerProcess] = []
        self._client, self._owns_client = scheduler, isinstance(scheduler, str)
        self._inline = scheduler is None and count == 0
        self.capacity = available_cores() if count is None else max(count, 1)
        if scheduler is not None:
            self._connect(deadline)

    def _connect(self, deadline: float) -> None:
        if self._owns_client:
            self._client = clusters.connect(self._client)
        self._cluster = clusters.Cluster(self._client, deadline)
        # A task, unlike scattered data, is made again when the worker that held it dies.
        self._shared = self._cluster.submit(_identity, self._shared)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for task in self._running:
            self._abandon(task)
        for process in self._idle:
            process.kill()
        if self._owns_client:
            self._client.close()

    @property
    def pending(self) -> int:
        return len(self._waiting) + len(self._running)

    @property
    def has_room(self) -> bool:
        """Whether a task submitted now would start at once."""
        return self.pending < self._places()

    @property
    def size(self) -> int:
        """How many tasks can run at once just now."""
        if not self._client:
            return self.capacity
        return max(sum(self._cluster.running_threads().values()), 1)

    def _places(self) -> int:
        # An adaptive cluster grows only if it sees more tasks than it has threads.
        return self.size + (self._client is not None)

    def submit(self, task: Task) -> None:
        self._waiting.append(task)
        try:
            if not self._inline:
                self._dispatch()
        except (ImmovableError, *CANNOT_START) as error:
            if self._client or self._running:
                raise
            logger.warning("esm-ext works in this process alone. %s", error)
            self._inline, self.capacity, self._waiting = True, 1, deque([task])

    def _dispatch(self) -> None:
        while self._waiting and (self._client or len(self._running) < self.capacity):
            task = self._waiting.popleft()
            if self._client:
                task._future = self._cluster.submit(task.function, self._shared, *task.args)
            else:
                task._process = self._idle.pop() if self._idle else WorkerProcess(self._shared)
                task._future = task._process.submit(task.function, *task.args)
                task._kill_at = time.monotonic() + task.limit
            self._running.append(task)
            task._future.add_done_callback(lambda future, t=task: self._finished.put((t, future)))

    def _abandon(self, task: Task) -> None:
        if task._process is None:
            # Unlike cancelling, this waits for no scheduler.
            task._future.release()
        else:
            task._process.kill()

    def wait(self) -> Task:
        """The next task to end. What its function raised is raised here."""
        if self._inline:
            task = self._waiting.popleft()
            task.result = task.function(self._shared, *task.args)
            return task
        while True:
            task = self._next_ended()
            self._running.remove(task)
            task._future = task._process = None
            if task.failure and task.retries:
                task.retries, task.failure = task.retries - 1, None
                self.submit(task)
                continue
            self._dispatch()
            return task

    def _next_ended(self) -> Task:
        self._idle_since = self._unmanned_since = time.monotonic()
        self._has_moved = False
        while True:
            for task in self._running:
                if time.monotonic() > task._kill_at and not task._future.done():
                    self._abandon(task)
                    task.failure = "it overran its time limit"
                    return task
            try:
                task, future = self._finished.get(timeout=clusters.POLL_SECONDS)
            except queue.Empty:
                if self._client:
                    self._require_progress()
                continue
            if future is task._future:
                self._collect(task)
                return task

    def _require_progress(self) -> None:
        """Raise if the cluster has long been at none of our tasks, and is not about to be."""
        cluster = self._cluster
        running, now = cluster.running_threads(), time.monotonic()
        is_late, idle = now > cluster.deadline, now - self._idle_since
        if running:
            self._unmanned_since = now
        if idle < clusters.ANSWER_SECONDS and (running or not is_late):
            return
        futures = [task._future for task in self._running]
        if cluster.is_executing(futures) or any(future.done() for future in futures):
            self._idle_since = self._unmanned_since = now
        elif (
            is_late
            or idle > clusters.BUSY_SECONDS
            or now - self._unmanned_since > clusters.ANSWER_SECONDS
        ):
            raise cluster.why_idle()
        elif running and running != cluster.threads() and not self._has_moved:
            self._has_moved = True
            self._take_from_paused_workers()

    def _take_from_paused_workers(self) -> None:
        """Dask leaves them the tasks that they have not begun. New ones go to the others."""
        self._cluster.cancel([task._future for task in self._running])
        self._waiting.extendleft(self._running)
        self._running = []
        self._dispatch()

    def _collect(self, task: Task) -> None:
        lost: tuple[type[BaseException], ...] = (HelperLostError, CancelledError)
        if self._client:
            lost += (require("distributed", "dask").KilledWorker,)
        try:
            task.result = (
                self._cluster.result(task._future) if self._client else task._future.result()
            )
        except lost:
            if self._client:
                # Dask also cancels a task when it loses the scheduler, which this reports.
                self._cluster.threads()
            self._abandon(task)
            task.failure = "its worker process died"
        else:
            if task._process is not None:
                self._idle.append(task._process)

    def result(self) -> Task:
        """Like :meth:`wait`, but a lost worker is an error."""
        task = self.wait()
        if task.failure:
            raise EsmExtError(
                f"A task failed again and again: {task.failure}. It may be out of memory; "
                "use fewer workers."
            )
        return task

    def map(self, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Run a task for each tuple of arguments, and give the results in order."""
        tasks = [Task(at, function, args, retries=2) for at, args in enumerate(arguments)]
        for task in tasks:
            self.submit(task)
        for _ in tasks:
            self.result()
        return [task.result for task in tasks]
