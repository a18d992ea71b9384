"""The manual's examples run, and print what it shows."""

import re
import runpy
from pathlib import Path

import pytest

from esm_ext import api
from support.examples import assert_prints_as_shown, examples_of

DOCS = Path(__file__).parents[1] / "docs"
PAGES = list(filter(examples_of, [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_prints_as_shown(page)


def test_the_reference_lists_the_interface():
    listed = re.findall(r"::: esm_ext\.api\.(\w+)", (DOCS / "reference" / "api.md").read_text())
    assert listed == api.__all__[: api.__all__.index("SettingsError") + 1]


def test_the_generated_pages_are_current_and_explain_every_setting_and_option():
    for path, text in runpy.run_path(DOCS / "generate.py")["pages"]().items():
        assert path.read_text("utf-8") == text, "run docs/generate.py"
        assert not re.search(r"\|  \|$|: None$", text, re.M)
    listed = set(
        re.findall(r"^\| `([\w.]+)` \|", (DOCS / "reference/settings.md").read_text(), re.M)
    )
    infos = api.registry().infos
    own = {f"{name}.{field}" for name in infos for field in infos[name].settings.model_fields}
    assert listed == own | set(api.Settings.model_fields)
