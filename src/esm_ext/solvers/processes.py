"""Starting, reusing, pausing and killing helper processes. This imports nothing heavy."""

from __future__ import annotations

import atexit
import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

POLL_SECONDS = 0.02
# The barrier wakes BLAS's threads only for its largest fronts, and they must not spin afterwards.
ENVIRONMENT = {
    "ESM_EXT": "0",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OPENBLAS_THREAD_TIMEOUT": "18",
}

# One kind loads the barrier's kernels. The other has only HiGHS, and is ready much sooner.
Kind = Literal["barrier", "highs"]


class Helper:
    """One process. It takes one task at a time, and may send news while it works on it."""

    def __init__(self, kind: Kind) -> None:
        self.kind, self.failure = kind, ""
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "esm_ext.solvers.process_tasks", kind],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            # In a group of its own, a paused helper is ended by the kernel if its parent dies.
            process_group=0 if kind == "highs" and os.name == "posix" else None,
        )
        _widen(self.process.stdin, self.process.stdout)
        self._ready = threading.Event()
        _alive.add(self)
        threading.Thread(target=self._greet, name="esm-ext-helper", daemon=True).start()

    def _greet(self) -> None:
        self.failure = self._receive()[1]
        self._ready.set()

    def _receive(self) -> tuple[str, Any]:
        assert self.process.stdout is not None
        try:
            return pickle.load(self.process.stdout)  # type: ignore[no-any-return]
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return "failed", "it ended, perhaps for lack of memory"

    def _send(self, message: Any) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError, ValueError):
            pickle.dump(message, self.process.stdin, protocol=5)
            self.process.stdin.flush()

    def call(
        self, solver: Solver, task: str, arguments: dict[str, Any], listen: Callable[[Any], Any]
    ) -> Any:
        """The task's result; None if it failed, or the solver was stopped or timed out."""
        while not self._ready.wait(POLL_SECONDS):
            if solver.ended:
                # It may be compiling, which the next solve should not have to do again.
                _idle[self.kind].append(self)
                return None
        last: list[tuple[str, Any]] = [("stopped", None)]

        def converse() -> None:
            self._send((task, arguments))
            try:
                while (message := self._receive())[0] == "news":
                    self._send(listen(message[1]))
            except Exception as error:
                message = ("raised", error)
            last[0] = message

        conversation = threading.Thread(target=converse, name="esm-ext-helper", daemon=True)
        conversation.start()
        try:
            while conversation.is_alive() and not solver.ended:
                conversation.join(POLL_SECONDS)
                # The barrier's helper would stay paused if we died, so it waits in its listener.
                if self.kind == "highs":
                    solver.pace(self.set_paused)
        finally:
            kind, content = last[0]
            if kind == "done":
                _idle[self.kind].append(self)
            else:
                self.kill()
        if kind == "raised":
            raise content
        if kind == "failed":
            logger.warning(
                "esm-ext goes on without its %s helper: %s.", task, self.failure or content
            )
        return content if kind == "done" else None

    def set_paused(self, paused: bool) -> None:
        import psutil

        if self.process.poll() is not None:
            return
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            process.suspend() if paused else process.resume()

    def cpu_seconds(self) -> float:
        import psutil

        with contextlib.suppress(psutil.Error):
            return float(sum(psutil.Process(self.process.pid).cpu_times()[:2]))
        return 0.0

    def kill(self) -> None:
        _alive.discard(self)
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                assert pipe is not None
                pipe.close()


def _widen(*pipes: Any) -> None:
    """A large model crosses a wide pipe in fewer turns. Only Linux has one, and may refuse."""
    if sys.platform == "linux":
        import fcntl

        for pipe in pipes:
            with contextlib.suppress(OSError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)


_idle: dict[Kind, list[Helper]] = {"barrier": [], "highs": []}
_alive: set[Helper] = set()


def is_warm(kind: Kind) -> bool:
    return bool(_idle[kind])


def warm_up(kind: Kind = "barrier") -> None:
    """Start a helper now, so that it has done its imports by the time it is needed."""
    if not _idle[kind]:
        with contextlib.suppress(OSError):
            _idle[kind].append(Helper(kind))


@atexit.register
def shut_down() -> None:
    for helper in list(_alive):
        helper.kill()
    _disown()


def _disown() -> None:
    _alive.clear()
    for waiting in _idle.values():
        waiting.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


def take(*kinds: Kind) -> Helper | None:
    """An idle helper of one of these kinds, or else a new one of the first."""
    for kind in kinds:
        with contextlib.suppress(IndexError):
            while (helper := _idle[kind].pop()).process.poll() is not None:
                helper.kill()
            return helper
    try:
        return Helper(kinds[0])
    except OSError as error:
        logger.warning("esm-ext cannot start its helper process (%s) and does without.", error)
        return None
