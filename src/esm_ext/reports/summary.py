"""A solve on one screen: the outcome, the check, the capacities, and where the time went."""

from __future__ import annotations

import numpy as np
import pandas as pd

from esm_ext.common.tables import number, printable, text_table
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.tags import Role
from esm_ext.reports.record import Capacities, Record

MOST_CAPACITIES = 12
# A report keeps no more rows of capacities than this.
MOST_KEPT = 200
PHASES = {
    "read": "reading",
    "transform": "reducing",
    "solve": "solving",
    "undo and check": "checking",
}


def by_carrier(table: pd.DataFrame) -> Capacities:
    """Add up a table of carrier, kind, unit, capacity, and perhaps how much of that is new."""
    sums = (
        table[np.isfinite(table["capacity"])].groupby(["unit", "carrier", "kind"], sort=False).sum()
    )
    sums = sums[
        sums["capacity"].abs() > 1e-9 * sums["capacity"].abs().groupby("unit").transform("max")
    ]
    ordered = sums.reset_index().sort_values(["unit", "capacity"], ascending=[True, False])
    return list(ordered.head(MOST_KEPT).to_dict("records"))


def capacities_of(problem: Problem, primal: Floats) -> Capacities:
    """From the tags alone. A framework's Handle knows more."""
    tags = problem.columns
    chosen = tags.role.isin(Role.CAPACITY)
    if not chosen.any() and tags.time.known.any():
        chosen = ~tags.time.known & tags.asset.known & ~problem.integer
    if not chosen.any():
        return []
    tags = tags.take(chosen)
    names = {"carrier": tags.carrier.filled(tags.asset), "kind": tags.family, "unit": tags.quantity}
    texts = {key: tag.texts() for key, tag in names.items()}
    return by_carrier(pd.DataFrame(texts | {"capacity": primal[chosen]}))


def facts(report: Record) -> dict[str, str]:
    """The lines that head the summary, by their titles."""
    found, check = {"Status": report.status.replace("_", " ")}, report.check
    if report.has_answer:
        found["Cost"] = number(report.objective or 0.0, 10)
        if report.bound is not None and report.status != "optimal":
            found["Cost"] += f", and no design is better than {number(report.bound, 10)}"
        errors = [
            f"{name} {format(size, '.0e') if size else 0}"
            for name, size in errors_of(report).items()
        ]
        found["Check"] = (
            f"passed; errors: {', '.join(errors)}"
            if check.passed
            else f"not passed: {check.failure}"
        )
        if report.violation:
            found["Check"] += f"; largest violation {report.violation:.0e} in your units"
    parts = [f"{phase} {seconds:.2f}" for phase, seconds in phases_of(report).items()]
    found["Time"] = f"{report.seconds:.2f} s" + f": {', '.join(parts)}" * bool(parts)
    return found | ({"Method": report.method} if report.method else {})


def phases_of(report: Record) -> dict[str, float]:
    named = {word: report.timings[key] for key, word in PHASES.items() if key in report.timings}
    return named and named | {"the rest": max(report.seconds - sum(named.values()), 0.0)}


def errors_of(report: Record) -> dict[str, float]:
    sizes = {name: getattr(report.check, name) for name in ("primal", "dual", "gap", "integrality")}
    return {name: size for name, size in sizes.items() if size is not None}


def capacity_rows(report: Record) -> list[dict[str, str]]:
    keys = ("carrier", "kind", "capacity", "new", "unit")
    used = [key for key in keys if any(row.get(key) for row in report.capacities)]
    return [
        {key: row[key] if isinstance(row[key], str) else number(row[key]) for key in used}
        for row in report.capacities
    ]


def summary(report: Record) -> str:
    lines = [f"{title:7} {text}" for title, text in facts(report).items()] + report.notes
    blocks = ["\n".join(map(printable, lines)), "\n".join(map(printable, report.explanation))]
    if report.capacities:
        blocks.append(text_table(capacity_rows(report), MOST_CAPACITIES))
    return "\n\n".join(filter(None, blocks))
