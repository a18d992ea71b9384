"""Reading a PyPSA CSV folder. PyPSA builds the network, from tables that were checked here."""

from __future__ import annotations

import json
import logging
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from esm_ext.adapters.pypsa import csv_names, csv_time
from esm_ext.adapters.pypsa.csv_table import (
    ONE_HEADER,
    Folder,
    Table,
    folded,
    read_table,
    spellings,
)
from esm_ext.adapters.pypsa.csv_time import LABELS
from esm_ext.common.errors import ModelError, did_you_mean
from esm_ext.common.files import decoded
from esm_ext.common.tables import printable

logger = logging.getLogger("esm_ext")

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
_PORTS = ("bus", "efficiency", "rate", "delay", "cyclic_delay", "p")
# Columns that PyPSA reads by their pattern.
_CARRIER_LIMIT = re.compile("nom_(min|max)_")


def read_network(folder: Path) -> Any:
    # A method of the network, or in earlier releases a function.
    owners = (pypsa.Network, getattr(pypsa, "io", None))
    found = [getattr(owner, "_import_from_importer", None) for owner in owners]
    if (run := found[0] or found[1]) is None:
        return _unchecked(folder)

    def read(importer: _Importer) -> Any:
        importer.mind_unread_files()
        run(importer.network, importer, basename=folder.name)
        for warning in dict.fromkeys(importer.folder.warnings):
            logger.warning("esm-ext: %s", printable(warning))
        return importer.network

    importer = None
    try:
        return read(importer := _Importer(folder, by_first_column=False))
    except ModelError:
        # PyPSA takes the first column for the names, and the other tables may refer to that.
        if importer and importer.has_own_column_first:
            with suppress(ModelError):
                return read(_Importer(folder, by_first_column=True))
        raise
    except AttributeError as error:
        if importer is None or error.obj is importer:  # This PyPSA asks for more than we have.
            return _unchecked(folder)
        raise


def _unchecked(folder: Path) -> Any:
    logger.warning("esm-ext: PyPSA %s reads %s itself, unchecked.", pypsa.__version__, folder)
    return pypsa.Network(str(folder))


