"""Running the Python examples of a page of the manual."""

import contextlib
import io
import re

import pytest

from esm_ext import api

EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?")
# These lines of a summary differ from run to run.
VARYING = re.compile(r"^(Time|Method|Check +passed).*", re.M)
# Gurobi prints this when an Env is opened, with or without esm-ext.
BANNER = re.compile(r"^Restricted license.*\n", re.M)


def examples_of(page):
    """Each one's code, and what the page says that it prints."""
    return EXAMPLE.findall(page.read_text("utf-8")) if page.exists() else []


def words_and_numbers(text):
    text = VARYING.sub(r"\1", text)
    words = re.sub("-+", "-", NUMBER.sub("0", text)).split()
    return words, [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def run_examples(page):
    """Gives what each example printed, and what the page shows. They share their variables."""
    names, plugins, found = {"__name__": "__main__"}, set(api.registry().infos), []
    if "import calliope" in page.read_text("utf-8"):
        pytest.importorskip("calliope")
    try:
        for code, shown in examples_of(page):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
            found.append((BANNER.sub("", printed.getvalue()), shown))
    finally:
        for name in set(api.registry().infos) - plugins:
            api.registry().unregister(name)
    return found


def assert_prints_as_shown(page):
    for printed, shown in run_examples(page):
        words, numbers = words_and_numbers(shown)
        # Where optima tie, a capacity may move a little.
        assert words_and_numbers(printed) == (words, pytest.approx(numbers, rel=0.1))
