"""Decoding users' files, and writing files so that a failure leaves the old one whole."""

from __future__ import annotations

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from esm_ext.common.errors import EsmExtError


def decoded(
    data: bytes, path: Path, failure: type[EsmExtError], otherwise: str | None = None
) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark.

    A code page could only be guessed, so `otherwise` names one where a guess does no harm.
    """
    encoding = "utf-8-sig"
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if otherwise and encoding == "utf-8-sig":
            return data.removeprefix(codecs.BOM_UTF8).decode(otherwise)
        line = data.count(b"\n", 0, error.start) + 1
        raise failure(
            f"{path}, line {line}, is neither UTF-8 nor UTF-16 text. Save the file as UTF-8."
        ) from None


def require_writable(path: str | Path) -> None:
    """Fail now, not after hours of solving, if a file cannot be written there."""
    target = Path(path)
    if not target.parent.is_dir():
        raise EsmExtError(f"Cannot write {target}: its folder does not exist. Create it first.")
    if target.is_dir() and any(target.iterdir()):
        raise EsmExtError(f"Cannot write {target}: it is a folder with files in it. Name another.")
    if not os.access(target.parent, os.W_OK):
        raise EsmExtError(f"Cannot write {target}: its folder is read-only. Name another.")


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Give a scratch path of the same name, and move it into place if the block succeeds."""
    require_writable(path)
    target = Path(path).resolve()
    scratch = Path(tempfile.mkdtemp(prefix=".esm-ext-", dir=target.parent))
    try:
        yield scratch / target.name
        os.replace(scratch / target.name, target)
    except OSError as error:
        raise EsmExtError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: str | Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
