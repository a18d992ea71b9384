"""HiGHS's log, in whole lines and with its objective values in the user's units."""

from __future__ import annotations

import re

from esm_ext.solvers.log import Log

# HiGHS says this of every LP that is passed to it as arrays.
FALSE_ALARM = "No semi-integer/integer variables in model"

_N = r"(-?\d[\d.]*(?:e[+-]?\d+)?|-?inf)"
# The lines that hold objective values, each as a group.
_OBJECTIVES = [
    re.compile(pattern)
    for pattern in (
        rf"\s+\d+\s+{_N} (?:Ph1|Pr|Du)",  # simplex
        rf"\s+\d+\*?\s+{_N}\s+{_N}(?:\s+\S+e[+-]\d+){{3}}",  # the barriers
        rf"[ \w]{{3}}[^%]*%\s+{_N}\s+{_N}\s",  # branch and bound
        rf"\s*(?:[Oo]bjective value\s*:|Primal bound|Dual bound)\s+{_N}",
        rf"\s+{_N} \(objective\)",
        rf"MIP start solution is feasible, objective value is {_N}",
    )
]


class HighsLog:
    """Takes the pieces that HiGHS's callback hands over."""

    def __init__(self, log: Log, objective_scale: float) -> None:
        self._log, self._scale, self._rest = log, objective_scale, ""

    def write(self, text: str) -> None:
        *lines, self._rest = (self._rest + text).split("\n")
        for line in lines:
            if FALSE_ALARM not in line:
                self._log.write(f"{line if self._scale == 1 else self._unscaled(line)}\n")

    def _unscaled(self, line: str) -> str:
        if not (match := next(filter(None, (kind.match(line) for kind in _OBJECTIVES)), None)):
            return line
        for group in range(len(match.groups()), 0, -1):
            text, (start, end) = match[group], match.span(group)
            decimals = re.fullmatch(r"-?\d\.(\d+)e.*", text)
            form = f".{len(decimals[1])}e" if decimals else ".10g"
            line = (
                line[:start] + format(float(text) / self._scale, form).ljust(len(text)) + line[end:]
            )
        return line
