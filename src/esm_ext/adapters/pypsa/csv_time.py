"""The snapshots and investment periods of a PyPSA CSV folder."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from esm_ext.adapters.pypsa.csv_names import mind_own_column, require_no_totals
from esm_ext.adapters.pypsa.csv_table import ONE_HEADER, Table

LABELS = ("snapshot", "timestep", "period")
WEIGHTS = ("objective", "stores", "generators")
# Early releases of PyPSA had one weight for all three.
ONE_WEIGHT = "weightings"
# Days since 1900, from 1954 to 2119.
SERIAL_DATES = (20_000, 80_000)
_LOCAL_DATE = re.compile(r"\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b")


def periods_in(table: Table) -> pd.DataFrame:
    _settle_header(table, ("period",), ("objective", "years"))
    first = table.header.index("period") if "period" in table.header else 0
    weights = {name: table.filled(name) for name in ("objective", "years") if name in table.header}
    periods = pd.Index(table.filled(table.header[first]).astype(int), name="period")
    return pd.DataFrame({"objective": 1.0, "years": 1.0} | weights, periods)


def snapshots_in(table: Table) -> pd.DataFrame:
    _settle_header(table, LABELS, (*WEIGHTS, ONE_WEIGHT))
    if not len(table.cells):
        raise table.error(None, "no snapshots follow. Add them, or delete the file.")
    labels = [name for name in LABELS if name in table.header]
    if not labels and table.header[0] in (*WEIGHTS, ONE_WEIGHT):
        raise table.error(None, "there is no column 'snapshot'. Add it.")
    found = pd.DataFrame({name: _labels(table, name) for name in labels or table.header[:1]})
    last = table.header.index(labels[0]) if labels else 0
    table.require(~found.duplicated().to_numpy(), last, "as in an earlier line. Remove one.")
    if not labels:
        found = found.set_index(table.header[0]).rename_axis(None)
    weights = {name: table.filled(name) for name in WEIGHTS if name in table.header}
    is_one = ONE_WEIGHT in table.header and not weights
    return found.assign(
        **dict.fromkeys(WEIGHTS, table.filled(ONE_WEIGHT) if is_one else 1.0) | weights
    )


def _settle_header(table: Table, labels: tuple[str, ...], weights: tuple[str, ...]) -> None:
    table.respell(known := (*labels, *weights))
    table.require_header_first(known)
    for at, name in enumerate(table.header):
        # Without a column of labels, the first holds them under any name.
        if name and name not in known and (at or set(labels) & set(table.header)):
            mind_own_column(table, at, known, by_hand=bool(at))


def _labels(table: Table, name: str) -> Any:
    """Whole numbers, dates, or else text."""
    texts = pd.Series(table.cells[:, at := table.header.index(name)], dtype=object)
    table.require((texts != "").to_numpy(), at, f"but each row needs one. {ONE_HEADER}")
    numbers = pd.to_numeric(texts, errors="coerce")
    remedy = "Write every date as 2024-01-31 13:00."
    if numbers.notna().all():
        is_serial = (numbers % 1 != 0) & numbers.between(*SERIAL_DATES)
        table.require(~is_serial.to_numpy(), at, f"a spreadsheet's number for a date. {remedy}")
        return numbers.astype(int) if (numbers % 1 == 0).all() else numbers
    require_no_totals(table, at, [])
    is_clear = np.array([not _LOCAL_DATE.match(text) for text in texts])
    table.require(is_clear, at, f"in which day and month may stand either way round. {remedy}")
    is_dated = texts.str.contains(r"\d{4}").to_numpy(bool)
    dates = pd.to_datetime(texts.where(is_dated), errors="coerce", format="mixed")
    if dates.notna().mean() < 0.5:
        return texts
    table.require(dates.notna().to_numpy(), at, f"which is not a date. {remedy} {ONE_HEADER}")
    return dates
