"""Trials: one configuration on one instance, in a process of its own, remembered for a resume."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from esm_ext.api import (
    EsmExtError,
    Problem,
    Solver,
    Task,
    Workers,
    merge,
    nest,
    require_writable,
    solve_problem,
    write_text,
)
from esm_ext_tune.identity import Identity
from esm_ext_tune.migration import migrated, migrated_space, space_of_version_1

FORMAT_VERSION = 3
SETTING = "esm_ext."
# A worker that has not come back this long after its cap is killed. It includes its start-up.
KILL_GRACE = 15.0
SHORTEST_CAP = 0.2

# Only what differs from the defaults.
Configuration = dict[str, Any]
# Each choice's values, the default first.
Space = Mapping[str, Sequence[Any]]
T = TypeVar("T")


def separate(configuration: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A configuration's solver options, and its nested settings."""
    settings: dict[str, Any] = {}
    # A plugin that is switched off comes last, and so wins over its own settings.
    for key, value in sorted(configuration.items(), key=lambda item: -len(item[0])):
        if key.startswith(SETTING):
            settings = merge(settings, nest(key.removeprefix(SETTING), value))
    return {k: v for k, v in configuration.items() if not k.startswith(SETTING)}, settings


@dataclass(frozen=True)
class Setup:
    problems: dict[str, Problem]
    solver: Solver
    settings: dict[str, Any]


@dataclass(frozen=True)
class Request:
    configuration: Configuration
    instance: str
    cap: float
    seed: int = 0

    @property
    def key(self) -> str:
        return json.dumps([self.configuration, self.instance, self.seed], sort_keys=True)

    @classmethod
    def of(cls, key: str) -> Request:
        configuration, instance, seed = json.loads(key)
        return cls(dict(configuration), str(instance), math.inf, seed)


@dataclass(frozen=True)
class Result:
    """A trial without an `objective` failed, and its `seconds` are its cap."""

    seconds: float
    objective: float | None = None
    failure: str | None = None


def run_trial(setup: Setup, request: Request) -> Result:
    options, settings = separate(request.configuration)
    solver, problem = setup.solver, setup.problems[request.instance]
    fixed = {solver.dialect.threads: 1, solver.dialect.seed: request.seed}
    solver = solver.with_options({key: value for key, value in fixed.items() if key})
    solver = solver.with_defaults(options | dict(solver.dialect.silent)).within(request.cap)
    started = time.perf_counter()
    # A replacement's times would say nothing about this solver's options.
    chosen = merge(settings, setup.settings) | {"replace_solver": False}
    try:
        outcome = solve_problem(problem, chosen, solver)
    except Exception as error:
        return Result(request.cap, failure=f"{type(error).__name__}: {error}")
    seconds, report = time.perf_counter() - started, outcome.report
    if not outcome.solution.is_optimal or seconds > request.cap:
        return Result(
            request.cap, failure="time_limit" if outcome.solution.is_optimal else report.status
        )
    if any(trial.outcome.startswith("failed the check") for trial in report.attempts):
        return Result(request.cap, failure="an answer failed the check")
    return Result(seconds, outcome.solution.objective)


# A series of trials: it yields requests, is sent their results, and returns its conclusion.
Series = Generator[Request, Result, T]


def search_of(checkpoint: Path) -> str:
    """One that names none is from when SMAC was the default. A damaged one is refused later."""
    try:
        return str(json.loads(checkpoint.read_bytes())["search"])
    except (OSError, ValueError, LookupError, TypeError):
        return "smac"


