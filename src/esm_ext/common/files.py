"""Decoding users' files, and writing files so that a failure leaves the old one whole."""

from __future__ import annotations

import io
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from esm_ext.common.errors import EsmExtError

_is_rehearsal = ContextVar("is_rehearsal", default=False)


def decoded(data: bytes, path: Path, failure: type[EsmExtError]) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, and with any system's line ends."""
    try:
        return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data)).read()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise failure(
            f"{path}, line {line}, is neither UTF-8 nor UTF-16 text. Save the file as UTF-8."
        ) from None


def is_stream(path: str | Path) -> bool:
    """Whether this is a pipe or a device, or stands for a file that is open already."""
    if os.path.abspath(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/")):
        return True
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def require_writable(path: str | Path) -> None:
    """Fail now, not after hours of solving, if a file cannot be written there."""
    with rehearsal(), atomic_path(path) as scratch:
        scratch.touch()


@contextmanager
def rehearsal() -> Iterator[None]:
    """Within this, whatever is written through :func:`atomic_path` is thrown away."""
    token = _is_rehearsal.set(True)
    try:
        yield
    finally:
        _is_rehearsal.reset(token)


@contextmanager
def atomic_path(path: str | Path, *, folder: bool = False) -> Iterator[Path]:
    """Give a scratch path of the same name, and move it into place if the block succeeds.

    What is replaced keeps its permissions. A pipe or a device is written to instead.
    """
    streams = is_stream(path)
    target = Path(path if streams else os.path.realpath(path))
    try:
        if obstacle := _obstacle(target, folder=folder):
            raise EsmExtError(f"Cannot write {path}: {obstacle}.")
        with tempfile.TemporaryDirectory(
            prefix=".esm-ext-", dir=None if streams else target.parent, ignore_cleanup_errors=True
        ) as scratch:
            yield (new := Path(scratch, Path(path).name or target.name))
            if not _is_rehearsal.get():
                (_pour if streams else _replace)(new, target)
    except OSError as error:
        raise EsmExtError(f"Cannot write {path}: {error.strerror or error}.") from error


def _obstacle(target: Path, *, folder: bool) -> str | None:
    if not target.exists():
        return None if target.parent.is_dir() else "its folder does not exist. Create it first"
    if target.is_dir() != folder:
        return f"it is a {'file, and no folder' if folder else 'folder'}. Name another"
    if folder and any(target.iterdir()):
        return "it is a folder with files in it. Name another"
    return None if os.access(target, os.W_OK) else "it is read-only. Name another"


def _replace(new: Path, target: Path) -> None:
    if target.exists():
        old = target.stat()
        for owner in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
            with suppress(OSError):
                os.chown(new, *owner)
        # Some file systems have no permissions to set.
        with suppress(OSError):
            shutil.copystat(target, new)
            os.utime(new)
    os.replace(new, target)


def _pour(new: Path, target: Path) -> None:
    with new.open("rb") as source, target.open("ab") as stream:
        shutil.copyfileobj(source, stream)


def write_text(path: str | Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
