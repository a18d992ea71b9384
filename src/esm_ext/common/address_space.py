"""What ``ulimit -v`` and ``ulimit -d`` leave this process. This imports nothing heavy."""

from __future__ import annotations

import math
import sys

# esm-ext's libraries and threads reserve far more addresses than they use: each thread 72 MiB.
NEEDED = 2**30
NEEDED_PER_VARIABLE = 4000


def free_addresses() -> float:
    """In bytes. Only Linux enforces these limits."""
    if sys.platform != "linux":
        return math.inf
    import resource

    free = math.inf
    for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            import psutil

            free = min(free, limit - getattr(psutil.Process().memory_info(), used))
    return free


def require_room(variables: int) -> None:
    """Beyond the limit a library may hang or abort instead of raising, so it is never tried."""
    free, needed = free_addresses(), NEEDED + NEEDED_PER_VARIABLE * variables
    if free < needed:
        raise MemoryError(
            f"ulimit leaves {free / 2**20:,.0f} MiB, and esm-ext needs {needed / 2**20:,.0f}"
        )
