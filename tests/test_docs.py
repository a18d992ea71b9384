"""The manual's examples run, and print what it shows."""

import contextlib
import io
import re
import runpy
from pathlib import Path

import pytest

from esm_ext import api

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)
PAGES = [page for page in sorted(DOCS.rglob("*.md")) if EXAMPLE.search(page.read_text("utf-8"))]
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?")
# These lines of a summary differ from run to run.
VARYING = re.compile(r"^(Time|Method|Check +passed).*", re.M)


def words_and_numbers(text):
    text = VARYING.sub(r"\1", text)
    words = re.sub("-+", "-", NUMBER.sub("0", text)).split()
    return words, [float(number.replace(",", "")) for number in NUMBER.findall(text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    text, names, plugins = (
        page.read_text("utf-8"),
        {"__name__": "__main__"},
        set(api.registry().infos),
    )
    if "import calliope" in text:
        pytest.importorskip("calliope")
    monkeypatch.chdir(tmp_path)
    try:
        for code, shown in EXAMPLE.findall(text):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            (words, numbers), expected = (
                words_and_numbers(printed.getvalue()),
                words_and_numbers(shown),
            )
            # Where optima tie, a capacity may move a little.
            assert (words, numbers) == (expected[0], pytest.approx(expected[1], rel=0.1))
    finally:
        for name in set(api.registry().infos) - plugins:
            api.registry().unregister(name)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"::: esm_ext\.api\.(\w+)", (DOCS / "reference" / "api.md").read_text())
    assert listed == api.__all__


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
