"""A Calliope model behind a Handle."""

from __future__ import annotations

import copy
import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

import calliope
import numpy as np
from calliope.backend import PyomoBackendModel
from calliope.schemas import math_schema
from numpy.typing import NDArray
from pyomo.common.errors import ApplicationError

from esm_ext import _patches, _state
from esm_ext.adapters import publishing, solve_settings
from esm_ext.adapters.calliope import edits, own_backend, solve, statistics
from esm_ext.adapters.calliope.backend import ArrayBackend
from esm_ext.adapters.calliope.bounds import copy_bounds
from esm_ext.adapters.calliope.components import Component
from esm_ext.adapters.calliope.saved_config import harmless_config
from esm_ext.adapters.saving import save_model
from esm_ext.common.errors import ModelError, in_one_line
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.tags import Role, Tags
from esm_ext.protocol.handle import Handle
from esm_ext.reports.record import Capacities, Results
from esm_ext.reports.report import Report
from esm_ext.solvers.highs.answer import answer_of
from esm_ext.solvers.highs.model import solution_from
from esm_ext.solvers.logs.log import Log
from esm_ext.solvers.solver import Solver

REFUSALS = (calliope.exceptions.ModelError, calliope.exceptions.BackendError)
ANOTHER = "Name another solver that is installed, with --solver."


@contextmanager
def _showing(logger: logging.Logger, log: Log) -> Iterator[None]:
    """Calliope hands the solver's log to a logger."""
    handler, level = logging.StreamHandler(sys.stdout), logger.level
    if log.console:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _unbuilt_copy(model: Any) -> Any:
    fresh = copy.copy(model)
    fresh.inputs, fresh.results, fresh._is_built = model.inputs.copy(), type(model.results)(), False
    vars(fresh).pop("backend", None)
    return fresh


