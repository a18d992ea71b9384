"""Where a solve's log goes: the same console and file as the solver's own."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from esm_ext.common.tables import printable

logger = logging.getLogger("esm_ext")
# esm-ext's own lines also go here, where a command can show some without the solver's log.
PROGRESS = logging.getLogger("esm_ext.progress")


@dataclass(frozen=True)
class Log:
    """`reports_progress` is set for the user's own solve, and not for those within it."""

    console: bool = False
    file: Path | None = None
    sink: Callable[[str], None] | None = None
    reports_progress: bool = False

    @classmethod
    def of_highs(cls, options: Mapping[str, Any], file: str | Path | None) -> Log:
        """The log that HiGHS would write with these options."""
        flag, console = (
            str(options.get(name, True)).lower() not in ("false", "off", "0")
            for name in ("output_flag", "log_to_console")
        )
        file = file or options.get("log_file")
        return cls(flag and console, Path(file) if flag and file else None, reports_progress=True)

    def __bool__(self) -> bool:
        return self.console or self.file is not None or self.sink is not None

    def start(self) -> None:
        """Empty the file."""
        self.started(anew=True)

    def started(self, *, anew: bool = False) -> Log:
        """Without its file if that cannot be written, which stops no default solve either."""
        try:
            if self.file is not None:
                self.file.open("w" if anew else "a").close()
        except OSError as error:
            logger.warning("esm-ext cannot write the log %s: %s.", self.file, error.strerror)
            return replace(self, file=None)
        return self

    def line(self, message: str) -> None:
        if self.reports_progress:
            PROGRESS.debug(printable(message))
        self.write(printable(message) + "\n")

    def write(self, text: str) -> None:
        """A full disk or a closed console loses the text, and not the solve."""
        if self.console:
            with contextlib.suppress(OSError, ValueError):
                print(text, end="", flush=True)
        if self.sink is not None and text.strip():
            self.sink(text.rstrip())
        if self.file is not None:
            with contextlib.suppress(OSError), self.file.open("a", encoding="utf-8") as file:
                file.write(text)
