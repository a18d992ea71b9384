"""LP and MPS files as people type them: the clean file's model, or one message with the line."""

import gzip
import re

import numpy as np
import pytest

from esm_ext.adapters.files import lp_file
from esm_ext.adapters.files.handle import FileHandle
from esm_ext.common.errors import ModelError
from esm_ext.solvers.highs import model as highs_model
from esm_ext.solvers.highs.banner import silent_highs

LP = """Minimize
 cost: 30 coal + 70 gas - 5 spill
Subject To
 demand: coal + gas - spill >= 1500
Bounds
 coal <= 1000
 spill <= 10
End
"""
MPS = """NAME plan
ROWS
 N  cost
 G  demand
COLUMNS
    coal  cost  30
    coal  demand  1
    gas  cost  70  demand  1
    spill  cost  -5  demand  -1
RHS
    RHS  demand  1500
BOUNDS
 UP BND coal 1000
 UP BND spill 10
ENDATA
"""
CLEAN = {"lp": LP, "mps": MPS}
MARKER = "    M 'MARKER' '{}'\n"


@pytest.fixture
def read(tmp_path):
    def read(kind, *changes):
        text = CLEAN[kind]
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (path := tmp_path / f"plan.{kind}").write_text(text, "utf-8")
        return lp_file.read(path)

    return read


def optimum(model):
    model.run()
    assert model.modelStatusToString(model.getModelStatus()) == "Optimal"
    return model.getObjectiveValue()


SAVED = {
    "with a byte-order mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "in UTF-16": lambda text: text.encode("utf-16"),
    "in a code page": lambda text: (
        text.replace("gas", "Öl").replace("-", "\u2013").encode("cp1252")
    ),
    "with old line ends": lambda text: text.replace("\n", "\r").encode() + b"\x1a",
    "with no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "with tabs": lambda text: text.replace(" ", "\t").rstrip().encode(),
    "with printed signs": lambda text: text.replace("-", "\u2212").replace(">=", "≥").encode(),
    "with invisible characters": lambda text: text.replace("coal", "co\u200bal", 1).encode(),
    "in small letters": lambda text: text.lower().encode(),
    "with long names": lambda text: re.sub("coal|gas", "x" * 200 + r"\g<0>", text).encode(),
    "gzipped": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, caplog, kind, way):
    (path := tmp_path / f"PLAN.{kind.upper()}").write_bytes(SAVED[way](CLEAN[kind]))
    assert (optimum(lp_file.read(path)), caplog.text) == (65_000, "")


@pytest.mark.parametrize(
    ("kind", "changes", "cost"),
    [
        ("lp", (">= 1500", "- 500 >= 1000"), 65_000),
        ("lp", ("demand: coal + gas - spill >= 1500", "200+coal+gas+-1spill=>1.7e3;"), 65_000),
        ("lp", ("demand:", "demand : 1500 <=", ">= 1500", "<= 2000"), 65_000),
        ("lp", ("demand:", "2000 >=", "coal <= 1000", "1000 >= coal"), 65_000),
        ("lp", ("30 coal", "10 coal + 7 + 20 coal"), 65_007),
        ("lp", ("Subject To", "/* two\nlines */ st \\ more"), 65_000),
        ("lp", ("Bounds", "Lazy Constraints\n gas >= 600\nBounds"), 69_000),
        ("lp", ("Bounds", "Lazy Constraints 3\n gas >= 600\nBounds"), 69_000),
        ("lp", ("Bounds", "Lazy Constraints -1\n late: gas >= 600\nBounds"), 69_000),
        ("lp", ("End", " gas free\n gas >= 600\nSOS\nEnd"), 69_000),
        ("lp", ("End", "Binary\n coal\nEnd"), 104_960),
        ("lp", ("30 coal", "30 coal + [ 0.2 coal ^ 2 ] / 2"), 101_000),
        ("lp", ("Minimize", "Maximize", "70 gas", "- 70 gas"), -5_000),
        ("lp", ("Minimize", "Maximize", "70 gas", "0 gas", "5 spill", "- 5 spill"), 30_050),
        ("mps", ("NAME", "*SENSE:Maximize\nNAME", "cost  70", "cost  -70"), -5_000),
        ("mps", ("ROWS", "OBJSENSE MAXIMIZE\nROWS", "cost  70", "cost  -70"), -5_000),
        ("mps", ("ENDATA", "OBJSENSE\n max\nENDATA", "cost  70", "cost  -70"), -5_000),
        ("mps", ("ROWS", "OBJNAME\n cost\nROWS\n N  other"), 65_000),
        ("mps", ("RHS  demand  1500", "demand  1.5D3  cost  -7"), 65_007),
        ("mps", ("BND coal", "coal", "BND spill", "spill"), 65_000),
        ("mps", (" G  ", " E  ", "BOUNDS", "RANGES\n R demand -100\nBOUNDS"), 58_000),
        ("mps", (" G  ", " L  ", "BOUNDS", "RANGES\n R demand 100\nBOUNDS"), 58_000),
        ("mps", ("ENDATA", "QUADOBJ\n coal coal 0.2 $ remark\nENDATA"), 101_000),
    ],
)
def test_each_form_means_what_it_says(read, caplog, kind, changes, cost):
    assert (optimum(read(kind, *changes)), caplog.text) == (pytest.approx(cost), "")


