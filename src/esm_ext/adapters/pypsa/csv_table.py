"""A table as people and spreadsheets save it. What is ambiguous is an error with file and line."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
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
_NUMBER = re.compile(r"[-+]?\d*(?:([.,])\d*|\d)(?:[eE][-+]?\d+)?")
# A thousand, or one with three decimals.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def folded(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def spellings(names: Iterable[str], fold: Callable[[str], str] = folded) -> dict[str, str]:
    """Each name under its folded form, unless two share that."""
    by_form = pd.Series(list(names), dtype=object)
    by_form.index = by_form.map(fold)
    return dict(by_form[~by_form.index.duplicated(keep=False)])


class Folder:
    """The tables of one folder. Each may tell how to read another."""

    def __init__(self, path: Path) -> None:
        # Office programs and macOS leave such files beside a table.
        self.entries = sorted(f for f in path.iterdir() if not f.name.startswith((".", "~$")))
        self.files = [f for f in self.entries if f.suffix.lower() == ".csv" and f.is_file()]
        self.warnings: list[str] = []

    def _tables(self, *, series: bool) -> Iterator[Table]:
        for file in self.files:
            if series or "-" not in file.stem:
                with suppress(ModelError):  # It is refused in its turn, if PyPSA uses it.
                    yield read_table(file, self)

    @cached_property
    def decimal_marks(self) -> set[str]:
        return {
            mark
            for t in self._tables(series=True)
            if t.separator != ","
            for mark in t.decimal_marks
        }

    def refers_to(self, name: str, source: Path) -> bool:
        """Whether another table holds the name, other than as that of a row."""
        for table in self._tables(series=False):
            header = list(map(folded, table.header))
            cells = np.delete(table.cells, header.index("name") if "name" in header else 0, axis=1)
            if table.path != source and (name in table.header or name in cells):
                return True
        return False


@dataclass(eq=False)
class Table:
    """Trimmed text. `lines` holds the file's line number for the header and for each row."""

    path: Path
    header: list[str]
    cells: NDArray[Any]
    lines: list[int]
    separator: str
    folder: Folder

    def error(self, row: int | None, message: str) -> ModelError:
        """About one row of data, or with None about the header."""
        return ModelError(
            f"{self.path}, line {self.lines[0 if row is None else row + 1]}: {message}"
        )

    def warn(self, row: int | None, message: str) -> None:
        self.folder.warnings.append(str(self.error(row, message)))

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

    def require_header_first(self, known: Collection[str]) -> None:
        forms = set(map(folded, known))

        def score(row: Any) -> int:
            return len(forms & set(map(folded, row)))

        for row, cells in enumerate(self.cells[:10]):
            if score(cells) > max(score(self.header), 1) or (
                folded(cells[0]) == "name" and not score(self.header)
            ):
                raise self.error(row, f"the column names stand below other lines. {ONE_HEADER}")

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The marks in those numbers where they cannot stand between thousands."""
        numbers = filter(None, map(_NUMBER.fullmatch, set(self.cells.ravel())))
        return {number[1] for number in numbers if number[1] and not _EITHER.fullmatch(number[0])}

    def is_numeric(self, column: int) -> bool:
        texts = set(self.cells[:, column]) - {""}
        return bool(texts) and all(map(_NUMBER.fullmatch, texts))

    def numbers(self, column: int) -> NDArray[np.float64]:
        """NaN only for an empty cell."""
        texts = self.cells[:, column]
        values = _floats(texts)
        wrong = np.isnan(values) & (texts != "")
        # A spreadsheet separates by semicolons where the comma is its decimal mark.
        if wrong.any() and self.separator == ";":
            values = _floats(np.array([text.replace(",", ".") for text in texts], dtype=object))
            wrong = np.isnan(values) & (texts != "")
        remedy = "Write a plain number such as 1234.5, without units or thousands marks."
        self.require(~wrong, column, f"which is not a number. {remedy}")
        if self.separator != ",":
            self._require_no_thousands(column)
        return values

    def _require_no_thousands(self, column: int) -> None:
        """The other numbers tell what 1.000 is: those of the table, or else of the folder."""
        for row, text in enumerate(self.cells[:, column]):
            if _EITHER.fullmatch(text):
                usual = {"," if self.separator == ";" else "."}
                if (self.decimal_marks or self.folder.decimal_marks or usual) != {text[-4]}:
                    whole = text[:-4] + text[-3:]
                    raise self.error(
                        row,
                        f"{self.header[column]} is {text!r}, whose mark may stand for thousands "
                        f"or for decimals. Write {whole} or {text}0.",
                    )

    def filled(self, name: str) -> NDArray[np.float64]:
        values = self.numbers(at := self.header.index(name))
        self.require(np.isfinite(values), at, "but needs a finite value. Fill it in.")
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
        text, cells = io.StringIO(), self.cells[:, chosen]
        if self.separator == ";":
            cells = np.asarray(np.frompyfunc(_with_point, 1, 1)(cells))
        csv.writer(text).writerows([[self.header[c] for c in chosen], *cells])
        text.seek(0)
        return pd.read_csv(text, **({"skip_blank_lines": False} | arguments))


def _with_point(text: str) -> str:
    return text.replace(",", ".") if _NUMBER.fullmatch(text) else text


def _floats(texts: NDArray[Any]) -> NDArray[np.float64]:
    try:
        return texts.astype(float)
    except ValueError:
        return np.array([_float(text) for text in texts])


def _float(text: str) -> float:
    try:
        return float(text.replace("\u2212", "-"))
    except ValueError:
        return np.nan


def read_table(path: Path, folder: Folder) -> Table:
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
    return Table(path, list(cells[0]), cells[1:], lines, separator, folder)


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
