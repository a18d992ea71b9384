"""CSV folders as people save them, and the limits on gzipped and YAML models."""

import gzip
import re
import shutil

import pandas as pd
import pypsa
import pytest

from esm_ext.adapters.files import lp_file
from esm_ext.adapters.pypsa import csv_folder
from esm_ext.api import ModelError, Solver, open_model
from esm_ext.common.spreadsheets import first_formula
from support.common import cli
from support.models import small_model, small_network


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


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "esm_ext"]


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
def test_each_form_gives_the_clean_network(exported, folder, form, caplog):
    for file in folder.glob("*.csv"):
        if file.name != "network.csv":
            rewrite(file, FORMS[form])
    read, clean = open_model(folder).model, pypsa.Network(exported)
    assert not warnings_in(caplog)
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
        ("generators", swap("marginal_cost", "marginal_costs"), 1, "'marginal_cost'"),
        ("generators", swap("p_nom_extendable", "p_nom_extendible"), 1, "'p_nom_extendable'"),
        ("generators", swap("p_nom,", "p_nmo,"), 1, "'p_nom'"),
        ("snapshots", swap("objective", "objectve"), 1, "'objective'"),
        ("buses", lambda text: text + "Total" + "," * text.split()[0].count(","), 7, "of totals"),
        ("carriers", lambda text: text + "Summe,0.2", 9, "of totals"),
        ("snapshots", lambda text: text + "4,TOTAL,12,12,12", 6, "of totals"),
    ],
)
def test_what_is_unclear_is_refused_with_file_line_and_remedy(folder, name, change, line, remedy):
    rewrite(file := folder / f"{name}.csv", change)
    before = file.read_bytes()
    with pytest.raises(ModelError, match=f"{name}.csv, line {line}\\b.*{re.escape(remedy)}"):
        open_model(folder)
    assert file.read_bytes() == before


TYPED = {
    "buses": "name\ntown\n",
    "carriers": "name,co2_emissions\ncoal,1\nwind,0\n",
    "loads": "name,bus,p_set\nhomes,town,800\n",
    "generators": "name,bus,carrier,p_nom,marginal_cost\ncoal,town,coal,1000,30\n",
}
PLANT = "name;bus;p_nom;marginal_cost\ncoal;town;{};{}\n"
LIMIT = "name,type,carrier_attribute,sense,constant\ntotal,{},{},<=,10\n"


@pytest.fixture
def typed(tmp_path):
    def read(tables):
        for name, text in (TYPED | tables).items():
            (tmp_path / (name if "." in name else f"{name}.csv")).write_text(text, "utf-8")
        return csv_folder.read_network(tmp_path)

    return read


@pytest.mark.parametrize(
    ("tables", "capacity"),
    [
        ({"generators": PLANT.format("1.125", "30.5")}, 1.125),
        ({"generators": PLANT.format("1,125", "30")}, 1.125),
        ({"generators": PLANT.format("1.1250", "30,5")}, 1.125),
        ({"generators": ",name,bus,p_nom\n,coal,town,7\n"}, 7),
        ({"generators": "name,bus,p_nom\ncoal,town,\nwind,town,3"}, 0),
        ({"buses": "country,name\nUK,town\nUK,port\n"}, 1000),
        ({"generators": "id,bus,name,p_nom\n17,town,coal,5\n"}, 5),
        ({"buses": "Bus,name\ntown,Old Town\n"}, 1000),
        (
            {
                "buses": "name,carrier\ntown,AC\nTotal,AC\n",
                "loads": "bus,name,p_set\nTotal,homes,1\n",
            },
            1000,
        ),
        ({"global_constraints": LIMIT.format("primary_energy", "co2_emissions")}, 1000),
        ({"investment_periods": ",objective,years\n"}, 1000),
        ({"._generators.csv": "\0", "notes.txt": "Hello"}, 1000),
    ],
)
def test_a_typed_folder_means_what_it_says(typed, caplog, tables, capacity):
    assert (typed(tables).generators.p_nom["coal"], warnings_in(caplog)) == (capacity, [])


