"""Reading a PyPSA CSV folder. PyPSA builds the network, from tables that were checked here."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from esm_ext.adapters.pypsa import csv_names, csv_time
from esm_ext.adapters.pypsa.csv_table import ONE_HEADER, Table, folded, logger, spellings
from esm_ext.common.errors import ModelError, did_you_mean

NEEDED_PORTS, FURTHER_PORTS = ("bus", "bus0", "bus1"), range(2, 20)
_OF_A_PORT = re.compile("(bus|p|rate)1|efficiency|(cyclic_)?delay1?")


def read_network(folder: Path) -> Any:
    network = pypsa.Network()
    try:
        # A method of the network, or in earlier releases a function.
        owner = pypsa.Network if hasattr(network, "_import_from_importer") else pypsa.io
        owner._import_from_importer(network, _Importer(folder, network), basename=folder.name)
    except AttributeError as error:
        if not (error.obj is pypsa or isinstance(error.obj, _Importer)):
            raise
        # This PyPSA asks for more than we have.
        logger.warning("esm-ext: PyPSA %s reads %s itself, unchecked.", pypsa.__version__, folder)
        return pypsa.Network(str(folder))
    return network


def _attributes_of(component: Any) -> pd.DataFrame:
    """PyPSA's table of attributes, with those of further ports."""
    known = component.defaults if hasattr(type(component), "defaults") else component["attrs"]
    if component["list_name"] in ("links", "processes"):
        first = known[[bool(_OF_A_PORT.fullmatch(name)) for name in known.index]]
        stems = first.index.str.removesuffix("1")
        known = pd.concat([known, *(first.set_axis(stems + str(n)) for n in FURTHER_PORTS)])
    known = known[~known.index.duplicated()]
    return known.assign(is_input=known["status"].astype(str).str.startswith("Input"))


