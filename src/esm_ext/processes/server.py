"""The helper process's side of the pipes. Messages are pickled, but only ever go over these."""

from __future__ import annotations

import importlib
import os
import pickle
import sys
from typing import Any

from esm_ext.common.errors import ClusterError
from esm_ext.common.heap import trim_heap

# Python's start-up may print anything. The replies begin after this, and the process's number.
GREETING = b"\0esm-ext helper "
# Each takes `on_progress`, and is imported only where it runs.
TASKS = {
    "barrier": ("esm_ext.barrier.task", "solve_and_release"),
    "branch": ("esm_ext.solvers.highs.tasks", "branch"),
    "crossover": ("esm_ext.solvers.highs.tasks", "crossover"),
    "solve": ("esm_ext.solvers.highs.tasks", "solve"),
}


def serve(kind: str) -> None:
    """Answer requests from the parent's pipe until it closes."""
    requests, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    replies.write(b"%b%d\n" % (GREETING, os.getpid()))
    replies.flush()

    def send(*message: Any) -> None:
        try:
            pickle.dump(message, replies, protocol=5)
            replies.flush()
        except OSError:
            os._exit(1)

    def on_progress(progress: Any) -> Any:
        send("progress", progress)
        return pickle.load(requests) if requests.peek(1) else os._exit(1)

    try:
        if kind == "barrier":
            from esm_ext.barrier.jit import compiling

            # First of all, so that even the shortest job gets the compilation under way.
            compiling.ensure(announce=lambda line: send("notice", line))
            importlib.import_module("esm_ext.barrier.task").load()
        else:
            importlib.import_module("highspy")
        importlib.import_module(TASKS["solve"][0])
        send("ready", "")
        while requests.peek(1):
            task, arguments = pickle.load(requests)
            module, name = TASKS[task]
            function = getattr(importlib.import_module(module), name)
            result = function(**arguments, on_progress=on_progress)
            trim_heap()
            send("done", result)
            del arguments, result
    except ClusterError as error:
        send("raised", error)
    except Exception as error:
        send("failed", f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    serve(sys.argv[1])
