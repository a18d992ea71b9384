"""Amounts and time steps in words."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.api import Floats, amount_in

MOST_RUNS, MOST_DIGITS = 2, 15
MONTHS = "January February March April May June July August September October November December"


def between(least: float, greatest: float, unit: str, digits: int = 3) -> str:
    low, high = amount_in(least, unit, digits), amount_in(greatest, unit, digits)
    return high if low == high else f"{low} to {high}"


def digits_for(size: float, difference: float) -> int:
    """How many digits of a number show a difference, and one more."""
    return min(math.floor(math.log10(size)) - math.floor(math.log10(difference)) + 2, MOST_DIGITS)


def apart(first: float, second: float, unit: str) -> tuple[str, str]:
    """Two amounts, with as many digits as it takes to tell them apart."""
    for digits in range(3, MOST_DIGITS + 1):
        one, other = amount_in(first, unit, digits), amount_in(second, unit, digits)
        if one != other:
            break
    return one, other


class Calendar:
    """Names the time steps of one model."""

    def __init__(self, steps: pd.Index) -> None:
        self._steps = steps
        dates = [step[-1] if isinstance(step, tuple) else step for step in steps]
        self._with_year = len({getattr(date, "year", None) for date in dates}) > 1

    def _name(self, step: Any) -> str:
        if isinstance(step, tuple):
            return f"{self._name(step[-1])} in period {', '.join(map(str, step[:-1]))}"
        if not isinstance(step, pd.Timestamp):
            return f"step {step}"
        year = f" {step.year}" if self._with_year else ""
        return f"{step.day} {MONTHS.split()[step.month - 1]}{year} at {step:%H:%M}"

    def _run(self, codes: NDArray[Any]) -> str:
        first, last = (self._name(self._steps[code]) for code in (codes[0], codes[-1]))
        if len(codes) > 1:
            day = first.partition(" at ")[0]
            if " period " not in last and last.startswith(f"{day} at "):
                return f"on {first.replace(' at ', ' from ')} to {last.partition(' at ')[2]}"
            return f"from {first} to {last}"
        return f"{'at' if first.startswith('step') else 'on'} {first}"

    def when(self, codes: NDArray[Any], amounts: Floats) -> str:
        """The runs of consecutive steps with the largest amounts, after a space; or nothing."""
        if (codes < 0).any():
            return ""
        if len(codes) == len(self._steps) > 1:
            return " in every time step"
        order = np.argsort(codes)
        runs = np.split(order, np.flatnonzero(np.diff(codes[order]) > 1) + 1)
        shown = sorted(runs, key=lambda run: -amounts[run].max())[:MOST_RUNS]
        parts = [self._run(codes[run]) for run in sorted(shown, key=lambda run: codes[run[0]])]
        if rest := len(codes) - sum(map(len, shown)):
            return f" {', '.join(parts)}, and in {rest:,} more time step{'s' * (rest > 1)}"
        return f" {' and '.join(parts)}"
