"""The file of a warm start: an earlier solution and its labels, as NumPy's archive of arrays."""

from __future__ import annotations

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from esm_ext.common.errors import EsmExtError
from esm_ext.common.files import atomic_path, require_writable
from esm_ext.common.tables import written
from esm_ext.problems.tags import UNKNOWN, Tag, Tags
from esm_ext.warm_starts.earlier import EarlierSolution
from esm_ext.warm_starts.matching import LABELS

FORMAT_VERSION = 1
# The name of the first array. It stands at the start of the file, so even a stump is known by it.
HEADER = "esm_ext_warm_start"
SIDES = {"rows": ("duals",), "columns": ("primal", "reduced_costs")}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


class _UnusableFileError(Exception):
    """Its text says why the solve starts cold."""

    def __init__(self, path: Path, cause: str, *, may_be_replaced: bool) -> None:
        remedy = "" if may_be_replaced else ", and leaves that file alone. Name another"
        super().__init__(f"{path} {cause}, so the solve starts cold{remedy}")
        self.may_be_replaced = may_be_replaced


class StartFile:
    """Reads it at once, and overwrites only what is a warm start of this release or an earlier one.

    Attributes
    ----------
    notes
        Why it holds no `solution`, or could not be written.
    """

    def __init__(self, path: Path) -> None:
        require_writable(path)
        self._path, self._may_be_replaced = path, True
        self.solution: EarlierSolution | None = None
        self.notes: list[str] = []
        try:
            self.solution = _load(path)
        except _UnusableFileError as error:
            self.notes, self._may_be_replaced = [str(error)], error.may_be_replaced

    def save(self, solution: EarlierSolution) -> None:
        """A failure must not cost the solve."""
        try:
            if self._may_be_replaced:
                _save(solution, self._path)
        except EsmExtError as error:
            self.notes.append(str(error).rstrip("."))


def _save(solution: EarlierSolution, path: Path) -> None:
    names: dict[str, list[str]] = {}
    arrays: dict[str, Any] = {HEADER: None}
    for side, vectors in SIDES.items():
        arrays |= {name: getattr(solution, name) for name in vectors}
        for label in LABELS:
            tag: Tag = getattr(getattr(solution, side), label)
            names[f"{side}.{label}"] = list(map(written, tag.names))
            # Neighbours mostly differ by the same, which packs into next to nothing.
            arrays[f"{side}.{label}"] = np.diff(tag.codes, prepend=np.int32(0))
    header = {"format_version": FORMAT_VERSION, "pivots": solution.pivots, "names": names}
    arrays[HEADER] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _load(path: Path) -> EarlierSolution:
    try:
        with path.open("rb") as file:
            start = file.read(100)
    except FileNotFoundError:
        raise _UnusableFileError(path, "does not exist yet", may_be_replaced=True) from None
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
        raise _UnusableFileError(path, cause, may_be_replaced=False) from None
    if start and not (start.startswith(b"PK") and HEADER.encode() in start):
        raise _UnusableFileError(path, "is no warm start", may_be_replaced=False)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays[HEADER].tobytes())
            if header["format_version"] > FORMAT_VERSION:
                raise _UnusableFileError(path, "comes from a newer esm-ext", may_be_replaced=False)
            return _solution(header, arrays)
    except _DAMAGE:
        raise _UnusableFileError(path, "is damaged", may_be_replaced=True) from None


def _solution(header: dict[str, Any], arrays: Any) -> EarlierSolution:
    fields: dict[str, Any] = {"pivots": int(header["pivots"])}
    for side, vectors in SIDES.items():
        tags = {
            label: Tag(
                np.cumsum(arrays[f"{side}.{label}"], dtype=np.int32),
                pd.Index(header["names"][f"{side}.{label}"], dtype=object),
            )
            for label in LABELS
        }
        fields |= {name: arrays[name].astype(np.float32) for name in vectors}
        shapes = {fields[name].shape for name in vectors} | {
            tag.codes.shape for tag in tags.values()
        }
        are_named = all(
            ((t.codes >= UNKNOWN) & (t.codes < len(t.names))).all() for t in tags.values()
        )
        if len(shapes) > 1 or not are_named:
            raise ValueError("its arrays do not fit together")
        fields[side] = Tags.of(len(fields[vectors[0]]), **tags)
    return EarlierSolution(**fields)
