"""The snapshots and investment periods of a PyPSA CSV folder."""

from __future__ import annotations

import pandas as pd

from esm_ext.adapters.pypsa.csv_names import TOTAL, mind_own_column
from esm_ext.adapters.pypsa.csv_table import ONE_HEADER, Table

LABELS = ("snapshot", "timestep", "period")
WEIGHTS = ("objective", "stores", "generators")
# Early releases of PyPSA had one weight for all three.
ONE_WEIGHT = "weightings"
# Days since 1900, from 1954 to 2119.
SERIAL_DATES = (20_000, 80_000)


def periods_in(table: Table) -> pd.DataFrame:
    (label,), weights = _columns(table, ("period",), ("objective", "years"))
    periods = pd.Index(table.numbers(label, finite=True).astype(int), name="period")
    return pd.DataFrame({"objective": 1.0, "years": 1.0} | weights, periods)


def snapshots_in(table: Table) -> pd.DataFrame:
    labels, weights = _columns(table, LABELS, (*WEIGHTS, ONE_WEIGHT))
    if table.cells.empty:
        raise table.error("no snapshots follow. Add them, or delete the file.")
    found = pd.DataFrame({name: _labels(table, name) for name in labels})
    table.require(~found.duplicated(), labels[0], "as in an earlier line. Remove one.")
    if labels[0] not in LABELS:
        found = found.set_index(labels).rename_axis(None)
    one = weights.pop(ONE_WEIGHT, 1.0)
    return found.assign(**dict.fromkeys(WEIGHTS, 1.0 if weights else one) | weights)


def _columns(
    table: Table, labels: tuple[str, ...], weights: tuple[str, ...]
) -> tuple[list[str], dict[str, object]]:
    """The names of the columns of labels, and the weights. The first holds labels by default."""
    table.require_header_first(known := (*labels, *weights))
    table.respell(known)
    found = [name for name in labels if name in table.header] or table.header[:1]
    if found[0] in weights:
        raise table.error(f"there is no column {labels[0]!r}. Add it.")
    for name in table.cells.columns.difference(["", *found, *known]):
        mind_own_column(table, name, known, by_hand=True)
    return found, {
        w: table.numbers(w, finite=True).to_numpy() for w in weights if w in table.header
    }


def _labels(table: Table, name: str) -> pd.Series:
    """Whole numbers, dates, or else text."""
    texts, remedy = table.cells[name], "Write every date as 2024-01-31 13:00."
    table.require(texts != "", name, f"but each row needs one. {ONE_HEADER}")
    if (numbers := pd.to_numeric(texts, errors="coerce")).notna().all():
        is_serial = (numbers % 1 != 0) & numbers.between(*SERIAL_DATES)
        table.require(~is_serial, name, f"a spreadsheet's number for a date. {remedy}")
        return numbers.astype(int) if (numbers % 1 == 0).all() else numbers
    is_total = texts.str.fullmatch(TOTAL) & (len(texts) > 1)
    table.require(~is_total, name, f"a row of totals. Remove it. {ONE_HEADER}")
    is_local = texts.str.match(r"\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b")
    table.require(~is_local, name, f"in which day and month may stand either way round. {remedy}")
    dates = pd.to_datetime(texts[texts.str.contains(r"\d{4}")], errors="coerce", format="mixed")
    if (is_date := dates.reindex(texts.index).notna()).mean() < 0.5:
        return texts
    table.require(is_date, name, f"which is not a date. {remedy} {ONE_HEADER}")
    return dates