class _Importer:
    """What PyPSA asks of an importer."""

    def __init__(self, folder: Path, network: Any) -> None:
        self.folder, self.network, self.by_hand = folder, network, True
        components = {kind: network.components[kind] for kind in network.all_components}
        self.kinds = {each["list_name"]: kind for kind, each in components.items()}
        self.attributes = {each["list_name"]: _attributes_of(each) for each in components.values()}
        self.names: dict[str, pd.Index] = {}
        self.steps: list[list[str]] = []
        self.files = self._files_by_table()

    def _files_by_table(self) -> dict[str, Path]:
        tables = {"network", "snapshots", "investment_periods", *self.kinds}
        # The tables of input, under each name that a person might give them.
        called = {name: name for name in tables - {"network"}}
        for list_name, kind in self.kinds.items():
            called[kind] = list_name
            for attribute, is_input in self.attributes[list_name].query("varying").is_input.items():
                tables.add(table := f"{list_name}-{attribute}")
                starts = (list_name, f"{list_name}_t", kind) * is_input
                called |= {f"{start}-{attribute}": table for start in starts}
        by_form, unread = spellings(tables), []
        files: dict[str, Path] = {}
        # Office programs and macOS leave files such as ._buses.csv beside a table.
        for file in sorted(self.folder.glob("[!.~]*")):
            name, suffix = by_form.get(folded(file.stem), file.stem), file.suffix.lower()
            if suffix == ".csv" and (other := files.setdefault(name, file)) != file:
                raise ModelError(f"{other} and {file.name} hold the same table. Remove one.")
            is_read = suffix == ".csv" and (name in tables or self._is_piecewise(name))
            unread += [file] * (suffix in csv_names.TABLE_SUFFIXES and not is_read)
        for file in unread:
            csv_names.mind_unread_file(file, {k: v for k, v in called.items() if v not in files})
        return files

    def _is_piecewise(self, name: str) -> bool:
        is_named = name.partition("-")[0] in self.kinds and name.endswith("-pw")
        return is_named and hasattr(self.network, "_import_piecewise_from_df")

    def _table(self, name: str) -> Table | None:
        return Table(self.files[name]) if name in self.files else None

    def _json(self, name: str) -> Any:
        try:
            return json.loads(path.read_bytes()) if (path := self.folder / name).is_file() else {}
        except ValueError as error:
            raise ModelError(f"{path} is not JSON ({error}). Correct or delete it.") from None

    def get_meta(self) -> Any:
        return self._json("meta.json")

    def get_crs(self) -> Any:
        return self._json("crs.json")

    def get_scenarios(self) -> None:
        return None

    def get_attributes(self) -> dict[str, Any] | None:
        if not (table := self._table("network")):
            return None
        table.respell(("name", "pypsa_version", "_multi_invest", "srid", "now"))
        if len(table.cells) != 1:
            raise table.error(f"one line of values must follow. {ONE_HEADER}")
        self.by_hand = "pypsa_version" not in table.header
        given = table.frame(dtype={"pypsa_version": str, "name": str}).iloc[0]
        return {"name": self.network.name} | dict(given.dropna())

    def get_investment_periods(self) -> pd.DataFrame | None:
        return (table := self._table("investment_periods")) and csv_time.periods_in(table)

    def get_snapshots(self) -> pd.DataFrame | None:
        if not (table := self._table("snapshots")):
            return None
        found = csv_time.snapshots_in(table)
        labels = {table.header[0], *csv_time.LABELS} & set(table.header)
        self.steps = [list(table.cells[name]) for name in labels]
        return found

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        if not (table := self._table(list_name)):
            for _, file in self._files_of(list_name):
                raise ModelError(f"{file}, line 1: there is no {list_name}.csv for it. Add that.")
            return None
        known, kind = self.attributes[list_name], self.kinds[list_name]
        # Earlier releases of PyPSA head the names with the component.
        first = kind if table.header[0] == kind else "name"
        table.require_header_first(known.index)
        table.respell([*known.index, first])
        first = first if first in table.header else table.header[0]
        if first != "name" and first in known.index:
            raise table.error("there is no column 'name'. Add it as the first.")
        if "" in table.header[1:]:
            remedy = "Name the column, and write decimals with a point."
            table.require(table.cells[""] == "", "", f"in a column without a name. {remedy}")
        names, columns = table.cells[first], [c for c in table.header if c not in ("", first)]
        texts = [name for name in columns if known["type"].get(name) == "string"]
        csv_names.require_no_totals(table, first, texts)
        # PyPSA-Eur's networks have a carrier without a name.
        is_named = (names != "") | (kind == "Carrier" and not self.by_hand)
        table.require(is_named, first, f"but each row needs a name. {ONE_HEADER}")
        table.require(~names.duplicated(), first, "as in an earlier line. Rename or remove one.")
        self.names[list_name] = index = pd.Index(names, dtype=object, name="name")
        found = {c: np.asarray(self._column(table, c, list_name)) for c in columns if c != "name"}
        for port in known.index.intersection(NEEDED_PORTS).difference(columns):
            if len(index) and kind != "GlobalConstraint":
                raise table.error(f"there is no column {port!r}. Add it. {ONE_HEADER}")
        return pd.DataFrame(found, index)

    def _column(self, table: Table, name: str, list_name: str) -> pd.Series:
        known, texts = self.attributes[list_name], table.cells[name]
        if name not in known.index:
            return self._own_column(table, name, list_name)
        is_limit = list_name == "global_constraints"
        if re.fullmatch(r"bus\d*", name) and not is_limit:
            is_known = texts.isin(self.names["buses"]) | (texts == "") & (name not in NEEDED_PORTS)
            if not is_known.all():
                advice = did_you_mean(texts[is_known.idxmin()], self.names["buses"])
                table.require(is_known, name, f"which is not in buses.csv. {advice}")
        if name in csv_names.KEYWORDS:
            emissions = dict(self.network.carriers.co2_emissions) if name == "carrier" else {}
            csv_names.mind_words(table, name, emissions, is_limit=is_limit)
        if (kind := known.at[name, "type"]) in ("string", "geometry"):
            values = texts.mask(texts == "")
        else:
            values = table.truths(name) if kind == "boolean" else table.numbers(name)
        # Earlier releases of PyPSA take an empty cell for NaN, zero or True.
        return values.where(values.notna(), known.at[name, "default"])

    def _own_column(self, table: Table, name: str, list_name: str) -> pd.Series:
        # PyPSA does read a bus's limit for a carrier, and what a global constraint names.
        limits = self._table("global_constraints") if list_name == "carriers" else None
        if re.match("nom_(min|max)_", name) or (limits and name in limits.cells.to_numpy()[:, 1:]):
            return table.numbers(name)
        inputs = self.attributes[list_name].query("is_input and static").index.difference(["name"])
        csv_names.mind_own_column(
            table, name, inputs, by_hand=self.by_hand and name != table.header[0]
        )
        values = table.frame(name).iloc[:, 0]
        return values if pd.api.types.is_numeric_dtype(values) else values.fillna("")

    def _files_of(self, list_name: str, *, piecewise: bool = False) -> Iterator[tuple[str, Path]]:
        """The files of a component's attributes."""
        for name, file in self.files.items():
            if name.startswith(f"{list_name}-") and self._is_piecewise(name) == piecewise:
                yield name.partition("-")[2].removesuffix("-pw" * piecewise), file

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        known = self.attributes[list_name]
        for attribute, file in self._files_of(list_name):
            if attribute not in known.index:
                # The network keeps a series of the user's own.
                with suppress(ModelError):
                    self._require_in_step(own := Table(file), own.cells.iloc[:, 0])
                    yield attribute, own.frame(index_col=0)
            elif (found := self._as_exported(file, self.names[list_name])) is not None:
                yield attribute, found
            else:
                yield attribute, self._series(Table(file), list_name, known.loc[attribute])

    def _as_exported(self, file: Path, names: pd.Index) -> pd.DataFrame | None:
        """A large file that is just as PyPSA writes it need not be read cell by cell."""
        try:
            found = pd.read_csv(file, index_col=0, dtype=defaultdict(lambda: "float64", {0: "str"}))
        except ValueError:
            return None
        is_named = len(found.columns) and found.columns.isin(names).all()
        is_plain = is_named and list(found.index) in self.steps and np.isfinite(found.values).all()
        return found if is_plain and found.index.name not in names else None

    def _series(self, table: Table, list_name: str, attribute: pd.Series) -> pd.DataFrame:
        table.respell(names := self.names[list_name], str.casefold)
        others = [name for name in table.header if name not in names]
        labels = [name for name in others if folded(name) in ("", *csv_time.LABELS)]
        first = (labels or table.header)[0]
        for name in filter(lambda name: name != first, others):
            advice = f"{did_you_mean(name, names)} {ONE_HEADER}"
            raise table.error(f"{name!r} is not in {list_name}.csv. {advice}")
        if first in names:
            raise table.error("there is no column for the snapshots. Add it as the first.")
        self._require_in_step(table, table.cells[first])
        default = attribute["default"]
        finite = attribute["is_input"] and (not isinstance(default, float) or np.isfinite(default))
        columns = {n: table.numbers(n, finite=finite) for n in table.header if n != first}
        return pd.DataFrame(columns, table.cells.index)

    def _require_in_step(self, table: Table, labels: pd.Series) -> None:
        """PyPSA takes a series' rows for the snapshots in their order, whatever they are called."""
        if len(labels) != (count := len(self.network.snapshots)):
            raise table.error(
                f"the file has {len(labels)} rows of data, and snapshots.csv {count}. "
                f"Give one for each snapshot. {ONE_HEADER}",
                max(labels.index[: count + 1], default=None),
            )
        for steps in self.steps if list(labels) not in self.steps else ():
            if sorted(labels) == sorted(steps):
                told = "out of the order of snapshots.csv. Sort the rows alike."
                table.require(labels == steps, labels.name, told)

    def get_piecewise(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        for attribute, file in self._files_of(list_name, piecewise=True):
            table = Table(file)
            for name in set(table.header[1:]) - set(self.names[list_name]):
                raise table.error(f"{name!r} is not in {list_name}.csv. Correct it.")
            yield attribute, table.frame(index_col=0, header=[0, 1])
