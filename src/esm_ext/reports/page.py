"""A Report as a self-contained web page, for a file or a notebook. Names stay text."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import Any

from esm_ext.common.tables import NOT_MATH, Rows, cell, html_table, number, printable
from esm_ext.reports import charts
from esm_ext.reports.record import Record
from esm_ext.reports.summary import errors_of, facts, phases_of

MOST_BARS, MOST_CHARTS = 25, 3
SMALLEST_GAP = 1e-12
STYLE = """
.esm-ext {font: 15px/1.5 system-ui, sans-serif; max-width: 56em; margin: 1em auto; padding: 0 1em}
.esm-ext h2 {font-size: 1.15em; margin: 1.6em 0 .4em; border-bottom: 1px solid #8884}
.esm-ext h3 {font-size: 1em; margin: 1em 0 0}
.esm-ext dl {display: grid; grid-template-columns: 6em minmax(0, 1fr); gap: .1em 1em}
.esm-ext dt {font-weight: 600; float: none; width: auto}
.esm-ext dd {margin: 0; float: none; width: auto}
.esm-ext svg {max-width: 100%; height: auto; display: block; margin: .8em 0}
.esm-ext table {border-collapse: collapse; font-size: .9em; margin: .4em 0 1em}
.esm-ext table {display: block; max-width: 100%; overflow-x: auto}
.esm-ext td, .esm-ext th {padding: .2em .7em; border-bottom: 1px solid #8884; vertical-align: top}
.esm-ext p, .esm-ext td, .esm-ext dd {overflow-wrap: break-word}
.esm-ext summary {cursor: pointer}
"""


def _tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(printable(text))}</{name}>"


def document(report: Record) -> str:
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{_tag('title', f'esm-ext: {report.model or report.status}')}</head>\n"
        f"<body>{fragment(report)}</body></html>\n"
    )


def fragment(report: Record) -> str:
    tables, results = dict(report.tables()), report.results or {}
    steps = tables.pop("Steps", None)
    details = "".join(_tag("b", title) + html_table(rows) for title, rows in tables.items())
    sections = {
        "Why": "".join(_tag("p", sentence) for sentence in report.explanation),
        "Capacities": _capacities(report),
        "Costs": _costs(results.get("costs", [])),
        "Energy": _energy(results.get("energy", [])),
        "Prices": _table("What the load pays on average, for each unit.", results.get("prices")),
        "Limits": _table("A price is what one more unit would save.", results.get("limits")),
        "Shed load": _table("The load that was not served.", results.get("shed")),
        "Convergence": _convergence(report),
        "Where the time went": _time(report),
        "Steps": (html_table(steps) if steps else "")
        + f"<details><summary>All details</summary>{details}</details>",
        "How it was run": _listed(_provenance(report)),
    }
    body = [
        _tag("h1", "esm-ext report"),
        _listed(facts(report)),
        *(_tag("p", n) for n in report.notes),
    ]
    body += [_tag("h2", title) + content for title, content in sections.items() if content]
    return f'<style>{STYLE}</style><div class="esm-ext {NOT_MATH}">{"".join(body)}</div>'


def _listed(texts: Mapping[str, str]) -> str:
    pairs = "".join(_tag("dt", title) + _tag("dd", text) for title, text in texts.items() if text)
    return pairs and f"<dl>{pairs}</dl>"


def _provenance(report: Record) -> dict[str, str]:
    return {
        "Date": report.date,
        "Solver": report.solver,
        "Options": cell(report.options),
        "Settings": cell(report.settings),
        "Versions": ", ".join(f"{name} {version}" for name, version in report.versions.items()),
    }


def _table(caption: str, rows: Rows | None) -> str:
    if not rows:
        return ""
    shown = [{k: number(v) if isinstance(v, float) else v for k, v in r.items()} for r in rows]
    return _tag("p", caption) + html_table(shown)


def _grouped(rows: Rows, *keys: str) -> dict[str, list[Mapping[str, Any]]]:
    """By these labels, and by period and scenario, in the order of their first rows."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        labels = (cell(str(row[key])) for key in (*keys, "period", "scenario") if key in row)
        groups.setdefault(", ".join(labels), []).append(row)
    return groups


def _bars(title: str, rows: Sequence[tuple[str, float, float]], unit: str) -> str:
    rest = f"{len(rows) - MOST_BARS:,} smaller ones are left out."
    return charts.bars(title, rows[:MOST_BARS], unit) + _tag("p", rest) * (len(rows) > MOST_BARS)


def _charts(caption: str, drawn: Mapping[str, str]) -> str:
    """All but the first few are folded away."""
    parts = [(_tag("h3", title) if title else "") + chart for title, chart in drawn.items()]
    folded = f"<details><summary>{len(parts) - MOST_CHARTS} more</summary>"
    rest = f"{folded}{''.join(parts[MOST_CHARTS:])}</details>" * (len(parts) > MOST_CHARTS)
    return _tag("p", caption) + "".join(parts[:MOST_CHARTS]) + rest if parts else ""


def _costs(rows: Rows) -> str:
    drawn = {
        title: _bars(
            f"Costs {title}",
            [(r["carrier"], r["capital"] + r["operating"], r["operating"]) for r in own],
            "",
        )
        for title, own in _grouped(rows, "cost class").items()
    }
    caption = "By carrier, with existing assets. The pale part is capital, the dark one operation."
    return _charts(caption, drawn)


def _energy(rows: Rows) -> str:
    drawn = {
        title: _bars(
            f"Energy of {title}",
            [(r["carrier"], r["amount"], r["amount"]) for r in _largest_first(own)],
            own[0]["unit"] or "",
        )
        for title, own in _grouped(rows, "bus carrier").items()
    }
    return _charts("What each carrier supplies (dark) or takes (pale) over the whole time.", drawn)


def _largest_first(rows: Rows) -> Rows:
    return sorted(rows, key=lambda row: -abs(row["amount"]))


def _capacities(report: Record) -> str:
    drawn, dark = [], "new" if any("new" in row for row in report.capacities) else "capacity"
    for title, members in _grouped(report.capacities, "unit").items():
        unit = members[0]["unit"]
        rows = [
            (
                f"{row['carrier']} ({row['kind']})",
                row["capacity"],
                row[dark],
            )
            for row in members
        ]
        heading = _tag("h3", title) if "period" in members[0] else ""
        drawn.append(heading + _bars(f"Capacities in {unit or 'your units'}", rows, unit))
    if dark == "new":
        drawn.insert(0, _tag("p", "By carrier. The dark part is newly built."))
    return "".join(drawn)


def _convergence(report: Record) -> str:
    entries = [entry for step in report.steps for entry in step.details.get("progress", ())]
    points = [
        (entry["seconds"], abs(cost - bound) / (max(abs(cost), abs(bound)) or 1.0))
        for entry in entries
        if (cost := entry.get("design", entry.get("objective"))) is not None
        and (bound := entry.get("bound")) is not None
    ]
    if len(points) > 1:
        title = "The gap between the objective and its bound, as a fraction of the objective"
        points = [(seconds, max(gap, SMALLEST_GAP)) for seconds, gap in sorted(points)]
        end = max(report.timings.get("solve", 0.0), points[-1][0])
        caption = f"{title}. The time before and after the line went into setting up and finishing."
        return _tag("p", caption) + charts.falling(title, points, "seconds of solving", end)
    if not (errors := errors_of(report)):
        return ""
    title = "This method reports no progress. The check finds its answer right to these digits"
    digits = [(name, d := charts.digits(size), d) for name, size in errors.items()]
    return _tag("p", f"{title}:") + charts.bars(title, digits, "digits")


def _time(report: Record) -> str:
    rows = [(phase, s := round(seconds, 2), s) for phase, seconds in phases_of(report).items()]
    return charts.bars("Seconds by phase", rows, "s") if rows else ""
