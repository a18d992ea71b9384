"""Timing one piece of work at a time, each in a fresh process, and tabling the results."""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import math
import multiprocessing
import os
import statistics
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import psutil

Result = dict[str, Any]

SAMPLE_SECONDS = 0.1
# Objectives that differ by no more than this are equal.
AGREEMENT = 1e-6
# In a measured process: when its stopwatch started, for the parent that enforces the limit.
_clock: Any = None


@contextlib.contextmanager
def stopwatch(result: Result, key: str = "seconds") -> Iterator[None]:
    started = time.perf_counter()
    if _clock is not None:
        _clock.value = min(_clock.value, time.monotonic())
    yield
    result[key] = time.perf_counter() - started


def _child(pipe: Any, work: Callable[..., Result], args: tuple[Any, ...], clock: Any) -> None:
    global _clock
    _clock = clock
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    try:
        pipe.send(work(*args))
    except Exception:
        pipe.send({"error": traceback.format_exc()})


def _family(pid: int) -> list[psutil.Process]:
    try:
        return [root := psutil.Process(pid), *root.children(recursive=True)]
    except psutil.Error:
        return []


def measure(work: Callable[..., Result], *args: Any, limit: float = math.inf) -> Result:
    """Run `work` in a forked process. Adds the peak memory of it and its children together.

    It is killed `limit` seconds after its stopwatch has started.
    """
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    sys.stdout.flush()
    clock = context.Value("d", math.inf, lock=False)
    process = context.Process(target=_child, args=(theirs, work, args, clock))
    process.start()
    assert process.pid is not None
    peak, result = 0, {"error": "the process died"}
    while not ours.poll(SAMPLE_SECONDS) and process.is_alive():
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(member.memory_info().rss for member in _family(process.pid)))
        if time.monotonic() - clock.value > limit:
            result = {"status": "time_limit", "seconds": limit}
            break
    if ours.poll():
        result = ours.recv()
    for member in _family(process.pid):
        with contextlib.suppress(psutil.Error):
            member.kill()
    process.join()
    if "error" in result:
        raise RuntimeError(result["error"])
    return result | {"megabytes": peak / 2**20}


def compile_kernels() -> Result:
    # Release 0.2.0, which is timed too, has it elsewhere.
    is_today = importlib.util.find_spec("esm_ext.barrier")
    module = "esm_ext.barrier.task" if is_today else "esm_ext.solvers.interior.method"
    importlib.import_module(module).load()
    return {}


def geometric_mean(values: Iterable[float]) -> float:
    return statistics.geometric_mean(values)


def seconds(result: Result) -> str:
    """A time, marked as a lower bound if the run hit its limit."""
    return f"{'>' if 'time' in result.get('status', '') else ''}{result['seconds']:.1f}"


def ratio(baseline: Result, ours: Result) -> str:
    bound = ">" if "time" in baseline.get("status", "") else ""
    return f"{bound}{baseline['seconds'] / ours['seconds']:.1f}x"


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    """As Markdown. The columns on exactness stay only if they show an exception."""
    if not rows:
        return "These rows have not been measured."
    columns, remark = list(dict.fromkeys(key for row in rows for key in row)), ""
    if {row["checked"] for row in rows if "checked" in row} in ({"yes"}, {"yes / yes"}):
        columns.remove("checked")
    compared = [row["objectives differ by"] for row in rows if "objectives differ by" in row]
    apart = [float(cell) for cell in compared if cell != "-"]
    if apart and all(each <= AGREEMENT for each in apart):
        columns.remove("objectives differ by")
        where = " where both sides finished" * ("-" in compared)
        remark = f"The objectives agree to {max(apart):.0e}{where}."
    cells = [columns, *([row.get(column, "") for column in columns] for row in rows)]
    header, *lines = ("| " + " | ".join(map(str, line)) + " |" for line in cells)
    return "\n".join([header, "|---" * len(columns) + "|", *lines, "", remark]).strip()
