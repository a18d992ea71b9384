"""Reaching the workers of a Dask scheduler, as actors."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Container, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from esm_ext.common import clusters
from esm_ext.common.clusters import POLL_SECONDS, Cluster
from esm_ext.common.errors import ClusterError, in_one_line

# Once one worker has answered, the others have this long. Those that are busy are left out.
STRAGGLER_SECONDS = 5.0
# Our tasks are brief, so they go ahead of any that wait.
PRIORITY = 100


class WorkerLostError(Exception):
    """Its piece of the problem is gone with it."""


def installed_version() -> str:
    return metadata.version("esm-ext")


@contextmanager
def connected(scheduler: str, deadline: float = math.inf) -> Iterator[Cluster]:
    """When its client closes, or its process is killed, the scheduler drops its actors."""
    with clusters.connect(scheduler, direct_to_workers=True) as client, client.as_current():
        yield Cluster(client, deadline)


def require_cluster(scheduler: str, deadline: float = math.inf) -> None:
    """Say now what is wrong with it, and not once the model has been reduced."""
    with connected(scheduler, deadline) as cluster:
        workers_of(cluster)


def workers_of(cluster: Cluster) -> dict[str, int]:
    """The threads of each worker that takes a task, by its address. Making an actor is one."""
    until = time.monotonic() + cluster.patience()
    asked: dict[str, Any] = {}
    while True:
        threads = cluster.running_threads()
        for address in threads.keys() - asked.keys():
            where = {"workers": [address], "priority": PRIORITY}
            asked[address] = cluster.submit(metadata.version, "esm-ext", **where)
        ready = sorted(address for address in threads if asked[address].done())
        if ready:
            until = min(until, time.monotonic() + STRAGGLER_SECONDS)
        if time.monotonic() > until or (ready and len(ready) == len(threads)):
            break
        time.sleep(POLL_SECONDS / 25)
    if not ready:
        raise cluster.why_idle()
    for address in ready:
        _require_our_version(cluster, address, asked[address])
    return {address: threads[address] for address in ready}


def _require_our_version(cluster: Cluster, address: str, asked: Any) -> None:
    own = installed_version()
    try:
        theirs = f"esm-ext {asked.result(timeout=cluster.patience())}"
    except ImportError as error:
        theirs = f"no usable esm-ext ({in_one_line(error)})"
    except (OSError, CancelledError):
        # It has died since, which making its actor will show.
        return
    if theirs != f"esm-ext {own}":
        raise ClusterError(f"The Dask worker {address} has {theirs}. Install esm-ext {own} there.")


class Actors:
    """Messages wait until a reply is needed, so that each exchange takes one round trip."""

    def __init__(self, cluster: Cluster, threads: dict[str, int]) -> None:
        from esm_ext.barrier.cluster.member import Worker

        self._cluster, self._addresses = cluster, list(threads)
        self._futures = [
            cluster.submit(Worker, count, actor=True, workers=[address], priority=PRIORITY)
            for address, count in threads.items()
        ]
        until = time.monotonic() + clusters.BUSY_SECONDS
        # A paused worker makes no actor, but serves one that it has.
        self._actors = self._results(
            self._futures, lambda: cluster.running_threads() if time.monotonic() < until else {}
        )
        self.waiting: list[list[Any]] = [[] for _ in threads]

    def exchange(self) -> list[Any]:
        """Send each worker what is `waiting` for it, and give the next message of each."""
        from esm_ext.barrier.cluster.member import Parcel

        parcels, self.waiting = map(Parcel, self.waiting), [[] for _ in self._actors]
        try:
            calls = [
                actor.exchange(each) for actor, each in zip(self._actors, parcels, strict=True)
            ]
        except RuntimeError as error:
            raise WorkerLostError(str(error)) from error
        return [reply.messages[0] for reply in self._results(calls, self._cluster.threads)]

    def close(self) -> None:
        self._actors = []
        self._cluster.cancel(self._futures)

    def _results(self, calls: list[Any], present: Callable[[], Container[str]]) -> list[Any]:
        """`present` gives the workers that are still worth waiting for."""
        return [_result(*each, present) for each in zip(calls, self._addresses, strict=True)]


def _result(call: Any, address: str, present: Callable[[], Container[str]]) -> Any:
    while True:
        try:
            return call.result(timeout=POLL_SECONDS)
        except TimeoutError:
            if address not in present():
                raise WorkerLostError(address) from None
        except (OSError, CancelledError) as error:
            raise WorkerLostError(address) from error
