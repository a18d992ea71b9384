"""Starting, reusing and killing helper processes. This imports nothing heavy."""

from __future__ import annotations

import atexit
import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from typing import IO, Any

from esm_ext.common.children import cause_of_exit, start_python
from esm_ext.processes import watchdog
from esm_ext.processes.server import GREETING

logger = logging.getLogger("esm_ext")

POLL_SECONDS = 0.02
# A helper greets before it imports anything, so one that is silent for this long never will.
GREETING_SECONDS = 30.0
# How long a helper whose pipe has closed gets to end by itself, so that its exit code is known.
EXIT_SECONDS = 2.0

# What a helper calls as it starts. Functions go by name, so that only the helper imports them.
BARRIER, HIGHS = "esm_ext.barrier.task:load", "esm_ext.solvers.highs.tasks:load"

Listener = Callable[[Any], Any]


class HelperLostError(Exception):
    """Its text is the cause."""


class Helper:
    """One process. It takes one task at a time, and may report progress while it works on it.

    Attributes
    ----------
    pid
        The process that does the work, once it has greeted. On Windows `process` may be only the
        launcher of a virtual environment.
    """

    def __init__(self, preload: str = "") -> None:
        self.preload, self._failure = preload, ""
        self.pid: int | None = None
        self._stderr = _scratch_file()
        server, pipe = ("-m", "esm_ext.processes.server", preload), subprocess.PIPE
        self.process = start_python(*server, stdin=pipe, stdout=pipe, stderr=self._stderr)
        self._started, self._ready = time.monotonic(), threading.Event()
        self._lock = threading.Lock()
        _alive.add(self)
        try:
            watchdog.watch(self.process.pid)
            _widen(self.process.stdin, self.process.stdout)
            threading.Thread(target=self._greet, name="esm-ext-helper", daemon=True).start()
        except BaseException:
            self.kill()
            raise

    @property
    def is_alive(self) -> bool:
        return self in _alive and self.process.poll() is None

    def _greet(self) -> None:
        assert self.process.stdout is not None
        with contextlib.suppress(OSError, ValueError):
            line = next((line for line in self.process.stdout if GREETING in line), b"")
            with self._lock:
                if self in _alive:
                    self.pid = int(line.rpartition(GREETING)[2])
                    watchdog.watch(self.pid)
        self._failure = self._receive()[1]
        self._ready.set()

    def _receive(self) -> tuple[str, Any]:
        assert self.process.stdout is not None
        try:
            while (message := pickle.load(self.process.stdout))[0] == "warning":
                logger.warning("%s", message[1])
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return "failed", self._cause_of_exit()
        return message  # type: ignore[no-any-return]

    def _cause_of_exit(self) -> str:
        try:
            code = self.process.wait(EXIT_SECONDS)
            self._stderr.seek(max(self._stderr.seek(0, os.SEEK_END) - 4096, 0))
            return cause_of_exit(code, self._stderr.read())
        except (subprocess.TimeoutExpired, OSError, ValueError):
            return "its answer could not be read"

    def _send(self, message: Any) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError, ValueError):
            pickle.dump(message, self.process.stdin, protocol=5)
            self.process.stdin.flush()

    def call(
        self,
        task: str,
        arguments: dict[str, Any],
        has_ended: Callable[[], object],
        listen: Listener = lambda _: None,
    ) -> Any:
        """The task's result, or None once `has_ended`. A task that does not finish is killed.

        The task takes `on_progress` too, which gives it what `listen` answers.
        """
        while not self._ready.wait(POLL_SECONDS):
            if has_ended():
                # It is still loading, which the next solve should not have to wait for again.
                return None
            if self.pid is None and time.monotonic() > self._started + GREETING_SECONDS:
                self._failure = f"{sys.executable} did not start within {GREETING_SECONDS:.0f} s"
                break
        if failure := self._failure:
            self.kill()
            raise HelperLostError(failure)
        last: list[tuple[str, Any]] = [("stopped", None)]

        def converse() -> None:
            try:
                self._send((task, arguments))
                while (message := self._receive())[0] == "progress":
                    self._send(listen(message[1]))
            except Exception as error:
                message = ("raised", error)
            last[0] = message

        conversation = threading.Thread(target=converse, name="esm-ext-helper", daemon=True)
        try:
            conversation.start()
            while conversation.is_alive() and not has_ended():
                conversation.join(POLL_SECONDS)
        finally:
            kind, content = last[0]
            if kind != "done":
                self.kill()
        if kind in ("raised", "failed"):
            raise content if kind == "raised" else HelperLostError(content)
        return content

    def kill(self) -> None:
        with self._lock:
            if self not in _alive:
                return
            _alive.discard(self)
        if self.pid not in (None, self.process.pid) and self.process.poll() is None:
            with contextlib.suppress(OSError):
                os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self.process.kill()
        for pid in {self.process.pid, self.pid or self.process.pid}:
            watchdog.release(pid)
        self.process.wait()
        assert self.process.stdin is not None and self.process.stdout is not None
        # Closing would wait for the thread that reads, and a launcher's child may hold the pipe.
        replies = [self.process.stdout] if self._ready.is_set() else []
        for file in (self.process.stdin, *replies, self._stderr):
            with contextlib.suppress(OSError):
                file.close()


def _scratch_file() -> IO[bytes]:
    try:
        return tempfile.TemporaryFile()
    except OSError:
        return open(os.devnull, "w+b")


def _widen(*pipes: Any) -> None:
    """A large model crosses a wide pipe in fewer turns. Only Linux has one, and may refuse."""
    if sys.platform == "linux":
        import fcntl

        for pipe in pipes:
            with contextlib.suppress(OSError):
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 2**20)


_idle: dict[str, list[Helper]] = {HIGHS: [], BARRIER: []}
_alive: set[Helper] = set()
# A thread that cannot be started raises a RuntimeError.
CANNOT_START = (OSError, RuntimeError, MemoryError)


def run(
    preload: str,
    task: str,
    arguments: dict[str, Any],
    has_ended: Callable[[], object],
    listen: Listener = lambda _: None,
) -> Any:
    """As :meth:`Helper.call`, in one that is kept for later. If it fails, a warning says why."""
    if has_ended():
        return None
    try:
        helper = _take(preload)
    except CANNOT_START as error:
        logger.warning("esm-ext cannot start its helper process (%s) and does without.", error)
        return None
    try:
        return helper.call(task, arguments, has_ended, listen)
    except HelperLostError as error:
        logger.warning("esm-ext goes on without its %s helper: %s.", task.partition(":")[2], error)
        return None
    finally:
        if helper.is_alive:
            _idle[helper.preload].append(helper)


def _take(preload: str) -> Helper:
    # HiGHS loads in no time, so the barrier's helper serves it too.
    for waiting in (_idle[preload], _idle[BARRIER]):
        with contextlib.suppress(IndexError):
            while not (helper := waiting.pop()).is_alive:
                helper.kill()
            return helper
    return Helper(preload)


def warm_up(preload: str = BARRIER) -> None:
    """Start a helper now, so that it has done its imports by the time it is needed."""
    if not _idle[preload]:
        with contextlib.suppress(*CANNOT_START):
            _idle[preload].append(Helper(preload))


@atexit.register
def shut_down() -> None:
    for helper in list(_alive):
        helper.kill()
    _disown()
    watchdog.stop()


def _disown() -> None:
    _alive.clear()
    for waiting in _idle.values():
        waiting.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)
