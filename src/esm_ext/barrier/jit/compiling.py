"""Compiling the kernels once, in processes that outlast the solve which asked for them."""

from __future__ import annotations

import contextlib
import gc
import importlib
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

from esm_ext.barrier.jit import kernel_folders
from esm_ext.common.children import cause_of_exit, start_python
from esm_ext.common.errors import EsmExtError

logger = logging.getLogger("esm_ext")

# No compiling process lives longer, the wait for another job's included.
MOST_SECONDS = 300.0
# The three largest kernels take over half of the time, so more processes gain nothing.
MOST_PROCESSES = 4
UNFINISHED = ".unfinished"
NOTICE = "esm-ext is compiling its barrier, once. 'esm-ext compile' does it ahead."
NO_FOLDER = (
    "esm-ext has no writable folder for its compiled barrier. Set NUMBA_CACHE_DIR to one, or run "
    "'esm-ext compile' while the installation is writable."
)

# Where this process reads machine code, once that is settled. None if it keeps none.
_folder: list[Path | None] = []
is_compiler = False


def ensure() -> Path | None:
    """The folder of machine code for this processor, after compiling it if need be."""
    if not _folder:
        found = compiled_folder()
        if found is None:
            try:
                found = compile_kernels(on_start=lambda: logger.warning(NOTICE))
            except EsmExtError as error:
                logger.warning("%s Until then it compiles for each process anew.", error)
        _folder.append(found)
    return _folder[0]


def compiled_folder() -> Path | None:
    return kernel_folders.find(portable=False) or kernel_folders.find(portable=True)


def compile_kernels(*, portable: bool = False, on_start: Callable[[], None] = lambda: None) -> Path:
    """Gives their folder. The work goes on if this process ends first."""
    if found := kernel_folders.find(portable=portable):
        return found
    if (folder := kernel_folders.destination(portable=portable)) is None:
        raise EsmExtError(NO_FOLDER)
    try:
        process = start_python(
            *("-m", __name__, "lead", str(folder)),
            environment={"NUMBA_CPU_NAME": "generic"} if portable else {},
            stderr=subprocess.PIPE,
        )
        on_start()
        complaint = process.communicate()[1]
    except OSError as error:
        cause = str(error)
    else:
        cause = cause_of_exit(process.returncode, complaint)
    if not folder.is_dir():
        raise EsmExtError(
            f"esm-ext could not compile its barrier into {folder}: {cause}. Mend that, or set "
            "NUMBA_CACHE_DIR to another folder, and run 'esm-ext compile'."
        )
    return folder


def _lead(folder: Path) -> None:
    """Compile, unless another job does so first. The lock only saves work: the rename is atomic."""
    import filelock

    from esm_ext.common.resources import available_cores

    folder.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder.with_suffix(".lock"))
    # Some network file systems have no locks.
    with contextlib.suppress(OSError, NotImplementedError):
        lock.acquire(timeout=MOST_SECONDS / 2)
    if folder.is_dir():
        return
    _remove_leftovers(folder)
    with tempfile.TemporaryDirectory(UNFINISHED, dir=folder.parent) as scratch:
        (code := Path(scratch, "code")).mkdir()
        count = min(available_cores(), MOST_PROCESSES)
        target = {name: value for name, value in os.environ.items() if name == "NUMBA_CPU_NAME"}
        others = [
            start_python("-m", __spec__.name, "follow", str(code), environment=target, stderr=None)
            for _ in range(count - 1)
        ]
        _compile_unclaimed(code)
        if {other.wait() for other in others} - {0}:
            raise SystemExit(1)
        try:
            code.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise


def _remove_leftovers(folder: Path) -> None:
    """What killed compilations left, and beside the package the code of its earlier versions."""
    with contextlib.suppress(OSError):
        too_old = time.time() - 2 * MOST_SECONDS
        stale = [f for f in folder.parent.glob(f"*{UNFINISHED}") if f.stat().st_mtime < too_old]
        if (root := folder.parents[1]) == kernel_folders.BESIDE_THE_PACKAGE:
            stale += [
                f for f in root.iterdir() if f != folder.parent and f.stat().st_mtime < too_old
            ]
        for each in stale:
            shutil.rmtree(each, ignore_errors=True)


def _compile_unclaimed(code: Path) -> None:
    """Each process takes the next kernel that no other has claimed."""
    global is_compiler
    _folder[:], is_compiler = [code], True
    kernels = importlib.import_module(f"{__package__}.kernels").all_kernels()
    for number, (kernel, signature) in enumerate(kernels):
        try:
            (code.parent / str(number)).touch(exist_ok=False)
        except FileExistsError:
            continue
        kernel.compile(signature)


def _give_up() -> None:
    with contextlib.suppress(OSError):
        print(f"it was not done within {MOST_SECONDS:.0f} s", file=sys.stderr, flush=True)
    os._exit(1)


def main(role: str, folder: str) -> None:
    limit = threading.Timer(MOST_SECONDS, _give_up)
    limit.daemon = True
    limit.start()
    # The compiler makes millions of objects, and this process ends before their memory matters.
    gc.disable()
    _lead(Path(folder)) if role == "lead" else _compile_unclaimed(Path(folder))
    os._exit(0)


if __name__ == "__main__":
    # The kernels ask the module of this name where to keep their code, and not __main__.
    importlib.import_module(__spec__.name).main(*sys.argv[1:])
