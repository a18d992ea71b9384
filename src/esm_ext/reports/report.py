"""The Report: what each step did or why it skipped, and where the time went."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from esm_ext.common.errors import EsmExtError
from esm_ext.common.files import write_text
from esm_ext.common.tables import Rows, cell, printable, text_table
from esm_ext.problems.check import Check
from esm_ext.problems.problem import Size
from esm_ext.reports import page
from esm_ext.reports.summary import Capacities, summary

FORMAT_VERSION = 1


@dataclass
class Step:
    """One plugin's part in a solve."""

    plugin: str
    applied: bool
    reason: str
    seconds: float
    before: Size
    after: Size
    details: dict[str, Any] = field(default_factory=dict)


@dataclass
class Trial:
    """One answer that an attempt gave, or how it ended without one."""

    plugin: str
    method: str
    outcome: str
    seconds: float


@dataclass
class Report:
    """The record of one solve.

    Attributes
    ----------
    method
        What produced the answer that was returned.
    nonzero_share
        The share of variables that are not zero in that answer.
    timings
        Seconds by phase: read, transform, solve, undo and check, write.
    capacities
        Rows of `carrier`, `kind`, `unit` and `capacity`; for PyPSA also how much is `new`.
    explanation
        Why there is no optimum, in sentences, if ``esm-ext solve`` found out.
    violation
        The most by which the answer misses a constraint or a bound, in the model's own units.
    """

    status: str = "unknown"
    objective: float | None = None
    seconds: float = 0.0
    check: Check = field(default_factory=lambda: Check(False))
    steps: list[Step] = field(default_factory=list)
    attempts: list[Trial] = field(default_factory=list)
    solver: str = ""
    method: str = ""
    vertex: bool = False
    nonzero_share: float | None = None
    bound: float | None = None
    timings: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    capacities: Capacities = field(default_factory=list)
    explanation: list[str] = field(default_factory=list)
    violation: float | None = None

    @property
    def has_answer(self) -> bool:
        """Whether the solve left values, optimal or not."""
        return self.objective is not None and math.isfinite(self.objective)

    def step(self, plugin: str) -> Step:
        """The last step of a plugin."""
        for step in reversed(self.steps):
            if step.plugin == plugin:
                return step
        raise KeyError(f"Plugin {plugin!r} took no part in this solve.")

    def add_time(self, phase: str, seconds: float) -> None:
        self.timings[phase] = self.timings.get(phase, 0.0) + seconds
        self.seconds += seconds

    def to_dict(self) -> dict[str, Any]:
        """The report as strict JSON data: NaN and infinity become None."""
        return {"format_version": FORMAT_VERSION, **_plain(asdict(self))}

    def save(self, path: str | Path) -> None:
        """Write a web page if the name ends in ``.html``, and otherwise JSON."""
        if Path(path).suffix.lower() in (".html", ".htm"):
            write_text(path, page.document(self))
        else:
            write_text(path, json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> Report:
        """Open a report that :meth:`save` wrote as JSON."""
        try:
            data = json.loads(Path(path).read_bytes())
            if (version := data.pop("format_version")) > FORMAT_VERSION:
                raise EsmExtError(f"{path} is a report of format {version}. Upgrade esm-ext.")
            data["check"] = Check(**data["check"])
            data["attempts"] = [Trial(**trial) for trial in data["attempts"]]
            data["steps"] = [
                Step(**step | {side: Size(**step[side]) for side in ("before", "after")})
                for step in data["steps"]
            ]
            return cls(**{each.name: data[each.name] for each in fields(cls) if each.name in data})
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise EsmExtError(f"{path} is not an esm-ext report: {error}.") from error

    def headline(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        verdict = "check passed" if self.check.passed else f"not passed: {self.check.failure}"
        return printable(f"esm-ext: {self.status}{objective}, {self.seconds:.2f} s, {verdict}")

    def summary(self) -> str:
        """One screen: the status, cost and check, the capacities, and where the time went."""
        return summary(self)

    def tables(self) -> list[tuple[str, Rows]]:
        """Every step and attempt, as titles and rows."""
        share = None if self.nonzero_share is None else f"{self.nonzero_share:.1%}"
        answer = {"solver": self.solver, "method": self.method, "vertex": self.vertex}
        errors = {name: getattr(self.check, name) for name in ("primal", "dual", "gap")}
        tables: list[tuple[str, Rows]] = [
            ("Answer", [{**answer, "non-zero": share, **errors, "violation": self.violation}]),
            ("Steps", [_step_row(step) for step in self.steps]),
            ("Attempts", [asdict(trial) for trial in self.attempts]),
        ]
        for step in self.steps:
            listed = {k: v for k, v in step.details.items() if isinstance(v, list)}
            if single := {k: v for k, v in step.details.items() if k not in listed}:
                tables.append((step.plugin, [single]))
            for name, items in listed.items():
                rows = [item if isinstance(item, dict) else {name: item} for item in items]
                tables.append((f"{step.plugin}: {name}", rows))
        tables.append(("Seconds", [self.timings]))
        return [(title, rows) for title, rows in tables if rows and rows[0]]

    def __str__(self) -> str:
        tables = [f"{printable(title)}\n{text_table(rows)}" for title, rows in self.tables()]
        return "\n\n".join([self.headline(), *map(printable, self.notes), *tables])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return page.fragment(self)


def _step_row(step: Step) -> dict[str, Any]:
    row: dict[str, Any] = {
        "plugin": step.plugin,
        "applied": step.applied,
        "seconds": round(step.seconds, 3),
    }
    changes = [
        f"{name} {cell(before)} to {cell(after)}"
        for (name, before), after in zip(
            asdict(step.before).items(), asdict(step.after).values(), strict=True
        )
        if before != after
    ]
    return row | {"reason": "; ".join([step.reason, *changes])}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
