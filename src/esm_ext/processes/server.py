"""The helper process's side of the pipes. Messages are pickled, but only ever go over these."""

from __future__ import annotations

import logging
import os
import pickle
import sys
import threading
from pkgutil import resolve_name
from typing import Any

from esm_ext.common.errors import ClusterError
from esm_ext.common.heap import trim_heap

# Python's start-up may print anything. The replies begin after this, and the process's number.
GREETING = b"\0esm-ext helper "


class _Parent(logging.Handler):
    """It hears our warnings too."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.requests, self._replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        self._sending = threading.Lock()
        self._replies.write(b"%b%d\n" % (GREETING, os.getpid()))
        self._replies.flush()

    def send(self, kind: str, content: Any) -> None:
        try:
            with self._sending:
                pickle.dump((kind, content), self._replies, protocol=5)
                self._replies.flush()
        except OSError:
            os._exit(1)

    def ask(self, progress: Any) -> Any:
        self.send("progress", progress)
        return pickle.load(self.requests) if self.requests.peek(1) else os._exit(1)

    def emit(self, record: logging.LogRecord) -> None:
        self.send("warning", record.getMessage())


def serve(preload: str) -> None:
    """Call the functions that the parent names, until its pipe closes."""
    parent = _Parent()
    logging.getLogger("esm_ext").addHandler(parent)
    try:
        if preload:
            resolve_name(preload)()
        parent.send("ready", "")
        while parent.requests.peek(1):
            task, arguments = pickle.load(parent.requests)
            result = resolve_name(task)(**arguments, on_progress=parent.ask)
            trim_heap()
            parent.send("done", result)
            del arguments, result
    except ClusterError as error:
        parent.send("raised", error)
    except Exception as error:
        parent.send("failed", f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    serve(sys.argv[1])
