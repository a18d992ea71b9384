"""A solve on one screen: the outcome, the check, the capacities, and where the time went."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from esm_ext.common.tables import amount_in, number, printable, text_table
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.tags import Role
from esm_ext.reports.record import Capacities, Record, Results

MOST_CAPACITIES = 12
# A report keeps no more rows of capacities than this.
MOST_KEPT = 200
MOST_IN_A_LINE = 2
# Less than this, in the model's units, is what a barrier leaves of a zero.
NEGLIGIBLE_SHEDDING = 1e-3
PHASES = {
    "load": "loading",
    "build": "building",
    "transform": "reducing",
    "solve": "solving",
    "undo and check": "checking",
}


def by_carrier(table: pd.DataFrame) -> Capacities:
    """Add up a table of carrier, kind, unit and capacity. It may have `new` and `period` too."""
    keys, periods = ["unit", "carrier", "kind"], ["period"] * ("period" in table)
    sums = table[np.isfinite(table["capacity"])].groupby(keys + periods, sort=False).sum()
    size = sums["capacity"].abs()
    sums = sums[size > 1e-9 * size.groupby("unit").transform("max")]
    peak = sums["capacity"].groupby(keys).transform("max")
    ordered = sums.assign(rank=-peak).sort_values(["unit", "rank", *keys[1:], *periods])
    most = MOST_KEPT * (table["period"].nunique() if periods else 1)
    return list(ordered.drop(columns="rank").reset_index().head(most).to_dict("records"))


def capacities_of(problem: Problem, primal: Floats) -> Capacities:
    """From the tags alone. A framework's Handle knows more."""
    tags = problem.columns
    chosen = tags.role.isin(Role.CAPACITY)
    if not chosen.any() and tags.time.known.any():
        chosen = ~tags.time.known & tags.asset.known & ~problem.integer
    if not chosen.any():
        return []
    tags = tags.take(chosen)
    # The tags do not say in which investment periods an asset stands, so none are added up.
    has_periods = any(isinstance(time, tuple) for time in problem.columns.time.names[:1])
    carrier = tags.asset if has_periods else tags.carrier.filled(tags.asset)
    names = {"carrier": carrier, "kind": tags.family, "unit": tags.quantity}
    texts = {key: tag.texts() for key, tag in names.items()}
    return by_carrier(pd.DataFrame(texts | {"capacity": primal[chosen]}))


def facts(report: Record) -> dict[str, str]:
    """The lines that head the summary, by their titles."""
    found = {"Model": report.model, "Status": report.status.replace("_", " ")}
    if report.has_answer:
        found |= _objective(report) | {"Check": _check(report)} | _outcomes(report.results or {})
    found |= {"Time": _time(report), "Method": report.method}
    return {title: text for title, text in found.items() if text}


def _objective(report: Record) -> dict[str, str]:
    """A model that minimises its cost or maximises its profit may come out with either."""
    objective = report.objective or 0.0
    found = {"Objective": number(objective, 10)}
    if report.sense:
        cost = (objective - report.constant) * (1 if report.sense == "min" else -1)
        shown = number(abs(cost), 10)
        found = {"Cost" if cost >= 0 else "Profit": shown} | (
            {} if shown == found["Objective"] else found
        )
    if report.constant:
        existing = number(-report.constant, 10)
        found["Objective"] += f", as PyPSA subtracts {existing} for the capacity that exists"
    if report.bound is not None and report.status != "optimal":
        found["Bound"] = f"no solution has a better objective than {number(report.bound, 10)}"
    return found


def _check(report: Record) -> str:
    errors = [f"{name} {f'{size:.0e}' if size else 0}" for name, size in errors_of(report).items()]
    check = report.check
    passed = f"passed at a tolerance of {check.tolerance:.0e}" if check.tolerance else "passed"
    text = (
        f"{passed}; errors: {', '.join(errors)}" if check.passed else f"not passed: {check.failure}"
    )
    if report.violation:
        text += f"; largest violation {report.violation:.0e} in your units"
    return text


def _outcomes(results: Results) -> dict[str, str]:
    """What a modeller looks at first. The page has the rest."""
    limits = [
        f"{_labelled(row, 'name')} {amount_in(row['value'], row['unit'])} of "
        + amount_in(row["limit"], row["unit"])
        + (f", at a price of {number(row['price'])}" if row.get("price") else "")
        for row in results.get("limits", ())
    ]
    shed = [
        f"{amount_in(row['amount'], row['unit'])} of {_labelled(row, 'bus carrier')}"
        for row in results.get("shed", ())
        if row["amount"] > NEGLIGIBLE_SHEDDING
    ]
    return {
        "Limits": _first_of(limits),
        "Shed load": _first_of(shed) or "none" * ("shed" in results),
    }


def _labelled(row: dict[str, Any], key: str) -> str:
    return " ".join(str(row[name]) for name in (key, "scenario", "period") if name in row)


def _first_of(parts: list[str]) -> str:
    rest = [f"and {len(parts) - MOST_IN_A_LINE} more"] * (len(parts) > MOST_IN_A_LINE)
    return "; ".join([*parts[:MOST_IN_A_LINE], *rest])


def _time(report: Record) -> str:
    parts = [f"{phase} {seconds:.2f}" for phase, seconds in phases_of(report).items()]
    scope = "" if "build" in report.timings else ", without building the model"
    return f"{report.seconds:.2f} s{scope}" + f": {', '.join(parts)}" * bool(parts)


def phases_of(report: Record) -> dict[str, float]:
    named = {word: report.timings[key] for key, word in PHASES.items() if key in report.timings}
    return named and named | {"the rest": max(report.seconds - sum(named.values()), 0.0)}


def errors_of(report: Record) -> dict[str, float]:
    sizes = {name: getattr(report.check, name) for name in ("primal", "dual", "gap", "integrality")}
    return {name: size for name, size in sizes.items() if size is not None}


def capacity_rows(report: Record) -> list[dict[str, str]]:
    keys = ("carrier", "kind", "period", "capacity", "new", "unit")
    used = [key for key in keys if any(row.get(key) for row in report.capacities)]
    return [
        {key: number(row[key]) if key in ("capacity", "new") else str(row[key]) for key in used}
        for row in report.capacities
    ]


def summary(report: Record) -> str:
    width = max(map(len, heads := facts(report)))
    lines = [f"{title:{width}}  {text}" for title, text in heads.items()] + report.notes
    blocks = ["\n".join(map(printable, lines)), "\n".join(map(printable, report.explanation))]
    if report.capacities:
        blocks.append(text_table(capacity_rows(report), MOST_CAPACITIES))
    return "\n\n".join(filter(None, blocks))