@pytest.mark.parametrize(
    "name", ["gen", "bin", "max", "end", "free", "inflow", "e1", "gas;2", ";gas", "p[a-b,1:2]"]
)
def test_a_variable_may_look_like_a_word_of_the_format(tmp_path, name):
    text = LP.replace("1000", "999.5").replace("demand:", "").replace("End", "Generals\ncoal\nEnd")
    (path := tmp_path / "plan.lp").write_text(text.replace("coal", name))
    model = lp_file.read(path)
    assert (optimum(model), model.getLp().col_names_[0]) == (pytest.approx(65_040), name)


@pytest.mark.parametrize(
    ("kind", "changes", "line", "remedy"),
    [
        ("lp", ("1500", "1,500"), 4, "plain number"),
        ("lp", ("1500", "1\xa0500"), 4, "plain number"),
        ("lp", ("30 coal", "30,5coal"), 2, "plain number"),
        ("lp", ("1500", "1500 MW\n - coal <= 0"), 4, "one number"),
        ("lp", (">= 1500", ">= 1500 + spill"), 4, "one number"),
        ("lp", (">= 1500", "\n other: gas >= 0"), 4, "not complete"),
        ("lp", ("+ 70", "70"), 2, "+ or - is missing"),
        ("lp", ("30 coal", "30 (coal + gas)"), 2, "cannot stand here"),
        ("lp", ("30 coal", "coal/2"), 2, "cannot stand here"),
        ("lp", ("gas - spill", "gas\u2013spill"), 4, "cannot stand here"),
        ("lp", ("+ gas", "+ nan gas"), 4, "NaN"),
        ("lp", ("+ gas", "+ 1e15 gas"), 4, "larger units"),
        ("lp", ("Subject To", "Subjet To"), 3, "'Subject To'"),
        ("lp", ("Bounds", "Bonds"), 6, "'Bounds'"),
        ("lp", (" coal <=", " Coal <="), 6, "Did you mean 'coal'"),
        ("lp", ("End", "Generals\n gass\nEnd"), 9, "Did you mean 'gas'"),
        ("lp", ("End", "Generals\n gas\nBinarys\n coal\nEnd"), 10, "Did you mean 'Binary'"),
        ("lp", ("End", " coal <= 900\nEnd"), 8, "Remove one"),
        ("lp", ("End", "Maximize\n gas\nEnd"), 8, "Keep one"),
        ("lp", ("End", "End\n gas <= 1"), 9, "below END"),
        ("lp", ("Minimize", "My plan\nMinimize"), 1, "before a comment"),
        ("lp", ("End", "SOS\n s: S1:: coal:1 gas:2\nEnd"), 8, "special ordered sets"),
        ("lp", ("demand:", "demand: spill = 1 ->"), 4, "indicator"),
        ("lp", ("+ gas", "+ [ gas ^ 2 ]"), 4, "quadratic constraints"),
        ("lp", ("End", ""), 7, "cut off"),
        ("mps", ("RHS  demand", "RHS  Demand"), 11, "Did you mean 'demand'"),
        ("mps", ("coal  demand", "coal  demnad"), 7, "not in ROWS"),
        ("mps", ("BND coal", "BND cole"), 13, "not in COLUMNS"),
        ("mps", ("ENDATA", "QUADOBJ\n oil oil 2\nENDATA"), 16, "not in COLUMNS"),
        ("mps", ("1500", "1,500"), 11, "plain number"),
        ("mps", ("1500", "1 500"), 11, "no spaces"),
        ("mps", ("1000", "n/a"), 13, "plain number"),
        ("mps", ("coal 1000", "coal"), 13, "a number"),
        ("mps", ("cost  30", "cost  NaN"), 6, "NaN"),
        ("mps", ("cost  30", "cost  30  cost  5"), 6, "add them up"),
        ("mps", ("1500", "1500  demand  1400"), 11, "Remove one"),
        ("mps", ("ENDATA", " FX BND coal 5\nENDATA"), 15, "Remove one"),
        ("mps", ("COLUMNS", " L  demand\nCOLUMNS"), 5, "Rename one"),
        ("mps", (" G  ", " GE "), 4, "N, L, G or E"),
        ("mps", (" UP BND coal", " UB BND coal"), 13, "none of the types"),
        ("mps", ("spill 10", "spill -10"), 14, "MI or LO"),
        ("mps", ("BOUNDS", "RANGES\n R cost 1\nBOUNDS"), 13, "no range"),
        ("mps", ("BOUNDS", "BOUND"), 12, "Did you mean 'BOUNDS'"),
        ("mps", ("ROWS", "OBJSENSE\n biggest\nROWS"), 2, "MAX or MIN"),
        ("mps", ("RHS\n", MARKER.format("INTEND") + "RHS\n"), 10, "take turns"),
        ("mps", ("ENDATA", "INDICATORS\n IF demand spill 1\nENDATA"), 15, "indicator"),
        ("mps", ("ENDATA", "SOS\n S1 s\n coal 1\nENDATA"), 15, "special ordered sets"),
        ("mps", (" N  cost", " N  cost 0 1 0 0"), 3, "multiple objectives"),
        ("mps", ("ENDATA", "ENDATA\nQUADOBJ"), 16, "below ENDATA"),
    ],
)
def test_what_is_unclear_is_refused_with_file_line_and_remedy(read, kind, changes, line, remedy):
    with pytest.raises(ModelError, match=f"plan.{kind}, line {line}\\b.*{re.escape(remedy)}"):
        read(kind, *changes)


