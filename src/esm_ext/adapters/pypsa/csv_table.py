"""A table as people and spreadsheets save it. What is ambiguous is an error with file and line."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.common.errors import ModelError
from esm_ext.common.files import decoded

SEPARATORS = ",;\t|"
TRUTH = dict.fromkeys(("true", "yes", "1", "1.0"), True) | dict.fromkeys(
    ("false", "no", "0", "0.0"), False
)
ONE_HEADER = "Keep one header line with the data right below it: no titles, units or totals."

_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


def folded(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def spellings(names: Iterable[str], fold: Callable[[str], str] = folded) -> dict[str, str]:
    """Each name under its folded form, unless two share that."""
    by_form = pd.Series(list(names), dtype=object)
    by_form.index = by_form.map(fold)
    return dict(by_form[~by_form.index.duplicated(keep=False)])


@dataclass(eq=False)
class Table:
    """Trimmed text. `lines` holds the file's line number for the header and for each row."""

    path: Path
    header: list[str]
    cells: NDArray[Any]
    lines: list[int]
    separator: str

    def error(self, row: int | None, message: str) -> ModelError:
        """About one row of data, or with None about the header."""
        return ModelError(
            f"{self.path}, line {self.lines[0 if row is None else row + 1]}: {message}"
        )

    def respell(self, known: Collection[str], fold: Callable[[str], str] = folded) -> None:
        """Give the header the known spellings, and require its names to differ."""
        by_form, taken = spellings(known, fold), set(self.header)
        for at, name in enumerate(self.header):
            if name not in known and (meant := by_form.get(fold(name), name)) not in taken:
                self.header[at] = meant
        if (twice := pd.Index(self.header).duplicated()).any():
            name = self.header[twice.argmax()]
            if name:
                raise self.error(None, f"the column {name!r} stands twice. Remove or rename one.")
            raise self.error(None, f"column {twice.argmax() + 1} has no name. {ONE_HEADER}")

    def numbers(self, column: int) -> NDArray[np.float64]:
        """NaN only for an empty cell."""
        texts = self.cells[:, column]
        values = _floats(texts)
        wrong = np.isnan(values) & (texts != "")
        # A spreadsheet separates by semicolons where the comma is its decimal mark.
        if wrong.any() and self.separator == ";" and not any("." in text for text in texts):
            values = _floats(np.array([text.replace(",", ".") for text in texts], dtype=object))
            wrong = np.isnan(values) & (texts != "")
        remedy = "Write a plain number such as 1234.5, without units or thousands marks."
        self.require(~wrong, column, f"which is not a number. {remedy}")
        return values

    def truths(self, column: int) -> pd.Series:
        texts = pd.Series(self.cells[:, column], dtype=object)
        values = texts.map(lambda text: TRUTH.get(text.lower(), np.nan))
        self.require((values.notna() | (texts == "")).to_numpy(), column, "not True or False.")
        return values

    def require(self, holds: NDArray[np.bool_], column: int, otherwise: str) -> None:
        if not holds.all():
            row = int(holds.argmin())
            name, text = self.header[column] or f"column {column + 1}", self.cells[row, column]
            raise self.error(row, f"{name} is {text!r:.60}, {otherwise}")

    def frame(self, columns: Iterable[int] | None = None, **arguments: Any) -> pd.DataFrame:
        """As pandas reads the clean file."""
        chosen = list(range(len(self.header)) if columns is None else columns)
        text = io.StringIO()
        csv.writer(text).writerows([[self.header[c] for c in chosen], *self.cells[:, chosen]])
        text.seek(0)
        return pd.read_csv(text, **({"skip_blank_lines": False} | arguments))


def _floats(texts: NDArray[Any]) -> NDArray[np.float64]:
    try:
        return texts.astype(float)
    except ValueError:
        return np.array([_float(text) for text in texts])


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def read_table(path: Path) -> Table:
    text = unicodedata.normalize("NFC", decoded(path.read_bytes(), path, ModelError))
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    if found := _CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise ModelError(f"{path}, line {line}: the control character {found[0]!r}. Remove it.")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        first = re.sub(r'"[^"]*"', "", text.lstrip("\n ").partition("\n")[0])
        separator = max(SEPARATORS, key=first.count)
    rows, lines = _rows(path, text, separator)
    if not rows:
        raise ModelError(f"{path}, line 1: the file is empty. Export it again, or delete it.")
    width = max(len(row) - _trailing_blanks(row) for row in rows)
    for row, line in zip(rows, lines, strict=True):
        if len(row) < width:
            widest = lines[[len(other) >= width for other in rows].index(True)]
            raise ModelError(
                f"{path}, line {line}: {len(row)} fields, but line {widest} has {width}. "
                f"{ONE_HEADER} Write decimals with a point, and quote text with a {separator!r}."
            )
    cells = np.array([row[:width] for row in rows], dtype=object)
    return Table(path, list(cells[0]), cells[1:], lines, separator)


def _trailing_blanks(row: list[str]) -> int:
    return next(count for count, cell in enumerate(reversed(row)) if cell)


def _rows(path: Path, text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The rows that hold anything, and the line on which each starts."""
    # A shape's outline is one very long field.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows.append(cells)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ModelError(f"{path}, line {line}: {error}. Check its quotation marks.") from None
    return rows, lines
