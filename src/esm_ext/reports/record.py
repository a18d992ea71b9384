"""What a report holds: what each step did or why it skipped, and where the time went."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

from esm_ext.common.tables import Rows, cell
from esm_ext.problems.check import Check
from esm_ext.problems.problem import Size

Capacities = list[dict[str, Any]]
Results = dict[str, list[dict[str, Any]]]


@dataclass
class Step:
    """One plugin's part in a solve. It is not `applied` if the default solve answered first."""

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
class Record:
    """The record of one solve.

    Attributes
    ----------
    method
        What produced the answer that was returned.
    nonzero_share
        The fraction of variables that are not zero in that answer.
    timings
        Seconds by phase: read, transform, solve, undo and check, write. ``esm-ext solve`` adds
        load and build, which are the framework's.
    capacities
        Rows of `carrier`, `kind`, `unit` and `capacity`; for PyPSA also how much is `new`.
    explanation
        Why there is no optimum, in sentences, if ``esm-ext solve`` found out.
    violation
        The most by which the answer misses a constraint or a bound, in the model's own units.
    constant
        What PyPSA has added to the objective: minus the capital cost of existing capacity.
    results
        Tables of `costs`, `energy`, `prices`, `limits` and `shed` load. None unless the report was
        asked for with its PyPSA network or Calliope model.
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
    model: str = ""
    date: str = ""
    sense: str = ""
    constant: float = 0.0
    versions: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    results: Results | None = None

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

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.add_time(phase, time.perf_counter() - started)

    def tables(self) -> list[tuple[str, Rows]]:
        """Every step and attempt, as titles and rows."""
        fraction = None if self.nonzero_share is None else f"{self.nonzero_share:.1%}"
        answer = {"solver": self.solver, "method": self.method, "vertex": self.vertex}
        errors = {name: getattr(self.check, name) for name in ("primal", "dual", "gap")}
        tables: list[tuple[str, Rows]] = [
            ("Answer", [{**answer, "non-zero": fraction, **errors, "violation": self.violation}]),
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