class CalliopeHandle(Handle):
    framework = "Calliope"

    @cached_property
    def backend(self) -> Any:
        """A backend of our own, with whatever the user added to or updated in theirs."""
        if isinstance(built := getattr(self.model, "backend", None), ArrayBackend):
            return built.fork()
        fresh = _unbuilt_copy(self.model)
        if built is not None:
            fresh.inputs = fresh.inputs.assign(built.inputs.data_vars)
            fresh.math = fresh.math.update({"build": built.math})
            fresh.config = fresh.config.update({"build.objective": built.objective})
        _patches.install()
        try:
            with solve_settings.overriding({}):
                fresh.build()
        except REFUSALS as error:
            raise ModelError(f"Calliope cannot build this model: {error}") from error
        if not isinstance(fresh.backend, ArrayBackend | calliope.backend.HighsBackendModel):
            raise ModelError(
                "This model has piecewise or non-linear math, which only 'solve' takes."
            )
        if built is not None:
            copy_bounds(built, fresh.backend)
        return fresh.backend

    @cached_property
    def problem(self) -> Problem:
        arrays = isinstance(self.backend, ArrayBackend)
        problem: Problem = self.backend.to_problem() if arrays else own_backend.read(self.backend)
        return problem

    def current(self, extra_functionality: Callable[..., Any] | None = None) -> Handle:
        """A backend in `operate` mode holds one window, and after SPORES another objective."""
        super().current(extra_functionality)
        model, built = self.model, getattr(self.model, "backend", None)
        if model.config.init.mode == "spores" and built and built.objective == "min_spores":
            raise ModelError(
                "This model's backend holds the last of its SPORES, and not its least cost. Call "
                "model.build(force=True) first."
            )
        edited = edits.edited_inputs(model)
        if model.config.init.mode != "operate":
            # The build itself is a journal's first step.
            if edited and not (isinstance(built, ArrayBackend) and len(built.journal.steps) == 1):
                raise ModelError(
                    f"model.inputs.{edited[0]} was edited after the build, and building anew could "
                    "lose your changes to model.backend. Call model.build(force=True) first."
                )
            return CalliopeHandle(_unbuilt_copy(model)) if edited else self
        whole, windows = _unbuilt_copy(model), ["windowsteps", "horizonsteps"]
        if built is not None:
            # From one window to the next, Calliope changes only these.
            timeless = built.inputs.drop_dims("timesteps")
            whole.inputs.update(timeless.drop_vars(["storage_initial", *edited], errors="ignore"))
            whole.math = whole.math.update({"build": built.math})
        whole.inputs = whole.inputs.drop_vars(windows, errors="ignore")
        whole._start_window_idx = 0
        span = f"{int(np.ceil(model.inputs['timestep_resolution'].sum()))}h"
        whole.config = whole.config.update({"build.operate": {"window": span, "horizon": span}})
        return CalliopeHandle(whole)

    def stored_settings(self) -> Any:
        return _state.as_switch(self.model.config.solve.solver_options.get(_state.KEY))

    def stored_solver(self) -> Solver:
        config = self.model.config
        return solve.configured_solver(config.build, config.solve)

    def _run(self, solver: Solver, backend: str) -> None:
        if not solver.log.console:
            solver = solver.with_defaults(solver.dialect.silent)
        saved = self.model.config
        solving = saved.solve.model_copy(
            update={"solver": solver.name, "solver_options": solver.options}
        )
        self.model.config = saved.model_copy(update={"solve": solving})
        try:
            self.model.build(force=True, backend=backend)
            if solver.name == "highs" and isinstance(self.model.backend, PyomoBackendModel):
                raise ModelError(f"Only Pyomo builds this math, and not for HiGHS. {ANOTHER}")
            stopping = solve.until_one_has_no_optimum() if self.solved_part else nullcontext()
            with _showing(self.model.backend._solve_logger, solver.log), stopping:
                self.model.solve(force=True)
        except ApplicationError as error:
            raise ModelError(f"Pyomo cannot run {solver.name}: {error} {ANOTHER}") from error
        except Exception as error:
            if self.solved_part and type(error) in (KeyError, ValueError, AttributeError):
                # Calliope raises one error or another after a solve without an optimum.
                raise ModelError(
                    f"Calliope cannot finish its {saved.init.mode} mode ({in_one_line(error)}). "
                    "Check that each of its solves has an optimum."
                ) from error
            # highspy refuses math with a bare Exception.
            if not (isinstance(error, REFUSALS) or type(error) is Exception):
                raise
            raise ModelError(
                f"Calliope's {backend} backend cannot run this model: {error}"
            ) from error
        finally:
            self.model.config = saved

    def solve(self, settings: Mapping[str, Any], solver: Solver) -> Report:
        _patches.install()
        # The backend decides which math is valid, so the model's own stays if it has the solver.
        backend = solver.name if solver.name == self.model.config.build.backend else "pyomo"
        self._run(solver.with_options({_state.KEY: settings}), backend)
        if id(self.model.backend) in _state.reports:
            return publishing.described(publishing.report_of(self.model), self)
        return Report(*self._outcome(), notes=["Solved without esm-ext, and unchecked."])

    def default_solve(self, solver: Solver) -> tuple[str, float]:
        backend = solver.name if solver.name in ("highs", "gurobi") else "pyomo"
        self._run(solver.with_options({_state.KEY: False}), backend)
        return self._outcome()

    def _outcome(self) -> tuple[str, float]:
        values = self.model.results.get(self.model.backend.objective)
        objective = np.nan if values is None else float(values.values.ravel()[-1])
        return self.model.runtime.termination_condition, objective

    def results(self) -> dict[str, Floats]:
        return {name: array.values for name, array in self.model.results.data_vars.items()}

    def save(self, path: Path) -> None:
        saved = copy.copy(self.model)
        saved.config = harmless_config(saved.config)[0]
        save_model(path, saved.to_netcdf, saved.to_csv)

    def solved_copy(self, solution: Solution) -> Any:
        backend, config = self.backend, self.model.config.solve
        if isinstance(backend, ArrayBackend):
            backend.store.take_solution(solution)
        else:
            own_backend.write(backend, solution)
        backend.shadow_prices.track_constraints(config.shadow_prices)
        solved = _unbuilt_copy(self.model)
        solved.results = backend.load_results(config.postprocessing_active, config.zero_threshold)
        solved.math = solved.math.update({"build": backend.math})
        solved.runtime = solved.runtime.update({"termination_condition": solution.status.value})
        solved._is_solved = True
        return solved

    def weights(self, expression: Any) -> tuple[Floats, float]:
        if not (isinstance(expression, str) and isinstance(self.backend, ArrayBackend)):
            return super().weights(expression)
        definition = math_schema.GlobalExpression(equations=[{"expression": expression}])
        try:
            built = Component(self.backend.scope(), "global_expressions", "dimension", definition)
            linear = built.expression().linear
        except Exception as error:
            raise ModelError(
                f"{expression!r} is neither a tech nor a scalar expression in Calliope's math, "
                f"such as 'sum(flow_cap[techs=pv], over=[nodes, carriers])': {error}"
            ) from error
        return self.backend.store.weights(linear), float(linear.constant.sum())

    def capacities(self) -> NDArray[np.bool_]:
        """Flow capacities on the output side, so that a converter counts once."""
        outputs = self.backend.inputs.carrier_out.transpose(
            "nodes", "techs", "carriers"
        ).to_series()
        assets = [" ".join(map(str, labels)) for labels in outputs.index[outputs.to_numpy() > 0]]
        tags = self.problem.columns
        return tags.family.isin("flow_cap") & tags.asset.isin(*assets)

    def _subjects(self, tags: Tags, plain: NDArray[np.object_]) -> NDArray[np.object_]:
        what, node = tags.carrier.texts(), tags.node.texts()
        place = what + np.where((what != "") & (node != ""), " at ", "") + node
        is_plain = tags.role.isin(Role.BALANCE, Role.DEMAND)
        named = np.where(is_plain, place, tags.family.texts() + " of " + place)
        return np.where(place == "", plain, named)

    def installed(self) -> Capacities:
        return statistics.capacities_in(self.model)

    @property
    def name(self) -> str:
        return str(self.model.name or "")

    @property
    def solved_part(self) -> str:
        parts = {"operate": "the last window", "spores": "the last design"}
        return parts.get(self.model.config.init.mode, "")

    def statistics(self) -> Results:
        return statistics.results_of(self.model)

    def held(self) -> tuple[Problem, Solution] | None:
        backend = self.model.backend
        if not isinstance(backend, calliope.backend.HighsBackendModel):
            return None
        problem = own_backend.read(backend)
        return problem, solution_from(answer_of(backend._instance, is_mip=problem.is_mip))
