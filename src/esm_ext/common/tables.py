"""Tables for the terminal and for notebooks. Every cell is text, never markup."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from numbers import Integral
from typing import Any

Rows = Sequence[Mapping[str, Any]]

NOT_MATH = "tex2jax_ignore mathjax_ignore"
"""HTML classes that keep a notebook from reading a name with two dollar signs as math."""
YEARS = range(1900, 2500)
MAX_ROWS = 25
MAX_CELL_WIDTH = 60
QUANTITIES = {"power", "energy", "area", "cost", "angle", "hour", "hours"}
_short = "{:.4g}".format


def printable(text: str) -> str:
    """Escape control characters, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def written(label: Any) -> str:
    """A label as people write it, such as ``2030-01-01 12:00 in period 2040``."""
    if isinstance(label, tuple):
        if len(label) == 2 and isinstance(label[0], Integral) and int(label[0]) in YEARS:
            return f"{written(label[1])} in period {label[0]}"
        return ", ".join(map(written, label))
    if isinstance(label, datetime) and label.second == label.microsecond == 0:
        return label.isoformat(" ", "minutes")
    return str(label)


def number(value: float, digits: int = 3) -> str:
    """With at least so many digits, and without an exponent unless it is very large or small."""
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def amount_in(value: float, unit: str, digits: int = 3) -> str:
    """Such as ``15 MW`` or ``4.2 Mt``. A mere kind of quantity, such as energy, is left out."""
    if unit == "t" and abs(value) >= 1e3:
        steps = min(int(math.log10(abs(value)) // 3), 3)
        value, unit = value / 1e3**steps, f"{' kMG'[steps]}t"
    is_kind = not set(unit.split("/")).isdisjoint(QUANTITIES)
    return f"{number(value, digits)} {'' if is_kind else unit}".strip()


def cell(value: Any, floats: Callable[[float], str] = _short) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return floats(value)
    if isinstance(value, Mapping):
        return ", ".join(f"{cell(key)}={cell(item)}" for key, item in value.items())
    return printable(written(value))


def _grid(rows: Rows, most: int, floats: Callable[[float], str] = _short) -> list[list[str]]:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    grid = [[cell(column) for column in columns]]
    grid += [[cell(row.get(column), floats) for column in columns] for row in rows[:most]]
    if len(rows) > most:
        grid.append([f"and {len(rows) - most:,} more", *[""] * (len(columns) - 1)])
    return grid


def text_table(rows: Rows, most: int = MAX_ROWS) -> str:
    from tabulate import tabulate

    header, *body = ([textwrap.fill(c, MAX_CELL_WIDTH) for c in row] for row in _grid(rows, most))
    return tabulate(body, header, disable_numparse=True) if rows else "(none)"


def html_table(rows: Rows, most: int = MAX_ROWS, floats: Callable[[float], str] = _short) -> str:
    import pandas as pd

    header, *body = _grid(rows, most, floats)
    table = pd.DataFrame(body, columns=header)
    return str(table.to_html(index=False, border=0, classes=NOT_MATH, escape=True))
