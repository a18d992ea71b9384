"""Names of tables, columns and rows that PyPSA would pass over, though the user meant something."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np

from esm_ext.adapters.pypsa.csv_table import ONE_HEADER, Table, folded, spellings
from esm_ext.common.errors import ModelError

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods", ".gz")
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale?|totaal|sums?|summe|somme|suma|gesamt(summe|ergebnis)?"
    r"|insgesamt|average|mean|σ|∑|合计)\W*(\(.*\))?",  # noqa: RUF001
    re.IGNORECASE,
)


def slip_for(name: str, known: Iterable[str]) -> str | None:
    """The known name that is one keystroke away, or two if it is long. Digits are no slips."""
    form = folded(name)
    for other in sorted(known):
        meant = folded(other)
        if min(len(form), len(meant)) < 4 or re.findall(r"\d", form) != re.findall(r"\d", meant):
            continue
        changes = difflib.SequenceMatcher(None, form, meant).get_opcodes()
        keys = sum(max(b - a, d - c) for how, a, b, c, d in changes if how != "equal")
        is_swap = keys == 2 and sorted(form) == sorted(meant)
        if keys <= 1 or is_swap or (keys == 2 and len(meant) > 12):
            return other
    return None


def resembling(name: str, known: Iterable[str]) -> str:
    """A question about the nearest name, after a space; or nothing."""
    by_form = spellings(known, str.lower)
    close = difflib.get_close_matches(name.lower(), by_form, 1, 0.8)
    return f" Did you mean {by_form[close[0]]!r}?" if close else ""


def mind_own_column(table: Table, at: int, inputs: Collection[str], *, by_hand: bool) -> None:
    """A column that PyPSA does not know. `inputs` are those that it would act on."""
    name, absent = table.header[at], set(inputs) - set(table.header)
    with_unit = re.fullmatch(r"(.+?)\s*[(\[].*[)\]]", name)
    bare = with_unit[1] if with_unit else name
    # The first letter tells power from energy, and q_set from p_set.
    alike = [other for other in absent if not (other[1:] == bare[1:] and other[1:2] == "_")]
    if meant := spellings(absent).get(folded(bare)) or slip_for(bare, alike):
        raise table.error(
            None,
            f"PyPSA would pass over {name!r}. Name the column {meant!r}, or less like that if "
            "it is your own.",
        )
    advice = resembling(name, absent)
    if advice or (by_hand and table.is_numeric(at)):
        table.warn(None, f"PyPSA does not use the column {name!r}. Check its name.{advice}")


def mind_unread_file(file: Path, absent: Mapping[str, str]) -> str | None:
    """Refuse it, or give a warning. `absent` leads from names to tables that the folder lacks."""
    if file.suffix.lower() not in TABLE_SUFFIXES:
        return None
    stem = file.name
    while Path(stem).suffix.lower() in TABLE_SUFFIXES:
        stem = Path(stem).stem
    stem = re.sub(r"\s*\(\d+\)$", "", stem)
    if meant := spellings(absent).get(folded(stem)) or slip_for(stem, absent):
        raise ModelError(
            f"{file}, line 1: PyPSA would pass over this file. Save it as {absent[meant]}.csv, "
            "or move it out of the folder."
        )
    if file.suffix.lower() != ".csv":
        return None
    advice = resembling(stem, set(absent.values()))
    return f"PyPSA does not use {file}. Check the file's name.{advice}"


def require_no_totals(table: Table, first: int, described_by: list[int]) -> None:
    """A row called Total is an asset if something refers to it, or if it is described as one."""
    for row, name in enumerate(table.cells[:, first]):
        if row and _TOTAL.fullmatch(name) and not table.folder.refers_to(name, table.path):
            is_described = any(table.cells[row, described_by])
            if not is_described or _adds_up(table, row):
                raise table.error(row, f"{name!r} is a row of totals. Remove it. {ONE_HEADER}")


def _adds_up(table: Table, row: int) -> bool:
    columns = [table.numbers(at) for at in range(len(table.header)) if table.is_numeric(at)]
    return row > 1 and any(
        column[row] and np.isclose(column[row], np.nansum(column[:row])) for column in columns
    )
