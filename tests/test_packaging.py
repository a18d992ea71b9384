import json
import subprocess
import sys
import zipfile
from pathlib import Path

import nbclient
import nbformat
import pytest

from esm_ext.api import registry
from support.common import run_python

ROOT = Path(__file__).parents[1]
MAIN = "from esm_ext.cli.main import main; main()"
MODEL = "min\nobj: x + 3 y\nst\nc: 50 x + 20 y >= 100\nbounds\nx <= 1\nend\n"


def pip(*arguments):
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--quiet"]
    subprocess.run([sys.executable, "-m", "pip", *map(str, arguments), *options], check=True)


def test_the_wheel_holds_the_core_the_plugins_and_the_start_up_hook(tmp_path):
    pip("wheel", ROOT, "--wheel-dir", tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    names = set(zipfile.ZipFile(wheel).namelist())
    assert {"esm_ext_startup.pth", "esm_ext/py.typed", "esm_ext/processes/server.py"} <= names
    assert "esm_ext/reports/templates/report.html" in names
    assert {f"esm_ext_{plugin}/__init__.py" for plugin in registry().infos} <= names


def test_the_example_plugin_installs_and_runs(tmp_path):
    pip("install", ROOT / "docs" / "example_plugin", "--target", tmp_path / "site")
    (tmp_path / "m.lp").write_text(MODEL)
    flags = [
        "--plugins",
        "unit_rows",
        "--set",
        "unit_rows.above=30",
        "--report",
        tmp_path / "r.json",
    ]
    done = run_python(MAIN, "solve", tmp_path / "m.lp", *flags, PYTHONPATH=str(tmp_path / "site"))
    assert done.returncode == 0, done.stderr
    report = json.loads((tmp_path / "r.json").read_text())
    assert (report["steps"][0]["reason"], report["objective"]) == (
        "divided 1 rows",
        pytest.approx(8.5),
    )
    assert [trial["outcome"] for trial in report["attempts"]] == ["passed"]


def test_a_broken_plugin_package_stops_only_those_who_ask_for_it(tmp_path):
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[esm_ext]\nbroken = no_such_module\n")
    (tmp_path / "m.lp").write_text(MODEL)
    assert run_python(MAIN, "solve", tmp_path / "m.lp", PYTHONPATH=str(tmp_path)).returncode == 0
    done = run_python(
        MAIN, "solve", tmp_path / "m.lp", "--plugins", "broken", PYTHONPATH=str(tmp_path)
    )
    assert "'broken' failed to load" in done.stderr


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_the_notebooks_run(path, tmp_path):
    if "calliope" in path.stem:
        pytest.importorskip("calliope")
    notebook = nbformat.read(path, as_version=4)
    stored = [bool(cell.get("outputs")) for cell in notebook.cells]
    nbclient.execute(notebook, cwd=tmp_path, kernel_name="python3")
    shown = [bool(cell.get("outputs")) for cell in notebook.cells]
    assert any(shown) and all(now for then, now in zip(stored, shown, strict=True) if then)
    assert any(stored), "run 'make notebooks', so that the manual shows the results"
