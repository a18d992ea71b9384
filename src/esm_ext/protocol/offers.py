"""What plugins hand to the pipeline: descriptions, transformations and plans."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Protocol, Self

from pydantic import BaseModel, ConfigDict

from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.solvers.solver import Solver


class PluginSettings(BaseModel):
    """Base class for a plugin's settings: immutable, and strict about unknown names."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @property
    def wants_interior(self) -> bool:
        """Whether they ask for a barrier's own point, which the check judges as a whole."""
        return False

    @property
    def wants_vertex(self) -> bool:
        """Whether they ask for a basic solution, whatever the solver's options say."""
        return False

    @property
    def names_a_method(self) -> bool:
        """Whether they ask for a certain method, which simplex from a basis must not forestall."""
        return False

    def uses_barrier(self, solver: Solver) -> bool:
        """Whether this plugin gives large LPs to esm-ext's barrier, with this solver."""
        return False

    def with_barrier_at_any_size(self) -> Self:
        """These settings, for a caller that has seen simplex take long on a small LP."""
        return self


class Stage(IntEnum):
    """When a transformation runs. Within a stage, plugins run in the order of their names."""

    RESTATE = 10
    REDUCE = 20
    SCALE = 30


class Rank(IntEnum):
    """The order in which the attempts of all plugins start. Any other number fits in between."""

    # What the user has asked for by name.
    TWO_STAGE = 5
    NAMED_METHOD = 10
    # LPs and QPs.
    LAST_BASIS = 11
    SMALL_QP = 12
    INDEPENDENT_PARTS = 15
    COARSE_START = 18
    SCREENING = 19
    BARRIER = 20
    # MILPs. With few build decisions, the budget cut often has a proof before others have a design.
    BUDGET_CUT_OF_FEW = 21
    EARLY_DESIGN = 25
    BUDGET_CUT_OF_MANY = 30
    # The solver's own method for this Problem, other plugins, and what follows a failed check.
    SOLVER_METHOD = 40
    DEFAULT = 50
    REPAIR = 60


@dataclass(frozen=True)
class PluginInfo:
    """A plugin's description of itself.

    Attributes
    ----------
    default
        Whether it is on when the user lists no plugins.
    shortcuts
        Names of its settings that may also stand directly under ``esm_ext``.
    keeps_alternatives
        Whether its transformation keeps every feasible value of the observed columns, each at
        its cost. Only then do drivers such as MGA use it.
    quadratic
        Whether it can handle ``Problem.quadratic``. If not, it is left out for a QP.
    splits_scenarios
        Whether it solves a stochastic model one scenario at a time.
    """

    summary: str
    settings: type[PluginSettings] = PluginSettings
    default: bool = False
    stage: Stage = Stage.REDUCE
    shortcuts: tuple[str, ...] = ()
    keeps_alternatives: bool = False
    quadratic: bool = False
    splits_scenarios: bool = False


@dataclass(frozen=True)
class Skipped:
    """A plugin's reason for leaving a Problem alone."""

    reason: str


class Undo(Protocol):
    """The record from which a transformation maps a Solution back."""

    def restore(self, solution: Solution) -> Solution:
        """Restore primal values, duals and reduced costs, each only where it is not None."""


@dataclass(frozen=True)
class Transformed:
    """A transformation's result.

    Attributes
    ----------
    undo
        None if the Problem has the same rows and columns, in the same units.
    details
        For the report: numbers, text, and tables as lists of dicts.
    objective_scale
        The new objective divided by the old one.
    changes_problem
        Set when the user asked for a different problem. Columns must stay as they are and rows
        may only be appended. The check and the last fallback then use the new Problem.
    row_scale, column_scale
        Each new row or column divided by the old one, where they stay and their units change.
    """

    problem: Problem
    undo: Undo | None
    reason: str
    details: dict[str, Any] = field(default_factory=dict)
    objective_scale: float = 1.0
    changes_problem: bool = False
    row_scale: Floats | None = None
    column_scale: Floats | None = None


@dataclass(frozen=True)
class Attempt:
    """One way to solve a Problem.

    Attributes
    ----------
    run
        Yields answers. The next one is asked for only if the last one failed the check.
    rank
        Attempts of all plugins start in this order. :class:`Rank` has the built-in ones.
    beside_default_solve
        On a large MILP: HiGHS's branch and bound on the original model runs meanwhile, and takes
        the solutions that this attempt publishes.
    proves
        It is then likely to end the search, and so starts at once.
    """

    name: str
    run: Callable[[Solver], Iterable[Solution]]
    rank: int = Rank.DEFAULT
    beside_default_solve: bool = False
    proves: bool = False


@dataclass(frozen=True)
class Plan:
    """A strategy's attempts. They may add to `details` while they run."""

    attempts: Sequence[Attempt]
    reason: str
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Configured:
    """Settings and solver options that a plugin proposes. The user's own win over them."""

    reason: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    solver_options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    """A table for ``esm-ext inspect``. `draw` paints it on a Matplotlib (sub)figure."""

    title: str
    rows: Sequence[Mapping[str, Any]]
    note: str = ""
    draw: Callable[[Any], None] | None = None
