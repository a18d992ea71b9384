"""The Report: a solve's record as text, as a page and as JSON."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from esm_ext.common.errors import EsmExtError
from esm_ext.common.files import write_text
from esm_ext.common.tables import printable, text_table
from esm_ext.reports.migration import migrated_report
from esm_ext.reports.record import Record
from esm_ext.reports.summary import summary

FORMAT_VERSION = 2


@dataclass(repr=False)
class Report(Record):
    """The record of one solve, with the ways to show, save and open it."""

    def to_dict(self) -> dict[str, Any]:
        """The report as strict JSON data: NaN and infinity become None."""
        return {"format_version": FORMAT_VERSION, **_plain(asdict(self))}

    def save(self, path: str | Path) -> None:
        """Write a web page if the name ends in ``.html``, and otherwise JSON."""
        if Path(path).suffix.lower() in (".html", ".htm"):
            write_text(path, self._page("document.html"))
        else:
            write_text(path, json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> Report:
        """Open a report that :meth:`save` wrote as JSON."""
        try:
            data = json.loads(Path(path).read_bytes())
            if (version := data.pop("format_version")) > FORMAT_VERSION:
                raise EsmExtError(f"{path} is a report of format {version}. Upgrade esm-ext.")
            data = migrated_report(data) if version == 1 else data
            # JSON has null in the place of a number that is not finite.
            for size in (step[side] for step in data["steps"] for side in ("before", "after")):
                size["range"] = size["range"] or math.inf
            given = {name: value for name, value in data.items() if value is not None}
            return TypeAdapter(cls).validate_python(given)
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"]))
            raise EsmExtError(f"{path} is not an esm-ext report: see its {place!r}.") from error
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise EsmExtError(f"{path} is not an esm-ext report: {error}.") from error

    def headline(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        verdict = "check passed" if self.check.passed else f"not passed: {self.check.failure}"
        return printable(f"esm-ext: {self.status}{objective}, {self.seconds:.2f} s, {verdict}")

    def summary(self) -> str:
        """One screen: the status, cost and check, the capacities, and where the time went."""
        return summary(self)

    def __str__(self) -> str:
        tables = [f"{printable(title)}\n{text_table(rows)}" for title, rows in self.tables()]
        return "\n\n".join([self.headline(), *map(printable, self.notes), *tables])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._page("report.html")

    def _page(self, template: str) -> str:
        from esm_ext.reports.page import rendered

        return rendered(template, self)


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