class _Importer:
    """What PyPSA asks of an importer."""

    def __init__(self, path: Path, *, by_first_column: bool) -> None:
        self.path, self.folder, self.network = path, Folder(path), pypsa.Network()
        self.by_first_column, self.has_own_column_first = by_first_column, False
        self.kinds: dict[str, str] = {}
        self.defaults: dict[str, pd.DataFrame] = {}
        for kind in self.network.all_components:
            component = self.network.components[kind]
            self.kinds[list_name := component["list_name"]] = kind
            has_defaults = hasattr(type(component), "defaults")
            self.defaults[list_name] = component.defaults if has_defaults else component["attrs"]
        self.names: dict[str, pd.Index] = {}
        self.steps: list[list[str]] = []
        self.by_hand = True

    def _files(self, stem: str) -> list[Path]:
        return [file for file in self.folder.files if folded(file.stem) == folded(stem)]

    def _table(self, stem: str) -> Table | None:
        if len(files := self._files(stem)) > 1:
            raise ModelError(f"{files[0]} and {files[1].name} hold the same table. Remove one.")
        return read_table(files[0], self.folder) if files else None

    def _possible_tables(self) -> dict[str, str]:
        """The tables of input, under each name that a person might give them."""
        stems = {stem: stem for stem in ("snapshots", "investment_periods", *self.kinds)}
        for list_name, kind in self.kinds.items():
            known, stems[kind] = self.defaults[list_name], list_name
            for attribute in known.index[known["varying"] & _is_input(known)]:
                for start in (list_name, f"{list_name}_t", kind):
                    stems[f"{start}-{attribute}"] = f"{list_name}-{attribute}"
        return stems

    def mind_unread_files(self) -> None:
        stems = ("network", "snapshots", "investment_periods", *self.kinds)
        read = {file for stem in stems for file in self._files(stem)}
        for list_name in self.kinds:
            read.update(file for file, _ in self._piecewise_files(list_name))
            for file, attribute in self._series_files(list_name):
                if self._attributes(list_name, [attribute])["varying"].get(attribute):
                    read.add(file)
        present = {folded(file.stem) for file in read}
        absent = {
            n: stem for n, stem in self._possible_tables().items() if folded(stem) not in present
        }
        for file in self.folder.entries:
            if file not in read and (warning := csv_names.mind_unread_file(file, absent)):
                self.folder.warnings.append(warning)

    def _json(self, name: str) -> Any:
        if not (path := self.path / name).is_file():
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
        self.by_hand = "pypsa_version" not in table.header
        given = table.frame(dtype={"pypsa_version": str, "name": str}).iloc[0]
        return {"name": self.network.name} | dict(given.dropna())

    def get_investment_periods(self) -> pd.DataFrame | None:
        table = self._table("investment_periods")
        return None if table is None else csv_time.periods_in(table)

    def get_snapshots(self) -> pd.DataFrame | None:
        if (table := self._table("snapshots")) is None:
            return None
        found = csv_time.snapshots_in(table)
        labels = [at for at, name in enumerate(table.header) if name in LABELS or not at]
        self.steps = [list(table.cells[:, at]) for at in labels]
        return found

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        if (table := self._table(list_name)) is None:
            for file, _ in self._series_files(list_name):
                raise ModelError(f"{file}, line 1: there is no {list_name}.csv for it. Add that.")
            return None
        known = self._attributes(list_name, table.header)
        kinds = known["type"]
        table.respell(list(kinds.index))
        table.require_header_first(set(kinds.index))
        first = self._column_of_names(table, list_name, kinds)
        names = pd.Index(table.cells[:, first], dtype=object, name="name")
        others = {name: at for at, name in enumerate(table.header) if at != first and name}
        texts = [at for name, at in others.items() if kinds.get(name) == "string"]
        csv_names.require_no_totals(table, first, texts)
        # PyPSA-Eur's networks have a carrier without a name.
        is_named = (names != "") | (list_name == "carriers" and not self.by_hand)
        table.require(is_named, first, f"but each row needs a name. {ONE_HEADER}")
        table.require(~names.duplicated(), first, "as in an earlier line. Rename or remove one.")
        self.names[list_name] = names
        found = self._own_columns(table, list_name, known, others)
        for name, at in others.items():
            if name in kinds and name != "name":
                values = pd.Series(self._column(table, at, kinds[name], list_name))
                # Earlier releases of PyPSA take an empty cell for NaN, zero or True.
                found[name] = values.where(values.notna(), known.at[name, "default"])
        for port in ("bus", "bus0", "bus1"):
            if (
                port in kinds
                and port not in found
                and len(names)
                and list_name != "global_constraints"
            ):
                raise table.error(None, f"there is no column {port!r}. Add it. {ONE_HEADER}")
        return pd.DataFrame(
            {name: np.asarray(found[name]) for name in others if name in found}, names
        )

    def _column_of_names(self, table: Table, list_name: str, kinds: pd.Series) -> int:
        first = table.header.index("name") if "name" in table.header else 0
        if first and table.header[0] and table.header[0] not in kinds:
            self.has_own_column_first = True
            # Earlier releases of PyPSA head the names with the component.
            if self.by_first_column or table.header[0] == self.kinds[list_name]:
                first = 0
        if table.header[first] in kinds.drop("name"):
            raise table.error(None, "there is no column 'name'. Add it as the first.")
        return first

    def _own_columns(
        self, table: Table, list_name: str, known: pd.DataFrame, columns: dict[str, int]
    ) -> dict[str, Any]:
        own = {name: at for name, at in columns.items() if name not in known.index}
        found = dict(table.frame(own.values()).items()) if own else {}
        inputs = set(known.index[_is_input(known) & known["static"]]) - {"name"}
        for name, at in own.items():
            is_limited = list_name == "carriers" and self.folder.refers_to(name, table.path)
            if is_limited or _CARRIER_LIMIT.match(name):
                found[name] = table.numbers(at)
                continue
            csv_names.mind_own_column(table, at, inputs, by_hand=self.by_hand and at > 0)
            if not pd.api.types.is_numeric_dtype(found[name]):
                found[name] = found[name].fillna("")
        return found

    def _attributes(self, list_name: str, mentioned: list[str]) -> pd.DataFrame:
        """PyPSA's table of attributes, with those of any further ports that are mentioned."""
        known = self.defaults[list_name].copy()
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
        self._mind_words(table, at, list_name)
        return np.where(texts == "", np.nan, texts)

    def _mind_words(self, table: Table, at: int, list_name: str) -> None:
        name, texts = table.header[at], list(table.cells[:, at])
        carriers = self.network.carriers if name == "carrier" else pd.DataFrame()
        words = {*KEYWORDS.get(name, ()), *carriers.index}
        # Public networks have both Load and load, which matters only for a carrier that emits.
        harmless = {c for c, emits in carriers.get("co2_emissions", {}).items() if not emits}
        harmless -= {*KEYWORDS.get(name, ())}
        is_limit = (list_name, name) == ("global_constraints", "type")
        by_form = {_plain(word): word for word in words}
        for text in dict.fromkeys(texts) if words else ():
            if text and text not in words:
                same, row = by_form.get(_plain(text)), texts.index(text)
                meant = same or csv_names.slip_for(text, words)
                said = f"{name} is {text!r}, which PyPSA does not take for {meant!r}."
                if meant and (is_limit or (same and same not in harmless)):
                    raise table.error(row, f"{said} Write that.")
                if meant and name == "carrier":
                    table.warn(row, f"{said} Write that, or add it to carriers.csv.")

    def _series_files(self, list_name: str) -> Iterator[tuple[Path, str]]:
        pattern = re.compile(list_name.replace("_", "[-_ ]") + "([-_ ])(.+)", re.IGNORECASE)
        for file in self.folder.files:
            if (match := pattern.fullmatch(file.stem)) and not match[2].lower().endswith("-pw"):
                known = self._attributes(list_name, [match[2]]).index
                attribute = (
                    match[2] if match[2] in known else spellings(known).get(folded(match[2]))
                )
                if attribute or match[1] == "-":
                    yield file, attribute or match[2]

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        taken: dict[str, Path] = {}
        for file, attribute in self._series_files(list_name):
            known = self._attributes(list_name, [attribute])
            if (other := taken.setdefault(attribute, file)) != file:
                raise ModelError(f"{other} and {file.name} hold the same table. Remove one.")
            if attribute in known.index:
                if (found := self._as_exported(file, list_name)) is None:
                    table = read_table(file, self.folder)
                    found = self._series(table, list_name, known.loc[attribute])
                yield attribute, found
            else:
                # The network keeps a series of the user's own.
                with suppress(ModelError):
                    own = self._in_step(read_table(file, self.folder), 0)
                    yield attribute, own.frame(index_col=0)

    def _as_exported(self, file: Path, list_name: str) -> pd.DataFrame | None:
        """A large file that is just as PyPSA writes it need not be read cell by cell."""
        try:
            kinds: Any = defaultdict(lambda: "float64", {0: "str"})
            found = pd.read_csv(file, index_col=0, dtype=kinds)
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
                found[name] = table.filled(name) if needs_values else table.numbers(at)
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

    def _piecewise_files(self, list_name: str) -> Iterator[tuple[Path, str]]:
        for file in self.folder.files if hasattr(self.network, "_import_piecewise_from_df") else ():
            if match := re.fullmatch(f"{list_name}-(.+)-pw", file.stem, re.IGNORECASE):
                yield file, match[1].lower()

    def get_piecewise(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for file, attribute in self._piecewise_files(list_name):
            table = read_table(file, self.folder)
            for name in set(table.header[1:]) - set(self.names[list_name]):
                raise table.error(None, f"{name!r} is not in {list_name}.csv. Correct it.")
            yield attribute, table.frame(index_col=0, header=[0, 1])


def _is_input(attributes: pd.DataFrame) -> pd.Series:
    return attributes["status"].astype(str).str.startswith("Input")


def _is_finite(default: Any) -> bool:
    return not isinstance(default, float) or math.isfinite(default)


def _plain(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().rstrip(".")
