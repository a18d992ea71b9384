"""Text in a CSV file that a spreadsheet would run as a formula."""

from __future__ import annotations

import csv
import re
from itertools import chain
from pathlib import Path
from typing import Any

from esm_ext.common.files import write_text

# A number is no formula, nor is the sense of a constraint.
_FORMULA = re.compile(r"\s*(?!(?:=+|[-+](?:[\d.]+(?:e[-+]?\d+)?|inf)?)$)[-+=@]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: Any, path: str | Path) -> None:
    """Save a DataFrame without its index, with a quote before text that would run as a formula."""
    table = table.map(_as_text).rename(columns=_as_text)
    write_text(path, table.to_csv(index=False, lineterminator="\n"))


def _as_text(value: Any) -> Any:
    if isinstance(value, tuple):
        value = ", ".join(map(str, value))
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def first_formula(folder: Path) -> str | None:
    """In words, the first text in a folder's tables that a spreadsheet would run."""
    # A shape's outline is one very long field.
    csv.field_size_limit(2**31 - 1)
    for file in sorted(folder.rglob("*.csv")):
        with file.open(encoding="utf-8", errors="replace", newline="") as text:
            cells = chain.from_iterable(csv.reader(text))
            if found := next(filter(_FORMULA.match, cells), None):
                return f"a spreadsheet would run {found!r:.60} in {file.name} as a formula"
    return None
