"""Units as powers of base quantities."""

from __future__ import annotations

import re
from collections import Counter

Unit = dict[str, int]

_FACTOR = re.compile(r"\s*([*/])\s*([^\W\d]\w*|1)(?:\s*\^\s*(-?\d))?\s*")


def parse_unit(text: str) -> Unit:
    """Read ``cost/power``, ``power*hour``, ``length^2`` or ``1``."""
    powers: Counter[str] = Counter()
    rest = f"*{text}"
    while rest:
        if not (factor := _FACTOR.match(rest)):
            raise ValueError(f"{text!r} is not a unit; write names joined by * and /: cost/power")
        operator, base, power = factor.groups()
        powers[base] += int(power or 1) * (1 if operator == "*" else -1)
        rest = rest[factor.end() :]
    return {base: power for base, power in powers.items() if power and base != "1"}


def quotient(numerator: Unit, denominator: Unit) -> Unit:
    powers = Counter(numerator)
    powers.subtract(denominator)
    return {base: power for base, power in sorted(powers.items()) if power}


def spell(unit: Unit) -> str:
    """The inverse of :func:`parse_unit`."""

    def factors(sign: int) -> list[str]:
        return [b if abs(p) == 1 else f"{b}^{abs(p)}" for b, p in unit.items() if p * sign > 0]

    return "/".join(["*".join(factors(1)) or "1", *factors(-1)])
