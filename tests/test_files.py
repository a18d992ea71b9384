"""CSV folders as people save them, and gzipped LP and MPS files."""

import gzip
import re
import shutil

import pandas as pd
import pypsa
import pytest

from esm_ext.adapters.files import lp_file
from esm_ext.api import ModelError, Solver, open_model
from helpers import cli, small_model, small_network


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network") / "csv"
    small_network(4).export_to_csv_folder(folder)
    return folder


@pytest.fixture
def folder(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "csv")


def rewrite(file, change):
    changed = change(file.read_text())
    file.write_bytes(changed if isinstance(changed, bytes) else changed.encode())


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


FORMS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "a byte-order mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "spaces": lambda text: text.replace(",", " , "),
    "capitals": in_header(str.upper),
    "a line for Excel": lambda text: "sep=|\n" + text.replace(",", "|"),
    "empty lines and columns": lambda text: "\n" + text.replace("\n", ",\n\n") + ",,\n",
    "columns reversed": each_line(lambda line: ",".join(line.split(",")[::-1])),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_network(exported, folder, form):
    for file in folder.glob("*.csv"):
        if file.name != "network.csv":
            rewrite(file, FORMS[form])
    read, clean = open_model(folder).model, pypsa.Network(exported)
    assert read.snapshots.equals(clean.snapshots)
    pd.testing.assert_frame_equal(read.snapshot_weightings, clean.snapshot_weightings * 1.0)
    for ours, theirs in zip(read.components, clean.components, strict=True):
        pd.testing.assert_frame_equal(ours.static, theirs.static, check_like=True)
        for name, series in theirs.dynamic.items():
            pd.testing.assert_frame_equal(ours.dynamic[name], series, check_like=True)


def swap(old, new):
    return lambda text: text.replace(old, new, 1)


def last_two_swapped(text):
    *lines, before, last = text.splitlines()
    return "\n".join([*lines, last, before])


@pytest.mark.parametrize(
    ("name", "change", "line", "remedy"),
    [
        ("loads-p_set", lambda text: "Demand in MW\n" + text, 1, "no titles"),
        ("carriers", lambda text: "Carriers,2030\n" + text, 2, "no titles"),
        ("loads-p_set", swap("town", "twon"), 1, "Did you mean 'town'"),
        ("loads-p_set", lambda text: text.rsplit("\n", 2)[0], 4, "one for each snapshot"),
        ("loads-p_set", last_two_swapped, 4, "Sort the rows"),
        ("loads-p_set", lambda text: re.sub(r"\n1,.*", "\n1,", text), 3, "Fill it in"),
        ("loads-p_set", lambda text: re.sub(r"\n1,.*", "\n1,#N/A", text), 3, "plain number"),
        ("loads-p_set", lambda text: re.sub(r"\n1,.*", "\n1,12,5", text), 1, "with a point"),
        ("loads", swap("town,c", "town,cc"), 2, "not in buses.csv"),
        ("loads", swap("homes", "town"), 3, "Rename or remove"),
        ("loads", lambda text: text.replace("homes", "Häuser").encode("cp1252"), 3, "as UTF-8"),
        ("loads", lambda text: "", 1, "Export it again"),
        ("links", swap(",warm", ",hot"), 2, "not in buses.csv"),
        ("generators", swap("False", "FALSCH"), 4, "not True or False"),
        ("generators", swap(",gas", ",Gas"), 4, "'gas'. Write that"),
        ("generators", swap("marginal_cost", "marginal cost (EUR)"), 1, "'marginal_cost'"),
        ("snapshots", lambda text: re.sub(r"(\d{4})-(..)-(..)", r"\3/\2/\1", text), 2, "2024-01"),
    ],
)
def test_what_is_unclear_is_refused_with_file_line_and_remedy(folder, name, change, line, remedy):
    rewrite(file := folder / f"{name}.csv", change)
    before = file.read_bytes()
    with pytest.raises(ModelError, match=f"{name}.csv, line {line}\\b.*{re.escape(remedy)}"):
        open_model(folder)
    assert file.read_bytes() == before


def test_names_that_look_like_numbers_or_gaps_stay_names(tmp_path):
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", "NA")
    n.add("Load", "007", bus="NA", p_set=[1.0, 2.0])
    n.add("Generator", "1e3", bus="NA", p_nom=5, marginal_cost=10)
    n.export_to_csv_folder(tmp_path / "csv")
    (tmp_path / "csv" / "loads-p_set.csv").rename(tmp_path / "csv" / "Loads_p_set.CSV")
    assert open_model(tmp_path / "csv").solve({}, Solver()).objective == pytest.approx(30)


def test_periods_are_read_as_pypsa_reads_them(tmp_path):
    n = small_network(4)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [10.0, 7.0]
    n.export_to_csv_folder(tmp_path / "csv")
    assert open_model(tmp_path / "csv").model.equals(pypsa.Network(tmp_path / "csv"))


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_gzipped_models_and_the_limit_on_their_size(tmp_path, kind, monkeypatch):
    model = small_model()
    model.to_file(plain := tmp_path / f"model.{kind}")
    model.solve("highs", output_flag=False)
    (packed := tmp_path / f"model.{kind}.gz").write_bytes(gzip.compress(plain.read_bytes()))
    assert open_model(packed).solve({}, Solver()).objective == pytest.approx(model.objective.value)
    monkeypatch.setattr(lp_file, "MOST_UNPACKED_BYTES", 100)
    assert "Unpack it yourself" in cli("solve", packed).stderr
    monkeypatch.undo()
    packed.write_bytes(packed.read_bytes()[:-20])
    assert "cut off" in cli("solve", packed).stderr
