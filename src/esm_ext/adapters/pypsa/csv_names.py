"""Names of tables, columns and rows that PyPSA would pass over, though the user meant something."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np

from esm_ext.adapters.pypsa.csv_table import ONE_HEADER, Table, folded, logger, spellings
from esm_ext.common.errors import ModelError
from esm_ext.common.tables import printable

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods", ".gz")
TOTAL = (
    r"(?i)((grand|sub)[ -]?)?(totals?|totale?|totaal|sums?|summe|somme|suma|gesamt(summe|ergebnis)?"
    r"|insgesamt|average|mean|σ|∑|合计)\W*(\(.*\))?"  # noqa: RUF001
)
# Words that PyPSA acts on only in exactly this spelling, and otherwise passes over.
KEYWORDS = {
    "carrier": ("AC", "DC"),
    "control": ("PQ", "PV", "Slack"),
    "type": (
        "primary_energy",
        "operational_limit",
        "tech_capacity_expansion_limit",
        "transmission_volume_expansion_limit",
        "transmission_expansion_cost_limit",
    ),
}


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


def _resembling(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name.lower(), list(known), 1, 0.8)
    return f" Did you mean {close[0]!r}?" if close else ""


def mind_own_column(table: Table, name: str, inputs: Collection[str], *, by_hand: bool) -> None:
    """A column that PyPSA does not know. `inputs` are those that it would act on."""
    absent, bare = set(inputs) - set(table.header), re.sub(r"(?<=.)\s*[(\[].*[)\]]$", "", name)
    # The first letter tells power from energy, and q_set from p_set.
    alike = [other for other in absent if not (other[1:] == bare[1:] and other[1:2] == "_")]
    if meant := spellings(absent).get(folded(bare)) or slip_for(bare, alike):
        raise table.error(
            f"PyPSA would pass over {name!r}. Name the column {meant!r}, or less like that if "
            "it is your own.",
        )
    if (advice := _resembling(name, absent)) or (by_hand and table.is_numeric(name)):
        table.warn(f"PyPSA does not use the column {name!r}. Check its name.{advice}")


def mind_unread_file(file: Path, absent: Mapping[str, str]) -> None:
    """`absent` leads from what people may call a table that the folder lacks, to its name."""
    stem = re.sub(r"\s*\(\d+\)$", "", file.name.partition(".")[0])
    if meant := spellings(absent).get(folded(stem)) or slip_for(stem, absent):
        raise ModelError(
            f"{file}, line 1: PyPSA would pass over this file. Save it as {absent[meant]}.csv, "
            "or move it out of the folder."
        )
    if file.suffix.lower() == ".csv":
        told = f"PyPSA does not use {file}. Check its name.{_resembling(stem, absent.values())}"
        logger.warning("esm-ext: %s", printable(told))


def mind_words(table: Table, name: str, emissions: Mapping[str, float], *, is_limit: bool) -> None:
    """A column of text in which PyPSA looks for keywords, or for the carriers of `emissions`."""
    words = {*KEYWORDS[name], *emissions}
    by_form = {folded(word): word for word in sorted(words)}
    for line, text in table.cells[name].drop_duplicates().items():
        same = by_form.get(folded(text))
        if text and text not in words and (meant := same or slip_for(text, words)):
            said = f"{name} is {text!r}, which PyPSA does not take for {meant!r}. Write that"
            # Public networks have both Load and load, which matters only for a carrier that emits.
            if is_limit or same in KEYWORDS[name] or emissions.get(same or ""):
                raise table.error(f"{said}.", line)
            if name == "carrier":
                table.warn(f"{said}, or add it to carriers.csv.", line)


def require_no_totals(table: Table, first: str, described_by: list[str]) -> None:
    """A row called Total is one if it adds up a column, or ends the table without any text."""
    cells = table.cells
    for line, name in cells[first][1:][lambda names: names.str.fullmatch(TOTAL)].items():
        columns = (table.numbers(c).loc[:line] for c in table.header if table.is_numeric(c))
        adds_up = any(c[line] and np.isclose(2 * c[line], c.sum()) for c in columns)
        is_bare = line == cells.index[-1] and not any(cells.loc[line, described_by])
        if (adds_up and line > cells.index[1]) or is_bare:
            remedy = f"Remove it, or rename it if it is none. {ONE_HEADER}"
            raise table.error(f"{name!r} is a row of totals. {remedy}", line)
