"""A table as people and spreadsheets save it. What is ambiguous is an error with file and line."""

from __future__ import annotations

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from esm_ext.common.errors import ModelError
from esm_ext.common.files import decoded
from esm_ext.common.tables import printable

logger = logging.getLogger("esm_ext")

SEPARATORS = ",;\t|"
TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
ONE_HEADER = "Keep one header line with the data right below it: no titles, units or totals."

_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")
_NUMBER = re.compile(r"[-+\u2212]?\d*(?:([.,])\d*|\d)(?:[eE][-+]?\d+)?")
# A thousand, or one with three decimals.
_EITHER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")


def folded(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def spellings(names: Iterable[str], fold: Callable[[str], str] = folded) -> dict[str, str]:
    """Each name under its folded form, unless two share that."""
    by_form = pd.Series({name: fold(name) for name in names}).drop_duplicates(keep=False)
    return dict(zip(by_form, by_form.index, strict=True))


class Table:
    """A file's cells as trimmed text. Rows are named by their lines, and columns by the header."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 1
        text = unicodedata.normalize("NFC", decoded(path.read_bytes(), path, ModelError))
        if found := _CONTROL.search(text):
            line = text.count("\n", 0, found.start()) + 1
            raise self.error(f"the control character {found[0]!r}. Remove it.", line)
        text = re.sub(r'\A"?sep=."?\n', "\n", text).replace("\xa0", " ")
        first = re.sub(r'"[^"]*"', "", text.lstrip("\n ").partition("\n")[0])
        self.separator = max(SEPARATORS, key=first.count)
        rows = self._rows(text)
        cells = pd.DataFrame(list(zip_longest(*rows.values())), columns=list(rows), dtype=object).T
        cells = cells.loc[:, (cells.notna() & cells.ne("")).any() | (cells.columns == 0)]
        if (short := cells.isna().any(axis=1)).any():
            raise self.error(
                f"this has fewer fields than line {short.idxmin()}. {ONE_HEADER} Write decimals "
                f"with a point, and quote text with a {self.separator!r}.",
                short.idxmax(),
            )
        self.line, self.cells = cells.index[0], cells.iloc[1:].set_axis(cells.iloc[0], axis=1)

    def _rows(self, text: str) -> dict[int, list[str]]:
        """By their first lines, which pandas would not tell. It would also fill up a short row."""
        # A shape's outline is one very long field.
        csv.field_size_limit(2**31 - 1)
        lines = io.StringIO(f"{text}\n\n")
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        rows, line = {}, 1
        for row in reader:
            if any(row := [cell.strip() for cell in row]):
                rows[line] = row
            line = reader.line_num + 1
        if not rows:
            raise self.error("the file is empty. Export it again, or delete it.")
        if row:
            raise self.error("a quotation mark is never closed. Close or remove it.", max(rows))
        return rows

    @property
    def header(self) -> list[str]:
        return list(self.cells.columns)

    def error(self, message: str, line: int | None = None) -> ModelError:
        """Without a line, it is about the header."""
        return ModelError(f"{self.path}, line {line or self.line}: {message}")

    def warn(self, message: str, line: int | None = None) -> None:
        logger.warning("esm-ext: %s", printable(str(self.error(message, line))))

    def require(self, holds: pd.Series, name: str, otherwise: str) -> None:
        if not holds.all():
            text = self.cells.at[line := holds.idxmin(), name]
            raise self.error(f"{name or 'a cell'} is {text!r:.60}, {otherwise}", line)

    def respell(self, known: Collection[str], fold: Callable[[str], str] = folded) -> None:
        """Give the header the known spellings, and require its names to differ."""
        forms = spellings(set(known) - set(self.header), fold)
        header = pd.Index([n if n in known else forms.get(fold(n), n) for n in self.header])
        for name in header[header.duplicated()]:
            if not name:
                raise self.error(f"more than one column has no name. {ONE_HEADER}")
            raise self.error(f"the column {name!r} stands twice. Remove or rename one.")
        self.cells.columns = header

    def require_header_first(self, known: Collection[str]) -> None:
        forms = set(map(folded, known))
        in_header = len(forms & set(map(folded, self.header)))
        for line, *cells in self.cells[:10].map(folded).itertuples(name=None):
            if len(forms & set(cells)) > max(in_header, 1) or (cells[0], in_header) == ("name", 0):
                raise self.error(f"the column names stand below other lines. {ONE_HEADER}", line)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks in those numbers where they cannot stand between thousands."""
        numbers = filter(None, map(_NUMBER.fullmatch, set(self.cells.to_numpy().ravel())))
        found = {number[1] for number in numbers if number[1] and not _EITHER.fullmatch(number[0])}
        return found or {"," if self.separator == ";" else ""}

    def is_numeric(self, name: str) -> bool:
        texts = set(self.cells[name]) - {""}
        return bool(texts) and all(map(_NUMBER.fullmatch, texts))

    def numbers(self, name: str, *, finite: bool = False) -> pd.Series:
        """NaN only for an empty cell."""
        texts = self.cells[name]
        # A spreadsheet separates by semicolons where the comma is its decimal mark.
        plain = str.maketrans("\u2212,", "-." if self.separator == ";" else "-,")
        values = pd.to_numeric(texts.str.translate(plain), errors="coerce").astype(float)
        remedy = "Write a plain number such as 1234.5, without units or thousands marks."
        self.require(values.notna() | (texts == ""), name, f"which is not a number. {remedy}")
        if finite:
            self.require(np.isfinite(values), name, "but needs a finite value. Fill it in.")
        for line, text in texts.items() if self.separator != "," else ():
            if _EITHER.fullmatch(text) and self._decimal_marks != {text[-4]}:
                raise self.error(
                    f"{name} is {text!r}, whose mark may stand for thousands or for decimals. "
                    f"Write {text[:-4]}{text[-3:]} or {text}0.",
                    line,
                )
        return values

    def truths(self, name: str) -> pd.Series:
        texts = self.cells[name]
        values = texts.str.lower().str.removesuffix(".0").map(TRUTH)
        self.require(values.notna() | (texts == ""), name, "not True or False.")
        return values

    def frame(self, *names: str, **arguments: Any) -> pd.DataFrame:
        """Columns of no known type, as pandas reads them from a clean file."""
        cells = self.cells[list(names)] if names else self.cells
        if self.separator == ";":
            cells = cells.map(lambda t: t.replace(",", ".") if _NUMBER.fullmatch(t) else t)
        return pd.read_csv(io.StringIO(cells.to_csv(index=False)), **arguments)
