"""Starting, reusing and killing helper processes. This imports nothing heavy."""

from __future__ import annotations

import atexit
import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from esm_ext.solvers.solver import Solver

logger = logging.getLogger("esm_ext")

POLL_SECONDS = 0.02

Process = subprocess.Popen[bytes]

_idle: list[Process] = []
_alive: set[Process] = set()


def _spawn() -> Process:
    process = subprocess.Popen(
        [sys.executable, "-P", str(Path(__file__).with_name("helper_main.py"))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"ESM_EXT": "0", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )
    _alive.add(process)
    return process


def _kill(process: Process) -> None:
    _alive.discard(process)
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            assert pipe is not None
            pipe.close()


def warm_up() -> None:
    """Start a helper now, so that it has done its imports by the time it is needed."""
    if not _idle:
        with contextlib.suppress(OSError):
            _idle.append(_spawn())


@atexit.register
def shut_down() -> None:
    _idle.clear()
    for process in list(_alive):
        _kill(process)


def _disown() -> None:
    _idle.clear()
    _alive.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


def _take() -> Process:
    with contextlib.suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            _kill(process)
        return process
    return _spawn()


def call(solver: Solver, task: str, **arguments: Any) -> Any:
    """Run a task of the helper. None if it crashed, or the solver was stopped or timed out."""
    if solver.ended:
        return None
    try:
        process = _take()
    except OSError as error:
        logger.warning("esm-ext cannot start its helper process (%s) and does without.", error)
        return None
    replies: list[Any] = []

    def converse() -> None:
        assert process.stdin is not None and process.stdout is not None
        with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            pickle.dump((task, arguments), process.stdin, protocol=5)
            process.stdin.flush()
            replies.append(pickle.load(process.stdout))

    conversation = threading.Thread(target=converse, name="esm-ext-helper", daemon=True)
    conversation.start()
    try:
        while conversation.is_alive() and not solver.ended:
            conversation.join(POLL_SECONDS)
    finally:
        answered = bool(replies)
        if answered:
            _idle.append(process)
        else:
            _kill(process)
    return replies[0] if answered else None
