"""Timing one piece of work at a time, each in a fresh process, and printing the results."""

from __future__ import annotations

import argparse
import contextlib
import json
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
from pathlib import Path
from typing import Any

import psutil

Result = dict[str, Any]

SAMPLE_SECONDS = 0.1
# In a measured process: when its stopwatch started, for the parent that enforces the limit.
_clock: Any = None


def arguments(description: str | None, cases: Sequence[str], **flags: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--models", type=Path, default=Path("models"), help="folder of models")
    parser.add_argument("--only", nargs="+", choices=cases, default=list(cases), metavar="CASE")
    parser.add_argument("--json", type=Path, help="append each measurement to this file")
    for flag, meaning in flags.items():
        parser.add_argument(f"--{flag}", action="store_true", help=meaning)
    return parser.parse_args()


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


def record(path: Path | None, labels: Mapping[str, Any], result: Result) -> Result:
    line = json.dumps({**labels, **result}, default=float)
    print(line, file=sys.stderr, flush=True)
    if path:
        with path.open("a") as file:
            file.write(line + "\n")
    return result


def over_seeds(run: Callable[[int], Result], limit: float) -> tuple[float, list[Result]]:
    """The median seconds over three solver seeds, and the runs. Two timeouts settle it."""
    runs = [run(0), run(1)]
    if min(result["seconds"] for result in runs) < limit:
        runs.append(run(2))
    return statistics.median_low(result["seconds"] for result in runs), runs


def geometric_mean(values: Iterable[float]) -> float:
    return statistics.geometric_mean(values)


def seconds(result: Result) -> str:
    """A time, marked as a lower bound if the run hit its limit."""
    return f"{'>' if 'time' in result.get('status', '') else ''}{result['seconds']:.1f}"


def ratio(baseline: Result, ours: Result) -> str:
    bound = ">" if "time" in baseline.get("status", "") else ""
    return f"{bound}{baseline['seconds'] / ours['seconds']:.1f}x"


def print_table(title: str, rows: Sequence[Mapping[str, Any]]) -> None:
    if not rows:
        return
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    print(f"\n### {title}\n")
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), flush=True)
