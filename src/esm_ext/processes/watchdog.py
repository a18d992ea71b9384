"""A small process that kills our children when we end, however we end.

A child cannot see to that itself, as it may be inside a call that holds Python's lock.
The watchdog waits for its pipe to close, which the system does for a process that is killed too.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import threading

from esm_ext.common.children import start_python

# It reads a process's number to watch it, and the negative number to let it be.
_PROGRAM = """
import contextlib, os, signal, sys
watched = set()
for pid in map(int, sys.stdin.buffer):
    watched.add(pid) if pid > 0 else watched.discard(-pid)
for pid in watched:
    with contextlib.suppress(OSError):
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
"""

_lock = threading.Lock()
_watched: set[int] = set()
_process: subprocess.Popen[bytes] | None = None


def watch(pid: int) -> None:
    """Raises an OSError if no watchdog can be started."""
    global _process
    with _lock:
        _watched.add(pid)
        if _process is None or _process.poll() is not None:
            _process = start_python("-I", "-S", "-c", _PROGRAM, stdin=subprocess.PIPE, bufsize=0)
        _write(*_watched)


def release(pid: int) -> None:
    """Call this as a child ends, since the system may give its number to another process."""
    with _lock:
        _watched.discard(pid)
        _write(-pid)


def _write(*numbers: int) -> None:
    if _process and _process.stdin:
        with contextlib.suppress(OSError, ValueError):
            _process.stdin.write("".join(f"{number}\n" for number in numbers).encode())


def stop() -> None:
    """Kill what is still watched, and end the watchdog."""
    with _lock:
        if process := _detach():
            process.wait()


def _detach() -> subprocess.Popen[bytes] | None:
    global _process
    process, _process = _process, None
    _watched.clear()
    if process and process.stdin:
        process.stdin.close()
    return process


def _after_fork() -> None:
    """A fork's copy of the pipe would keep the watchdog waiting."""
    global _lock
    _lock = threading.Lock()
    if process := _detach():
        process.poll()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