@pytest.mark.parametrize(
    ("kind", "changes", "cost", "warning"),
    [
        ("lp", ("+ gas", "+ gas + gas"), 47_500, "line 4 .*added up"),
        ("lp", ("Bounds", " demand: gas >= 600\nBounds"), 69_000, "line 5 .*Both hold"),
        ("lp", ("End", " wind <= 5\nEnd"), 65_000, "line 8 .*'wind' is in neither"),
        ("lp", ("- spill >=", "- 1e-13 spill >="), 64_950, "HiGHS warns: .*ignored"),
        ("mps", (" G", " N  co2\n G", "1500", "1500 co2 9"), 65_000, "line 4 .*'co2' is left out"),
        ("mps", ("ENDATA", " UP OTHER coal 5\nENDATA"), 65_000, "line 15 .*further set 'OTHER'"),
        (
            "mps",
            ("    coal  cost  30\n", "", "RHS\n", " coal cost 30\nRHS\n"),
            65_000,
            "one column",
        ),
        (
            "mps",
            (
                "COLUMNS\n",
                f"COLUMNS\n{MARKER.format('INTORG')} on cost -1\n{MARKER.format('INTEND')}",
            ),
            64_999,
            "line 7 .*so it is binary",
        ),
    ],
)
def test_what_is_allowed_but_doubtful_gets_one_warning(read, caplog, kind, changes, cost, warning):
    assert optimum(read(kind, *changes)) == pytest.approx(cost)
    (message,) = caplog.messages
    assert re.search(f"plan.{kind}.*{warning}", message)


def test_fixed_columns_allow_spaces_in_names(tmp_path):
    lines = [
        *("NAME", "ROWS", " N  cost", " G  demand 1", "COLUMNS"),
        "    coal  A   cost                30   demand 1             1",
        "RHS",
        "              demand 1          1500",
        "ENDATA",
    ]
    (path := tmp_path / "plan.mps").write_text("\n".join(lines))
    model = lp_file.read(path)
    assert (optimum(model), model.getLp().col_names_) == (45_000, ["coal  A"])


def test_the_public_files_are_the_models_that_highs_reads(models):
    paths = [path for path in models.glob("netlib*/*.mps.gz") if path.stat().st_size < 20_000]
    assert paths
    for path in paths:
        stock = silent_highs()
        stock.readModel(str(path))
        ours = FileHandle(path)
        assert ours.problem.fingerprint() == highs_model.read_problem(stock).fingerprint(), path
        assert np.array_equal(ours.model.getLp().row_names_, stock.getLp().row_names_)


@pytest.mark.parametrize(("longest", "expected"), [(len(LP), []), (len(LP) - 1, ["barrier"])])
def test_the_barrier_loads_while_a_long_file_is_read(read, monkeypatch, longest, expected):
    started = []
    monkeypatch.setattr(lp_file, "warm_up", lambda: started.append("barrier"))
    monkeypatch.setattr(lp_file, "available_cores", lambda: 2)
    monkeypatch.setattr(lp_file, "LONG_TEXT", longest)
    assert (optimum(read("lp")), started) == (65_000, expected)
