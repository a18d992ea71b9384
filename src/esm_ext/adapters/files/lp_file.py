"""Reading an LP or MPS file, plain or gzipped, and refusing what HiGHS would misread."""

from __future__ import annotations

import gzip
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import highspy

from esm_ext.common.errors import ModelError
from esm_ext.solvers.banner import silent_highs

LAST_WORD = {".lp": b"end", ".mps": b"endata"}
MOST_UNPACKED_BYTES = 4 * 2**30


def kind_of(path: Path) -> str | None:
    """``.lp`` or ``.mps``, if the file is named as one."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in LAST_WORD else None


def read(path: Path) -> Any:
    """A Highs object that holds the model, with its names."""
    model = silent_highs()
    model.setOptionValue("small_matrix_value", 1e-12)
    with _unpacked(path) as plain:
        _require_ending(plain, path)
        status = model.readModel(str(plain))
        _require_no_nan(plain, path)
    if status == highspy.HighsStatus.kError or not model.getNumCol():
        raise ModelError(f"HiGHS cannot read {path} as a model. Check its format.")
    return model


@contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    if path.suffix.lower() != ".gz":
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        plain = Path(scratch, f"model{kind_of(path)}")
        room = min(MOST_UNPACKED_BYTES, shutil.disk_usage(scratch).free)
        with gzip.open(path) as source, plain.open("wb") as target:
            while block := source.read(2**22):
                if target.tell() + len(block) > room:
                    raise ModelError(
                        f"{path} unpacks to more than {room / 2**20:,.0f} MiB, which is the limit "
                        "or all the temporary space. Unpack it yourself, and give that file."
                    )
                target.write(block)
        yield plain


def _require_ending(plain: Path, path: Path) -> None:
    """HiGHS would solve whatever part of a cut-off file it finds."""
    with plain.open("rb") as file:
        file.seek(max(plain.stat().st_size - 4096, 0))
        lines = [line.strip().lower() for line in file.read().splitlines()]
    wanted = LAST_WORD[plain.suffix.lower()]
    if wanted not in lines:
        raise ModelError(
            f"{path} does not close with {wanted.decode().upper()}: it is cut off, or of another "
            "kind. Export it again."
        )


def _require_no_nan(plain: Path, path: Path) -> None:
    """HiGHS would drop a NaN without a word."""
    nan = re.compile(rb"(?<![^\s:=<>])[+-]?nan(?!\S)", re.IGNORECASE)
    with plain.open("rb") as file:
        # Whole blocks first, as a loop over the lines takes longer than HiGHS's reading does.
        blocks = iter(lambda: file.read(2**22) + file.readline(), b"")
        if not any(b"nan" in block.lower() for block in blocks):
            return
        file.seek(0)
        for number, line in enumerate(file, 1):
            if b"nan" in line.lower() and nan.search(line) and not line.startswith((b"\\", b"*")):
                shown = " ".join(line.decode(errors="replace").split())[:80]
                raise ModelError(f"{path}, line {number}, holds a NaN: {shown}. Give it a value.")
