"""highspy prints its banner as it makes a Highs object, before any option can forbid that."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy

_WRAPPED = highspy.Highs.enableCallbacks


def _silently(highs: Any) -> None:
    shown = highs.getOptionValue("output_flag")[1]
    highs.setOptionValue("output_flag", False)
    _WRAPPED(highs)
    highs.setOptionValue("output_flag", shown)


class _Highs(highspy.Highs):  # type: ignore[misc]
    enableCallbacks = _silently


def silent_highs() -> Any:
    highs = _Highs()
    highs.setOptionValue("output_flag", False)
    return highs


@contextmanager
def banner_only_with_the_log() -> Iterator[None]:
    """For a framework's own Highs objects, which then keep to their options from the start."""
    before, highspy.Highs.enableCallbacks = highspy.Highs.enableCallbacks, _silently
    try:
        yield
    finally:
        highspy.Highs.enableCallbacks = before