class TrialRunner:
    """Runs series of trials side by side.

    A resumed run keeps the checkpoint's `space`, and its clock goes on from where that stopped.

    Attributes
    ----------
    is_in_doubt
        Whether the checkpoint is of an earlier format, and its exact digest is not this run's.
    """

    def __init__(
        self,
        workers: Workers,
        checkpoint: Path | None,
        identity: Identity,
        space: Space,
        tick: Callable[[float], None],
    ) -> None:
        self.workers, self.checkpoint, self.tick = workers, checkpoint, tick
        self._identity, self.space, self.is_in_doubt = identity, space, False
        self.results: dict[str, Result] = {}
        self.notes: dict[str, Any] = {}
        self._zero = time.monotonic()
        if checkpoint is not None:
            require_writable(checkpoint)
            if checkpoint.exists():
                self._load(checkpoint)

    @property
    def clock(self) -> float:
        return time.monotonic() - self._zero

    def _load(self, path: Path) -> None:
        try:
            data = json.loads(path.read_bytes())
            if data["format_version"] > FORMAT_VERSION:
                raise EsmExtError(f"{path} comes from a newer esm-ext. Upgrade to resume it.")
            is_version_1 = data["format_version"] == 1
            self.space = space_of_version_1(self.space) if is_version_1 else data["space"]
            names = self._names_in(data)
            self.space = migrated_space(self.space)
            for key, result in data["trials"].items():
                stored = Request.of(key)
                name = names.get(stored.instance, stored.instance)
                now = replace(stored, configuration=migrated(stored.configuration), instance=name)
                self.results[now.key] = Result(**result)
            self.notes, self._zero = migrated(dict(data["notes"])), self._zero - data["seconds"]
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise EsmExtError(
                f"{path} is not a tuning checkpoint. Name another file; this one is untouched."
            ) from error

    def _names_in(self, data: dict[str, Any]) -> dict[str, str]:
        """Find out whose the checkpoint is, and what its instances are called now."""
        if (version := data["format_version"]) < 3:
            more = [self.space] if version == 1 else []
            self.is_in_doubt = data["fingerprint"] != self._identity.exact_digest(*more)
            return {}
        if (names := self._identity.names_for(data)) is None:
            raise self.refusal()
        return names

    def refusal(self) -> EsmExtError:
        return EsmExtError(
            f"{self.checkpoint} belongs to other models or settings. Name another file, or delete "
            "this one to start again."
        )

    def save(self) -> None:
        if self.checkpoint is not None:
            header = {"format_version": FORMAT_VERSION, **self._identity.header}
            # Of an error only its type, as a solver's words may hold a licence's key or server.
            trials = {
                key: asdict(result) | {"failure": result.failure and result.failure.split(": ")[0]}
                for key, result in self.results.items()
            }
            body = {
                "seconds": self.clock,
                "space": self.space,
                "notes": self.notes,
                "trials": trials,
            }
            write_text(self.checkpoint, json.dumps(header | body))

    def known(self, request: Request) -> Result | None:
        """An earlier result for this request, unless it ran out of less time than it now has."""
        result = self.results.get(request.key)
        if result is None or (result.failure == "time_limit" and result.seconds < request.cap):
            return None
        return result

    def run(self, supply: Iterator[Series[T]], until: float) -> Iterator[T]:
        """Yield the conclusions of the series that end before the clock shows `until`."""
        exhausted = False
        while True:
            sent: Result | None = None
            if not exhausted and self.workers.has_room:
                series = next(supply, None)
                exhausted = series is None
            elif self.workers.pending:
                series, sent = self._collect(self.workers.wait())
            else:
                return
            if series is not None:
                try:
                    self._advance(series, sent, until)
                except StopIteration as finished:
                    yield finished.value

    def repeat(self, requests: Iterable[Request]) -> Iterator[tuple[Request, Result]]:
        """Run trials, known or not, and remember none. One that loses its worker is left out."""
        for request in requests:
            self.workers.submit(Task(request, run_trial, (request,), request.cap + KILL_GRACE))
        while self.workers.pending:
            if not (task := self.workers.wait()).failure:
                yield task.tag, task.result

    def _advance(self, series: Series[Any], sent: Result | None, until: float) -> None:
        request = next(series) if sent is None else series.send(sent)
        while result := self.known(request):
            request = series.send(result)
        if (left := until - self.clock) > 0:
            shortened = Request(
                request.configuration, request.instance, min(request.cap, left), request.seed
            )
            limit = shortened.cap + KILL_GRACE
            self.workers.submit(Task((series, request), run_trial, (shortened,), limit))

    def _collect(self, task: Task) -> tuple[Series[Any] | None, Result | None]:
        series, request = task.tag
        result = Result(request.cap, failure=task.failure) if task.failure else task.result
        self.results[request.key] = result
        self.save()
        self.tick(self.clock)
        # A trial that the end of its phase cut short says nothing, and ends its series.
        return (series, result) if self.known(request) else (None, None)


def is_right(result: Result, reference: float | None, tolerance: float) -> bool:
    """Whether a trial finished with the objective that the default configuration found."""
    if result.objective is None:
        return False
    return reference is None or math.isclose(
        result.objective, reference, rel_tol=tolerance, abs_tol=1e-12
    )
