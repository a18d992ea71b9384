"""One local worker: a helper process that holds a driver's shared data."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import cloudpickle

from esm_ext.processes.helpers import Helper, Listener

_shared: Any = None


class WorkerProcess:
    """A crash or a kill takes only its own task along. That then raises a HelperLostError."""

    def __init__(self, shared: Any) -> None:
        # Unlike pickle, this also takes functions that are defined in a script or a notebook.
        self._unsent: bytes | None = cloudpickle.dumps(shared)
        self._helper, self._killed = Helper(), threading.Event()
        self._thread = ThreadPoolExecutor(1, "esm-ext-worker")

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        arguments = {"shared": self._unsent, "task": cloudpickle.dumps((function, args))}
        self._unsent = None
        return self._thread.submit(self._call, arguments)

    def _call(self, arguments: dict[str, Any]) -> Any:
        if answer := self._helper.call(f"{__name__}:work", arguments, self._killed.is_set):
            result, error = cloudpickle.loads(answer)
            if error:
                raise error
            return result
        return None

    def kill(self) -> None:
        self._killed.set()
        self._helper.kill()
        self._thread.shutdown(wait=False)


def work(shared: bytes | None, task: bytes, on_progress: Listener) -> bytes:
    """This runs in the helper."""
    global _shared
    try:
        _shared = _shared if shared is None else cloudpickle.loads(shared)
        function, args = cloudpickle.loads(task)
        return bytes(cloudpickle.dumps((function(_shared, *args), None)))
    except Exception as error:
        return bytes(cloudpickle.dumps((None, error)))
