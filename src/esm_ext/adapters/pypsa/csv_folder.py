"""Reading a PyPSA CSV folder. PyPSA builds the network, from tables that were checked here."""

from __future__ import annotations

import json
import logging
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from esm_ext.adapters.pypsa.csv_table import ONE_HEADER, Table, folded, read_table, spellings
from esm_ext.common.errors import ModelError, did_you_mean
from esm_ext.common.files import decoded

logger = logging.getLogger("esm_ext")

LABELS = ("snapshot", "timestep", "period")
WEIGHTS = ("objective", "stores", "generators", "weightings")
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
# Days since 1900, from 1954 to 2119.
SERIAL_DATES = (20_000, 80_000)
_PORTS = ("bus", "efficiency", "rate", "delay", "cyclic_delay", "p")
_LOCAL_DATE = re.compile(r"\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b")


def read_network(folder: Path) -> Any:
    network = pypsa.Network()
    if not hasattr(network, "_import_from_importer"):
        logger.warning("esm-ext: PyPSA %s reads %s itself, unchecked.", pypsa.__version__, folder)
        return pypsa.Network(folder)
    network._import_from_importer(_Importer(folder, network), basename=folder.name)
    return network


class _Importer:
    """What PyPSA asks of an importer."""

    def __init__(self, folder: Path, network: Any) -> None:
        self.folder, self.network = folder, network
        self.files = sorted(f for f in folder.iterdir() if f.suffix.lower() == ".csv")
        components = (network.components[kind] for kind in network.all_components)
        self.components = {component.list_name: component for component in components}
        self.names: dict[str, pd.Index] = {}
        self.steps: list[list[str]] = []

    def _table(self, stem: str) -> Table | None:
        files = [file for file in self.files if folded(file.stem) == folded(stem)]
        if len(files) > 1:
            raise ModelError(f"{files[0]} and {files[1].name} hold the same table. Remove one.")
        return read_table(files[0]) if files else None

    def _json(self, name: str) -> Any:
        if not (path := self.folder / name).is_file():
            return {}
        try:
            return json.loads(decoded(path.read_bytes(), path, ModelError))
        except json.JSONDecodeError as error:
            message = f"{path}, line {error.lineno}: {error.msg}. Correct or delete the file."
            raise ModelError(message) from None

    def get_meta(self) -> Any:
        return self._json("meta.json")

    def get_crs(self) -> Any:
        return self._json("crs.json")

    def get_scenarios(self) -> None:
        return None

    def get_attributes(self) -> dict[str, Any] | None:
        if (table := self._table("network")) is None:
            return None
        table.respell(("name", "pypsa_version", "_multi_invest", "srid", "now"))
        if len(table.cells) != 1:
            raise table.error(None, f"one line of values must follow. {ONE_HEADER}")
        return dict(table.frame(dtype={"pypsa_version": str, "name": str}).iloc[0])

    def get_investment_periods(self) -> pd.DataFrame | None:
        if (table := self._table("investment_periods")) is None:
            return None
        table.respell(("period", "objective", "years"))
        first = table.header.index("period") if "period" in table.header else 0
        weights = {
            name: _filled(table, name) for name in ("objective", "years") if name in table.header
        }
        periods = pd.Index(_filled(table, table.header[first]).astype(int), name="period")
        return pd.DataFrame(weights, periods)

    def get_snapshots(self) -> pd.DataFrame | None:
        if (table := self._table("snapshots")) is None:
            return None
        table.respell((*LABELS, *WEIGHTS))
        _require_header_first(table, {*LABELS, *WEIGHTS})
        if not len(table.cells):
            raise table.error(None, "no snapshots follow. Add them, or delete the file.")
        for at, name in enumerate(table.header):
            _require_no_unit(table, name, (*LABELS, *WEIGHTS))
            if name in LABELS or not at:
                self.steps.append(list(table.cells[:, at]))
        labels = [name for name in LABELS if name in table.header]
        if not labels and table.header[0] in WEIGHTS:
            raise table.error(None, "there is no column 'snapshot'. Add it.")
        found = pd.DataFrame({name: _labels(table, name) for name in labels or table.header[:1]})
        last = table.header.index(labels[0]) if labels else 0
        table.require(~found.duplicated().to_numpy(), last, "as in an earlier line. Remove one.")
        if not labels:
            found = found.set_index(table.header[0]).rename_axis(None)
        return found.assign(**{n: _filled(table, n) for n in WEIGHTS if n in table.header})

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        if (table := self._table(list_name)) is None:
            for file, _ in self._series_files(list_name):
                raise ModelError(f"{file}, line 1: there is no {list_name}.csv for it. Add that.")
            return None
        kinds = self._attributes(list_name, table.header)["type"]
        table.respell(list(kinds.index))
        _require_header_first(table, set(kinds.index))
        first = table.header.index("name") if "name" in table.header else 0
        if first and table.header[0] not in kinds and table.header[0]:
            first = 0
        if table.header[first] in kinds.drop("name"):
            raise table.error(None, "there is no column 'name'. Add it as the first.")
        names = pd.Index(table.cells[:, first], dtype=object, name="name")
        table.require(names != "", first, f"but each row needs a name. {ONE_HEADER}")
        table.require(~names.duplicated(), first, "as in an earlier line. Rename or remove one.")
        self.names[list_name] = names
        others = [at for at, name in enumerate(table.header) if at != first and name]
        own = [at for at in others if table.header[at] not in kinds]
        found = dict(table.frame(own).items()) if own else {}
        for at in others:
            if (name := table.header[at]) in kinds:
                found[name] = self._column(table, at, kinds[name], list_name)
            else:
                _require_no_unit(table, name, kinds.index)
                is_text = not pd.api.types.is_numeric_dtype(found[name])
                found[name] = found[name].fillna("") if is_text else found[name]
        for port in ("bus", "bus0", "bus1"):
            if (
                port in kinds
                and port not in found
                and len(names)
                and list_name != "global_constraints"
            ):
                raise table.error(None, f"there is no column {port!r}. Add it. {ONE_HEADER}")
        columns = {table.header[at]: np.asarray(found[table.header[at]]) for at in others}
        return pd.DataFrame(columns, names)

    def _attributes(self, list_name: str, mentioned: list[str]) -> pd.DataFrame:
        """PyPSA's table of attributes, with those of any further ports that are mentioned."""
        known = self.components[list_name].defaults.copy()
        for name in mentioned if list_name in ("links", "processes") else ():
            match = re.fullmatch(r"(\D+)(\d+)", folded(name))
            if match and (port := spellings(_PORTS).get(match[1])):
                like = [a for a in (port + match[2], port + "1", port) if a in known.index]
                if like:
                    known.loc[port + match[2]] = known.loc[like[0]]
        return known

    def _column(self, table: Table, at: int, kind: str, list_name: str) -> Any:
        name, texts = table.header[at], table.cells[:, at]
        if kind == "boolean":
            return table.truths(at)
        if kind not in ("string", "geometry"):
            return table.numbers(at)
        if re.fullmatch(r"bus\d*", name) and list_name != "global_constraints":
            buses = self.names["buses"]
            is_known = pd.Index(texts).isin(buses) | (
                (texts == "") & (name not in ("bus", "bus0", "bus1"))
            )
            if not is_known.all():
                advice = did_you_mean(texts[is_known.argmin()], buses)
                table.require(is_known, at, f"which is not in buses.csv. {advice}")
        words = {
            *KEYWORDS.get(name, ()),
            *(self.names.get("carriers", ()) if name == "carrier" else ()),
        }
        by_form = {_plain(word): word for word in words}
        for row, text in enumerate(texts if words else ()):
            if text not in words and (meant := by_form.get(_plain(text))):
                raise table.error(
                    row, f"{name} is {text!r}, which PyPSA does not take for {meant!r}. Write that."
                )
        return np.where(texts == "", np.nan, texts)

    def _series_files(self, list_name: str) -> Iterator[tuple[Path, str]]:
        pattern = re.compile(list_name.replace("_", "[-_ ]") + "([-_ ])(.+)", re.IGNORECASE)
        for file in self.files:
            if (match := pattern.fullmatch(file.stem)) and not match[2].lower().endswith("-pw"):
                known = self._attributes(list_name, [match[2]]).index
                attribute = (
                    match[2] if match[2] in known else spellings(known).get(folded(match[2]))
                )
                if attribute or match[1] == "-":
                    yield file, attribute or match[2]

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for file, attribute in self._series_files(list_name):
            known = self._attributes(list_name, [attribute])
            if attribute in known.index:
                if (found := self._as_exported(file, list_name)) is None:
                    found = self._series(read_table(file), list_name, known.loc[attribute])
                yield attribute, found
            else:
                logger.warning("esm-ext: PyPSA does not use %s. Check the file's name.", file)
                yield attribute, self._in_step(read_table(file), 0).frame(index_col=0)

    def _as_exported(self, file: Path, list_name: str) -> pd.DataFrame | None:
        """A large file that is just as PyPSA writes it need not be read cell by cell."""
        try:
            found = pd.read_csv(file, index_col=0, dtype=defaultdict(np.float64, {0: str}))  # type: ignore[arg-type]
        except ValueError:
            return None
        is_named = len(found.columns) and found.columns.isin(self.names[list_name]).all()
        is_plain = is_named and list(found.index) in self.steps and np.isfinite(found.values).all()
        return found if is_plain and found.index.name not in self.names[list_name] else None

    def _series(self, table: Table, list_name: str, attribute: pd.Series) -> pd.DataFrame:
        names = self.names[list_name]
        table.respell(set(names), str.casefold)
        labelled = [at for at, name in enumerate(table.header) if name not in names]
        if not labelled:
            raise table.error(None, "there is no column for the snapshots. Add it as the first.")
        first = next(
            (at for at in labelled if folded(table.header[at]) in ("", *LABELS)), labelled[0]
        )
        for at in labelled:
            if at != first or (first and folded(table.header[first]) not in ("", *LABELS)):
                name = table.header[at]
                advice = f"{did_you_mean(name, names)} {ONE_HEADER}"
                raise table.error(None, f"{name!r} is not in {list_name}.csv. {advice}")
        self._in_step(table, first)
        found = {}
        needs_values = str(attribute["status"]).startswith("Input") and _is_finite(
            attribute["default"]
        )
        for at, name in enumerate(table.header):
            if at != first:
                found[name] = _filled(table, name) if needs_values else table.numbers(at)
        return pd.DataFrame(found, pd.RangeIndex(len(table.cells)))

    def _in_step(self, table: Table, first: int) -> Table:
        """PyPSA takes a series' rows for the snapshots in their order, whatever they are called."""
        count, labels = len(self.network.snapshots), list(table.cells[:, first])
        if len(labels) != count:
            row = min(len(labels) - 1, count) if labels else None
            message = f"the file has {len(labels)} rows of data, and snapshots.csv {count}."
            raise table.error(row, f"{message} Give one for each snapshot. {ONE_HEADER}")
        for steps in self.steps if labels not in self.steps else ():
            if sorted(labels) == sorted(steps):
                same = np.array(labels) == np.array(steps)
                table.require(
                    same, first, "out of the order of snapshots.csv. Sort the rows alike."
                )
        return table

    def get_piecewise(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for file in self.files:
            if match := re.fullmatch(f"{list_name}-(.+)-pw", file.stem, re.IGNORECASE):
                table = read_table(file)
                for name in set(table.header[1:]) - set(self.names[list_name]):
                    raise table.error(None, f"{name!r} is not in {list_name}.csv. Correct it.")
                yield match[1].lower(), table.frame(index_col=0, header=[0, 1])


def _is_finite(default: Any) -> bool:
    return not isinstance(default, float) or math.isfinite(default)


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().rstrip(".")


def _filled(table: Table, name: str) -> Any:
    values = table.numbers(at := table.header.index(name))
    table.require(np.isfinite(values), at, "but needs a finite value. Fill it in.")
    return values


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
    is_clear = np.array([not _LOCAL_DATE.match(text) for text in texts])
    table.require(is_clear, at, f"in which day and month may stand either way round. {remedy}")
    is_dated = texts.str.contains(r"\d{4}").to_numpy(bool)
    dates = pd.to_datetime(texts.where(is_dated), errors="coerce", format="mixed")
    if dates.notna().mean() < 0.5:
        return texts
    table.require(dates.notna().to_numpy(), at, f"which is not a date. {remedy} {ONE_HEADER}")
    return dates


def _require_header_first(table: Table, known: set[str]) -> None:
    forms = set(map(folded, known))

    def score(row: Any) -> int:
        return len(forms & set(map(folded, row)))

    for row, cells in enumerate(table.cells[:10]):
        if score(cells) > max(score(table.header), 1) or (
            folded(cells[0]) == "name" and not score(table.header)
        ):
            raise table.error(row, f"the column names stand below other lines. {ONE_HEADER}")


def _require_no_unit(table: Table, name: str, known: Any) -> None:
    match = re.fullmatch(r"(.+?)\s*[(\[].*[)\]]", name)
    if match and (meant := spellings(known).get(folded(match[1]))) and meant not in table.header:
        raise table.error(None, f"PyPSA would pass over {name!r}. Name the column {meant!r}.")
