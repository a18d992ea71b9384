"""The Handle: what commands and drivers need of a model, whatever its framework."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.common.errors import ModelError
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.tags import Role, Tags
from esm_ext.reports.record import Capacities, Results
from esm_ext.reports.report import Report
from esm_ext.solvers.solver import Solver


class Handle(ABC):
    """Only :meth:`solve` and :meth:`default_solve` change the model."""

    framework: str

    def __init__(self, model: Any) -> None:
        self.model = model

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The model as a Problem, with all the tags that the framework can give."""

    def stored_settings(self) -> Any:
        """The esm-ext settings that came with the model, such as in its YAML."""
        return None

    def stored_solver(self) -> Solver:
        """The solver and options that came with the model."""
        return Solver()

    @abstractmethod
    def solve(self, settings: Mapping[str, Any], solver: Solver) -> Report:
        """Solve through the framework with esm-ext."""

    @abstractmethod
    def default_solve(self, solver: Solver) -> tuple[str, float]:
        """Solve without esm-ext. Gives the termination condition and the objective."""

    @abstractmethod
    def results(self) -> dict[str, Floats]:
        """The solved model's results, by name."""

    @abstractmethod
    def save(self, path: Path) -> None:
        """Write the model and its results in the framework's format."""

    @abstractmethod
    def solved_copy(self, solution: Solution) -> Any:
        """A new model of the framework that holds a Solution of :attr:`problem`."""

    def weights(self, expression: Any) -> tuple[Floats, float]:
        """A linear expression of the framework, as a weight for each column and a constant."""
        raise ModelError(
            f"{expression!r:.60} is not an expression of a {self.framework} model. "
            "Select variables instead, as in {'variable': 'capacity*'}."
        )

    def capacities(self) -> NDArray[np.bool_]:
        """The columns that count as installed capacity."""
        tags = self.problem.columns
        declared = tags.role.isin(Role.CAPACITY)
        return declared if declared.any() else np.asarray(~tags.time.known & ~self.problem.integer)

    def labels(self, columns: NDArray[Any]) -> pd.DataFrame:
        """The variable, asset, carrier, node and unit of some columns; empty if unknown."""
        return self.labels_of(self.problem.columns.take(columns)).drop(columns="subject")

    def labels_of(self, tags: Tags) -> pd.DataFrame:
        """As :meth:`labels`, for rows or columns, with a `subject` for sentences."""
        asset, scenario = tags.asset.filled(tags.name).texts(), tags.scenario.texts()
        unit, family = tags.quantity.texts(), tags.family.texts()
        plain = np.where(tags.asset.known, family + "[" + asset + "]", family)
        subject = np.where(tags.name.known, tags.name.texts(), plain)
        table = {
            "variable": family,
            "asset": asset + np.where((asset != "") & (scenario != ""), " ", "") + scenario,
            "carrier": tags.carrier.texts(),
            "node": tags.node.texts(),
            "unit": np.where(unit == "1", "", unit),
            "subject": self._subjects(tags, np.where(subject == "", "An unnamed element", subject))
            + np.where(scenario == "", "", " in scenario " + scenario),
        }
        return pd.DataFrame(table, dtype=object)

    def _subjects(self, tags: Tags, plain: NDArray[np.object_]) -> NDArray[np.object_]:
        return plain

    def installed(self) -> Capacities:
        """The solved model's capacities by carrier, if the framework knows more than its tags."""
        return []

    @property
    def solved_part(self) -> str:
        """What the last solve was of, if the framework made several: such as "the last window"."""
        return ""

    @property
    def name(self) -> str:
        """What the model calls itself, if anything."""
        return ""

    def statistics(self) -> Results:
        """The solved model's costs, energy, prices, limits and shed load, as far as it has them."""
        return {}

    def held(self) -> tuple[Problem, Solution] | None:
        """The answer that the last solve left, and its Problem, if they can be read."""
        return None

    def current(self, extra_functionality: Callable[..., Any] | None = None) -> Handle:
        """A Handle on the model's data as they are now, which an earlier build may not be.

        `extra_functionality` is PyPSA's: it takes a network and its snapshots.
        """
        if extra_functionality is not None:
            raise ModelError(
                f"extra_functionality is for a PyPSA network, and this is a {self.framework} "
                "model. Put the constraints into the model."
            )
        return self

    def stored_objectives(self) -> tuple[float, ...]:
        """If the model was solved, but built anew here: its optimum should be one of these."""
        return ()

    def sunk_cost(self) -> float:
        """The cost of what exists already, so far as the objective leaves it out."""
        return 0.0
