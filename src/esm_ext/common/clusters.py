"""Asking a Dask scheduler, without waiting for ever."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from esm_ext.common.errors import ClusterError, require

# How long we wait to connect, and then for an answer, or for a worker that takes tasks.
CONNECT_SECONDS, ANSWER_SECONDS = 10.0, 20.0
# Even at its time limit a run waits this long for an answer.
LEAST_SECONDS = 2.0
# How long workers may be busy with the tasks of others, or with sending data.
BUSY_SECONDS = 600.0
POLL_SECONDS = 0.5


def connect(scheduler: str, **options: Any) -> Any:
    """A Dask client of our own."""
    distributed = require("distributed", "dask")
    try:
        return distributed.Client(
            scheduler, timeout=CONNECT_SECONDS, set_as_default=False, **options
        )
    except (OSError, ValueError, TypeError) as error:
        remedy = " and the certificates" * scheduler.startswith("tls")
        raise ClusterError(
            f"Cannot reach the Dask scheduler {scheduler} ({error}). Check the address{remedy}."
        ) from error


class Cluster:
    """A Dask client whose questions end in an answer or in an error.

    Attributes
    ----------
    deadline
        The end of the user's time limit, on the clock of ``time.monotonic``.
    """

    def __init__(self, client: Any, deadline: float = math.inf) -> None:
        self.client, self.deadline = client, deadline
        self.address = getattr(client.scheduler, "address", "of this client")

    def patience(self) -> float:
        """How many seconds to wait, from now."""
        return min(ANSWER_SECONDS, max(self.deadline - time.monotonic(), LEAST_SECONDS))

    def ask(self, question: Callable[[Any], Any]) -> Any:
        """The result of a coroutine that `question` makes from the scheduler's interface."""
        client = self._connected()
        try:
            return client.sync(question, client.scheduler, callback_timeout=self.patience())
        except (OSError, RuntimeError, CancelledError) as error:
            raise self.lost() from error

    def _connected(self) -> Any:
        if self.client.status != "running" or self.client.scheduler is None:
            raise self.lost()
        return self.client

    def submit(self, *call: Any, **options: Any) -> Any:
        return self._connected().submit(*call, pure=False, **options)

    def result(self, future: Any) -> Any:
        """Fetch that of a task which has ended."""
        try:
            return future.result(timeout=BUSY_SECONDS)
        except OSError as error:
            # Unless it is the task's own error.
            if future.status == "error":
                raise
            raise self.lost() from error

    def lost(self) -> ClusterError:
        return ClusterError(
            f"The Dask scheduler {self.address} no longer answers. Start it again, and run again; "
            "a checkpoint keeps what was done."
        )

    def threads(self) -> dict[str, int]:
        """Of each worker, by its address."""
        return dict(self.ask(lambda scheduler: scheduler.ncores()))

    def running_threads(self) -> dict[str, int]:
        """Without the workers that are paused, and so start no task."""
        return dict(self.ask(lambda scheduler: scheduler.ncores_running()))

    def is_executing(self, futures: list[Any]) -> bool:
        """Whether a worker says that it is at one of these tasks."""
        keys = [future.key for future in futures]
        try:
            return bool(self.ask(lambda scheduler: scheduler.call_stack(keys=keys)))
        except ClusterError:
            # The scheduler is silent too while it waits for a silent worker.
            self.threads()
            return False

    def cancel(self, futures: list[Any]) -> None:
        self.ask(lambda _: self.client.cancel(futures, asynchronous=True))

    def why_idle(self) -> ClusterError:
        """Why it starts none of our tasks."""
        if not self.threads():
            cause = (
                "has no workers. Start some, and wait for them with client.wait_for_workers(). "
                "Give an adaptive cluster a minimum of one"
            )
        elif not self.running_threads():
            cause = "has only paused workers, as they are short of memory. Give them more"
        else:
            cause = "has only workers that are busy with other tasks, or silent. Start more"
        return ClusterError(f"The Dask scheduler {self.address} {cause}.")