def test_an_emission_of_the_users_own_may_have_a_decimal_comma(typed, caplog):
    limit = LIMIT.format("primary_energy", "nox")
    read = typed({"carriers": "name;nox\ncoal;0,25\n", "global_constraints": limit})
    assert (read.carriers.nox["coal"], warnings_in(caplog)) == (0.25, [])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"generators": PLANT.format("1.000", "30,5")}, "line 2: .*Write 1000 or 1.0000"),
        ({"generators": PLANT.format("1.000", "30")}, "line 2: .*Write 1000"),
        ({"generators": PLANT.format("1,000", "30.5")}, "line 2: .*Write 1000"),
        ({"generators": "name\tbus\tp_nom\na\ttown\t1.000"}, "line 2: .*Write 1000"),
        ({"loads": "name,bus,p_set,\na,town,12,5"}, "line 2: .*'5', in a column without a name"),
        ({"loads": 'name,bus,note\na,town,"old\nb,town,new'}, "line 2: .*never closed"),
        ({"buses": "key,name\ntown,Old Town\n"}, "generators.csv, line 2: .*from: Old Town"),
        ({"buses": "name,carrier\ntown,\uff21\uff23"}, "line 2: .*'AC'. Write that"),
        ({"global_constraint": "name"}, "global_constraint.csv.* as global_constraints.csv"),
        ({"StorageUnit": "name"}, "as storage_units.csv"),
        ({"stores (1)": "name"}, "as stores.csv"),
        ({"links.csv.txt": "name"}, "as links.csv"),
        ({"snapshot": "snapshot\n0"}, "as snapshots.csv"),
        ({"generator-p_max_pu": ",coal\n0,1"}, "as generators-p_max_pu.csv"),
        ({"generators-pmax_p": ",coal\n0,1"}, "as generators-p_max_pu.csv"),
        ({"loads-p_set": ",homes\n0,1", "loads_p_set": ",homes\n0,2"}, "the same table"),
        ({"global_constraints": LIMIT.format("primary_enrgy", "a")}, "line 2: .*'primary_energy'"),
        ({"loads": "name,bus,p_set\na,town,1\nb,town,2\nSum,town,3"}, "line 4: .*of totals"),
    ],
)
def test_a_slip_in_a_typed_folder_is_refused(typed, tables, message):
    with pytest.raises(ModelError, match=message):
        typed(tables)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"plants": "name"}, "does not use .*plants.csv"),
        ({"generators-p_nom": ",coal\n0,1"}, "does not use .*generators-p_nom.csv"),
        ({"loads": "name,bus,demand\nhomes,town,800"}, "loads.csv, line 1: .*column 'demand'"),
        ({"stores": "name,bus,p_nom\ntank,town,8"}, "'p_nom'.*Did you mean 'e_nom'"),
        ({"generators": "name,bus,carrier\na,town,cole\nb,town,coall"}, "line 3: .*for 'coal'"),
    ],
)
def test_what_pypsa_passes_over_gets_one_warning(typed, caplog, tables, message):
    typed(tables)
    (warning,) = warnings_in(caplog)
    assert re.search(message, warning)


def test_a_pypsa_that_asks_for_more_reads_the_folder_itself(typed, caplog, monkeypatch):
    monkeypatch.delattr(csv_folder._Importer, "get_crs")
    assert typed({}).loads.p_set["homes"] == 800
    (warning,) = warnings_in(caplog)
    assert "unchecked" in warning


@pytest.mark.parametrize(("name", "is_formula"), [("=1+1", 1), ("-A1,B", 1), ("@x", 1), ("a=b", 0)])
def test_a_name_that_a_spreadsheet_would_run_is_found(tmp_path, name, is_formula):
    n = pypsa.Network()
    n.add("Bus", "town", x=-1e-7, y=-3.5)
    n.add("Generator", name, bus="town", p_nom_min=-float("inf"))
    n.add("GlobalConstraint", "fixed", sense="==")
    n.export_to_csv_folder(tmp_path / "csv")
    told = f"a spreadsheet would run {name!r} in generators.csv as a formula"
    assert first_formula(tmp_path / "csv") == (told if is_formula else None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 2**24, "techs.yaml takes the model's YAML beyond 16 MiB"),
        ("a: &a [*a]", "techs.yaml holds more than"),
        ("[" * 1000, "techs.yaml nests deeper"),
        ("import: [model.yaml]", "model.yaml imports itself"),
    ],
    ids=range(4),
)
def test_a_yaml_model_has_limits_with_all_that_it_imports(tmp_path, text, message):
    (tmp_path / "model.yaml").write_text("import:\n  - techs.yaml\n")
    (tmp_path / "techs.yaml").write_text(text)
    with pytest.raises(ModelError, match=message):
        open_model(tmp_path / "model.yaml")


def test_names_that_look_like_numbers_or_gaps_stay_names(tmp_path):
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", "NA")
    n.add("Load", "007", bus="NA", p_set=[1.0, 2.0])
    n.add("Generator", "1e3", bus="NA", p_nom=5, marginal_cost=10)
    n.export_to_csv_folder(tmp_path / "csv")
    (tmp_path / "csv" / "loads-p_set.csv").rename(tmp_path / "csv" / "Loads_p_set.CSV")
    assert open_model(tmp_path / "csv").solve({}, Solver()).objective == pytest.approx(30)


def test_the_oddities_of_public_networks_are_read(tmp_path, caplog):
    n = pypsa.Network()
    n.add("Carrier", ["", "Load"], color="grey")
    n.add("Bus", "town", typ="station", outline="LINESTRING (1 2,-3 4)")
    n.add("Generator", "shedding", bus="town", carrier="load")
    n.export_to_csv_folder(tmp_path / "csv")
    assert first_formula(tmp_path / "csv") is None
    assert list(csv_folder.read_network(tmp_path / "csv").carriers.index) == ["", "Load"]
    tables = [re.search(r"\w+\.csv", warning)[0] for warning in warnings_in(caplog)]
    assert tables == ["buses.csv", "generators.csv"]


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
