"""A configuration in one run: what a solver's interface is handed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from esm_ext.solvers import dialects
from esm_ext.solvers.config import SolverConfig
from esm_ext.solvers.logs.log import Log
from esm_ext.solvers.run_control import RunControl


@dataclass(frozen=True)
class SolverRun(RunControl, SolverConfig):
    """Where the two meet: in the options for the time limit and for the log."""

    @property
    def whole_log(self) -> Log:
        """With the file that the solver's own options name, if there is no other."""
        named = [self.options[key] for key in dialects.find(self.options, self.dialect.log_file)]
        return replace(self.log, file=self.log.file or next(map(Path, filter(None, named)), None))

    def started(self) -> Self:
        """Start the clock of the user's time limit."""
        limit = dialects.number(self.options, self.dialect.time_limit)
        return self if limit is None else self.within(limit)

    def unlimited(self) -> Self:
        return self.without(self.dialect.time_limit).replace(deadline=math.inf)

    def timed_options(self) -> dict[str, Any]:
        """The options, with the time limit set to what is left."""
        if math.isinf(self.deadline) or self.dialect.time_limit is None:
            return dict(self.options)
        return dict(self.with_options({self.dialect.time_limit: self.remaining}).options)
