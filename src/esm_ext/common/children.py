"""Starting this Python again, on any system. This imports nothing heavy."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

LONGEST_COMPLAINT = 300
# Each BLAS has variables of its own, which outrank OpenMP's. The last is Accelerate's.
ONE_THREAD = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")},
    "MKL_DOMAIN_NUM_THREADS": "MKL_DOMAIN_ALL=1",
    "VECLIB_MAXIMUM_THREADS": "1",
}


def start_python(
    *arguments: str, environment: Mapping[str, str] | None = None, **streams: Any
) -> subprocess.Popen[bytes]:
    """The child finds the modules that this process does, and no signal for this one reaches it.

    Streams that are not given lead nowhere, since whoever reads ours would wait for the child.
    """
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("this program has no Python to start")
    # Numba's variables are meant for the user's own functions.
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("NUMBA_") or name == "NUMBA_CACHE_DIR"
    }
    own = {"ESM_EXT": "0", **ONE_THREAD}
    own["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    else:
        apart = {"start_new_session": True}
    options: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    options |= apart | streams | {"env": inherited | own | dict(environment or {})}
    return subprocess.Popen([sys.executable, "-P", *arguments], **options)


def cause_of_exit(code: int, stderr: bytes) -> str:
    """How a child ended, and the last thing that it said."""
    names = {-int(each): each.name for each in signal.Signals}
    cause = f"it ended on {names[code]}" if code in names else f"it ended with exit code {code}"
    if names.get(code) == "SIGKILL":
        cause += ", as a process does when memory runs out"
    if lines := stderr.decode(errors="replace").strip().splitlines():
        cause += f", after saying: {lines[-1].strip()[:LONGEST_COMPLAINT].rstrip('.')}"
    return cause
