"""The Solver: the user's choice of solver and options, and the limits of one solve."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from esm_ext.common.resources import available_cores
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution, Status
from esm_ext.solvers import dialects
from esm_ext.solvers.board import Board
from esm_ext.solvers.dialects import DIALECTS, Dialect, Method
from esm_ext.solvers.highs import HighsSession, was_misled
from esm_ext.solvers.highs_versions import takes
from esm_ext.solvers.log import Log
from esm_ext.solvers.log_units import CONVERTIBLE
from esm_ext.solvers.pace import Pace
from esm_ext.solvers.translation import for_highs

if TYPE_CHECKING:
    from esm_ext.solvers.rival import Rival

# A barrier that has a budget of work stops after this many iterations.
BARRIER_ITERATIONS = 500


@dataclass(frozen=True)
class Solver:
    """Solves Problems with the user's options, before a shared deadline.

    Attributes
    ----------
    deadline
        When time runs out, on the clock of ``time.monotonic``.
    stop
        Set when this work is no longer needed. Long loops should watch :attr:`ended`.
    passthrough
        Further arguments of ``linopy.Model.solve``, for solvers other than HiGHS.
    objective_scale
        Divide an objective value by this to show it in the user's units.
    rival
        The stock solve that runs beside an attempt with a `guard`.
    board
        Where an attempt on a MILP shares its designs and bounds.
    pace
        Long work calls this often. It waits while that work is over its share of the cores.
    most_pivots
        A budget of work for each run of simplex or crossover. It limits a barrier too.
    """

    name: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)
    log: Log = field(default_factory=Log)
    deadline: float = math.inf
    stop: threading.Event = field(default_factory=threading.Event)
    passthrough: Mapping[str, Any] = field(default_factory=dict)
    objective_scale: float = 1.0
    rival: Rival | None = None
    board: Board = field(default_factory=Board)
    pace: Pace = field(default_factory=Pace)
    most_pivots: int | None = None

    @property
    def dialect(self) -> Dialect:
        return DIALECTS.get(self.name, Dialect())

    @property
    def takes_a_scaled_objective(self) -> bool:
        """If not, its log, or options that esm-ext does not know, would be in the wrong units."""
        return self.name in CONVERTIBLE

    @property
    def whole_log(self) -> Log:
        """With the file that the solver's own options name, if there is no other."""
        named = [self.options[key] for key in dialects.find(self.options, self.dialect.log_file)]
        return replace(self.log, file=self.log.file or next(map(Path, filter(None, named)), None))

    @property
    def remaining(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def ended(self) -> Status | None:
        """Why no more work should start, if that is so."""
        if self.stop.is_set():
            return Status.INTERRUPTED
        return None if self.remaining else Status.TIME_LIMIT

    @property
    def cores(self) -> int:
        """How many cores the user lets this solve take."""
        threads = int(dialects.number(self.options, self.dialect.threads) or 0)
        return min(threads, available_cores()) if threads > 0 else available_cores()

    @property
    def pinned(self) -> dict[str, Any]:
        """The user's own choices of algorithm and crossover."""
        keys = dialects.find(self.options, self.dialect.algorithm, self.dialect.crossover)
        return {key: self.options[key] for key in keys if self.options[key] != "choose"}

    def takes_barrier(self, problem: Problem) -> bool:
        """Whether the user's options leave the last word on this Problem to a barrier."""
        is_lp = not problem.is_mip or self.dialect.relaxes(self.options)
        return is_lp and self.dialect.is_barrier(self.options)

    def accepts(self, option: str, value: Any) -> bool:
        """False if the installed HiGHS lacks it. Other solvers are not asked."""
        return self.name != "highs" or takes(option, value)

    def replace(self, **changes: Any) -> Solver:
        return replace(self, **changes)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the name and the options; clocks, logs and events stay here."""
        return Solver, (self.name, self.timed_options())

    def started(self) -> Solver:
        """Start the clock of the user's time limit."""
        limit = dialects.number(self.options, self.dialect.time_limit)
        return self if limit is None else self.within(limit)

    def within(self, seconds: float) -> Solver:
        return self.replace(deadline=min(self.deadline, time.monotonic() + seconds))

    def unlimited(self) -> Solver:
        return self.without(self.dialect.time_limit).replace(deadline=math.inf)

    def quiet(self) -> Solver:
        return self.replace(log=Log())

    def with_defaults(self, defaults: Mapping[str, Any]) -> Solver:
        """Add options, except where the user has set them."""
        added = {k: v for k, v in defaults.items() if not dialects.find(self.options, k)}
        return self.replace(options={**added, **self.options})

    def with_options(self, overrides: Mapping[str, Any]) -> Solver:
        return self.without(*overrides).with_defaults(overrides)

    def without(self, *names: str | None) -> Solver:
        dropped = dialects.find(self.options, *names)
        return self.replace(options={k: v for k, v in self.options.items() if k not in dropped})

    def timed_options(self) -> dict[str, Any]:
        """The options, with the time limit set to what is left."""
        if math.isinf(self.deadline) or self.dialect.time_limit is None:
            return dict(self.options)
        return dict(self.with_options({self.dialect.time_limit: self.remaining}).options)

    def work_limits(self) -> dict[str, Any]:
        """The options that hold a run to its budget of work. The user's own limits stand."""
        if self.most_pivots is None:
            return {}
        dialect = self.dialect
        limits = {
            dialect.pivot_limit: self.most_pivots,
            dialect.iteration_limit: BARRIER_ITERATIONS,
        }
        return {k: most for k, most in limits.items() if k and not dialects.find(self.options, k)}

    def scaled(self, objective_scale: float) -> Solver:
        """Convert the options that are in the objective's units."""
        keys = dialects.find(self.options, *self.dialect.objective_values)
        scaled = self.with_options({k: float(self.options[k]) * objective_scale for k in keys})
        return scaled.replace(objective_scale=self.objective_scale * objective_scale)

    def as_highs(self, problem: Problem) -> Solver:
        """HiGHS, with those of the options that mean something to it."""
        if self.name == "highs":
            return self
        options = for_highs(self.name, self.options, is_mip=problem.is_mip)
        return self.replace(name="highs", options=options, log=self.whole_log, passthrough={})

    def warm(self) -> Solver:
        """HiGHS set up for simplex from a given basis."""
        # Steepest-edge weights for that basis would cost one solve for each row; Devex's are free.
        highs = self if self.name == "highs" else self.replace(name="highs", options={})
        options = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
        return highs.without("solver", "run_crossover").with_defaults(options)

    def session(self, problem: Problem) -> HighsSession:
        """Load a Problem into HiGHS, for solves that start warm from one another."""
        return HighsSession(problem, self if self.name == "highs" else self.replace(options={}))

    def solve(
        self, problem: Problem, method: Method | None = None, start: Floats | None = None
    ) -> Solution:
        """Solve once. `start` is a feasible point of a MILP, which HiGHS takes as its first."""
        method = method or Method()
        solver = self.using(method, problem)
        if self.name != "highs":
            from esm_ext.solvers.through_linopy import solve_through_linopy

            return solve_through_linopy(problem, solver)
        session = solver.session(problem)
        if start is not None:
            session.set_start(start)
        found = session.run(stall_factor=method.stall_factor)
        if start is not None and was_misled(problem, found):
            return self.solve(problem, method)
        return session.refactorised(found) if method.tight else found

    def using(self, method: Method, problem: Problem) -> Solver:
        """With the options that a Method asks for."""
        dialect = self.dialect
        kept = self.without(dialect.algorithm, dialect.crossover)
        if problem.is_mip:
            method = Method(tight=method.tight, repairs=method.repairs)
        if method.repairs:
            return kept.with_options(dialect.method_options(method))
        return kept.with_options(self.pinned).with_defaults(dialect.method_options(method))
