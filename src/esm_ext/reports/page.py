"""A Report as a self-contained web page, for a file or a notebook. Names stay text."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import jinja2

from esm_ext.common.tables import NOT_MATH, Rows, cell, html_table, number, printable
from esm_ext.reports.record import Record
from esm_ext.reports.summary import errors_of, facts, phases_of

SMALLEST_GAP, SMALLEST_ERROR = 1e-12, 1e-16
# A name, a value, and how much of that is drawn dark.
Bar = tuple[str, float, float]


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("esm_ext.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # What a macro gives is markup, a subclass of str.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.globals.update(NOT_MATH=NOT_MATH, cell=cell, html_table=html_table, number=number)
    return templates


def rendered(template: str, report: Record) -> str:
    results = report.results or {}
    flows = sorted(results.get("energy", []), key=lambda row: -abs(row["amount"]))
    digits = {
        name: math.floor(-math.log10(min(max(error, SMALLEST_ERROR), 1)))
        for name, error in errors_of(report).items()
    }
    page = _templates().get_template(template)
    return page.render(
        report=report,
        results=results,
        facts=facts(report),
        capacities=_charts(report.capacities, "unit", _capacity),
        costs=_charts(results.get("costs", []), "cost class", _cost),
        energy=_charts(flows, "bus carrier", lambda r: (r["carrier"], r["amount"], r["amount"])),
        gaps=_gaps(report),
        digits=[(name, count, count) for name, count in digits.items()],
        phases=[(name, round(seconds, 2), seconds) for name, seconds in phases_of(report).items()],
    )


def _charts(
    rows: Rows, key: str, bar: Callable[[Mapping[str, Any]], Bar]
) -> dict[str, tuple[list[Bar], str]]:
    """The bars and the unit for each label under `key`, and for each period and scenario."""
    charts: dict[str, tuple[list[Bar], str]] = {}
    for row in rows:
        title = ", ".join(str(row[name]) for name in (key, "period", "scenario") if name in row)
        charts.setdefault(title, ([], row.get("unit") or ""))[0].append(bar(row))
    return charts


def _capacity(row: Mapping[str, Any]) -> Bar:
    return f"{row['carrier']} ({row['kind']})", row["capacity"], row.get("new", row["capacity"])


def _cost(row: Mapping[str, Any]) -> Bar:
    return row["carrier"], row["capital"] + row["operating"], row["operating"]


def _gaps(report: Record) -> list[tuple[float, float]]:
    """The seconds, and the relative gap as a power of ten."""
    gaps = (
        (entry["seconds"], abs(cost - bound) / (max(abs(cost), abs(bound)) or 1.0))
        for step in report.steps
        for entry in step.details.get("progress", ())
        if (cost := entry.get("design", entry.get("objective"))) is not None
        and (bound := entry.get("bound")) is not None
    )
    return sorted(
        (at, math.log10(max(gap, SMALLEST_GAP))) for at, gap in gaps if math.isfinite(gap)
    )
