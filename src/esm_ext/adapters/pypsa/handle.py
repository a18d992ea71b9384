"""A PyPSA network behind a Handle."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.adapters.linopy.handle import LinopyHandle
from esm_ext.adapters.linopy.pypsa_names import COMPONENTS
from esm_ext.adapters.linopy.versions import copy_of
from esm_ext.adapters.pypsa import builds, statistics, versions
from esm_ext.adapters.pypsa.builds import WITH_CONSTANT
from esm_ext.adapters.pypsa.units import NOMINAL, unit_of, units_of_buses, units_of_limits
from esm_ext.adapters.pypsa.versions import dynamic_of, kinds_in, model_of, set_model, static_of
from esm_ext.adapters.saving import save_model
from esm_ext.common.errors import ModelError, in_one_line
from esm_ext.problems.problem import Floats, Problem
from esm_ext.problems.solution import Solution
from esm_ext.problems.tags import Tags
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.untrusted_settings import from_model_file
from esm_ext.protocol.yaml_input import framework_settings
from esm_ext.reports.record import Capacities, Results
from esm_ext.reports.report import Report
from esm_ext.solvers.solver import Solver

# Inputs that become coefficients. linopy would quietly read a NaN in them as zero.
COEFFICIENTS = (
    "capital_cost",
    "e_max_pu",
    "e_min_pu",
    "efficiency",
    "efficiency_dispatch",
    "efficiency_store",
    "inflow",
    "marginal_cost",
    "p_max_pu",
    "p_min_pu",
    "s_max_pu",
    "standing_loss",
)
# By the start of a constraint's name, where its tags have no quantity.
IMPLIED = {"e_sum": "energy", "p-ramp": "power", "com-p": "power"}
UNSUPPLIED, DEAD = "Empty LHS with non-zero RHS", " (no plant, added by esm-ext)"


def _with_a_dead_plant_at_each_load(network: Any) -> Any:
    """PyPSA refuses a load at a bus without assets. This way that is an infeasible model."""
    copy = _copy(network, with_model=False)
    used = set()
    for kind in kinds_in(copy, NOMINAL):
        static = static_of(copy, kind)
        active = static[static["active"]] if "active" in static else static
        used.update(active.filter(regex=r"^bus\d*$").to_numpy().ravel())
    for bus in sorted(set(static_of(copy, "Load")["bus"]) - used):
        copy.add("Generator", f"{bus}{DEAD}", bus=bus, p_nom=0.0)
    return copy


def _copy(network: Any, *, with_model: bool) -> Any:
    """PyPSA will not copy a network that holds a solver, so the model is set aside meanwhile."""
    model = model_of(network)
    if model is None:
        return network.copy()
    set_model(network, None)
    try:
        copy = network.copy()
    finally:
        set_model(network, model)
    if with_model:
        set_model(copy, copy_of(model))
    return copy


def _built_copy(network: Any, arguments: Mapping[str, Any]) -> Any:
    copy = _copy(network, with_model=False)
    try:
        copy.optimize.create_model(**arguments)
    except ValueError as error:
        if UNSUPPLIED not in str(error):
            raise
        copy = _with_a_dead_plant_at_each_load(network)
        copy.optimize.create_model(**arguments)
    # Workflows keep what their constraints need on the network, as in `n.config`.
    for name in vars(network).keys() - vars(copy).keys():
        if not name.startswith("_"):
            vars(copy)[name] = vars(network)[name]
    return copy


def _extend(network: Any, extra_functionality: Callable[..., Any]) -> None:
    try:
        extra_functionality(network, versions.snapshots_in_model(network))
    except Exception as error:
        raise ModelError(
            f"extra_functionality failed with {in_one_line(error)}. It must be a function that "
            "takes the network and its snapshots, as in n.optimize."
        ) from error


class PypsaHandle(LinopyHandle):
    """Uses the network's built model, custom constraints and all, if it has one."""

    framework = "PyPSA"

    def _build_arguments(self) -> dict[str, Any]:
        self._require_numbers()
        return versions.build_arguments(self.model)

    def _require_numbers(self) -> None:
        for kind in kinds_in(self.model, COMPONENTS):
            static, dynamic = static_of(self.model, kind), dynamic_of(self.model, kind)
            for attribute in ("p_set",) if kind == "Load" else COEFFICIENTS:
                series = dynamic.get(attribute, pd.DataFrame())
                gaps = list(series.columns[series.isna().any().to_numpy(dtype=bool)])
                if attribute in static:
                    blank = static.index[static[attribute].isna()]
                    gaps += [name for name in blank if name not in series]
                if gaps:
                    raise ModelError(
                        f"{attribute} of {kind} {gaps[0]!r} is NaN, which a solve would read as "
                        "zero. Give it a value."
                    )

    @property
    def _users_build(self) -> Any:
        """The network's built model, unless it is what PyPSA's own MGA has left behind."""
        model = model_of(self.model)
        is_mga = model is not None and "budget" in model.constraints and "slack" in self.model.meta
        return None if is_mga else model

    @cached_property
    def network(self) -> Any:
        """The network whose model is read: the user's own, or a copy to build on."""
        if self._users_build is not None:
            return self.model
        return _built_copy(self.model, self._build_arguments())

    def current(self, extra_functionality: Callable[..., Any] | None = None) -> Handle:
        """The built model counts only while a new build would be the same, but for the user's own
        changes to it. With `extra_functionality` it never does, as in ``n.optimize``.
        """
        model, arguments = self._users_build, versions.build_arguments(self.model)
        is_built_here = vars(self).get("network", self.model) is not self.model
        if extra_functionality is None and (model is None or is_built_here):
            return self
        if model is not None:
            build = builds.build_of(self.model)
            arguments = arguments | build.arguments
            if extra_functionality is None:
                constant = {WITH_CONSTANT: "objective_constant" in model.variables}
                alike = arguments | (constant if WITH_CONSTANT in arguments else {})
                if build.is_current(model, _built_copy(self.model, alike).model):
                    return self
        self._require_numbers()
        handle = PypsaHandle(self.model)
        handle.network = _built_copy(self.model, arguments)
        if extra_functionality is not None:
            _extend(handle.network, extra_functionality)
        return handle

    @property
    def solved_part(self) -> str:
        model = model_of(self.model)
        solved = model.variables.indexes.get("snapshot") if model is not None else None
        is_part = solved is not None and len(solved) < len(self.model.snapshots)
        return "the snapshots that were solved last" * is_part

    def stored_objectives(self) -> tuple[float, ...]:
        # After PyPSA's own MGA, the objective is no cost.
        is_known = model_of(self.model) is not None or "slack" in self.model.meta
        return () if is_known else versions.stored_objectives(self.model)

    @property
    def built(self) -> Any:
        return self.network.model

    @cached_property
    def problem(self) -> Problem:
        carriers: dict[str, str] = {}
        nodes: dict[str, str] = {}
        for kind in kinds_in(self.network, COMPONENTS):
            static = static_of(self.network, kind)
            names = static.index.get_level_values(-1)
            assets = [f"{kind} {name}" for name in names]
            carrier = static.get("carrier", [""] * len(names))
            carriers |= {a: c or name for a, c, name in zip(assets, carrier, names, strict=True)}
            nodes |= zip(assets, static.get("bus", static.get("bus0", names)), strict=True)

        def placed(tags: Tags) -> Tags:
            carrier, node = (
                tags.asset.mapped(map(by.get, tags.asset.names)) for by in (carriers, nodes)
            )
            return replace(tags, carrier=carrier.filled(tags.carrier), node=node.filled(tags.node))

        problem = self.reading.problem
        if dead := [asset for asset in problem.columns.asset.names if asset.endswith(DEAD)]:
            problem = problem.select(
                *(~tags.asset.isin(*dead) for tags in (problem.rows, problem.columns))
            )
        return problem.replace(rows=placed(problem.rows), columns=placed(problem.columns))

    def stored_settings(self) -> Any:
        return from_model_file(framework_settings(self.model.meta))

    def _optimize(self, arguments: dict[str, Any]) -> None:
        name = arguments.pop("solver_name")
        self.model.optimize(solver_name=name, solver_options=arguments, **self._build_arguments())

    def solve(self, settings: Mapping[str, Any], solver: Solver) -> Report:
        try:
            return super().solve(settings, solver)
        except ValueError as error:
            if UNSUPPLIED not in str(error):
                raise
            set_model(self.model, None)
            return Report(
                "infeasible", notes=["PyPSA builds no model with a load at a bus without assets."]
            )

    def results(self) -> dict[str, Floats]:
        found = super().results()
        prices = dynamic_of(self.model, "Bus")["marginal_price"].to_numpy()
        return {k: v for k, v in found.items() if not k.startswith("dual of")} | {
            "marginal_price": prices
        }

    def save(self, path: Path) -> None:
        save_model(path, self.model.export_to_netcdf, self.model.export_to_csv_folder)

    def solved_copy(self, solution: Solution) -> Any:
        copy = _copy(self.network, with_model=True)
        self._assign(copy.model, solution)
        copy.optimize.assign_solution()
        copy.optimize.assign_duals()
        copy.optimize.post_processing()
        return copy

    def weights(self, expression: Any) -> tuple[Floats, float]:
        if isinstance(expression, Mapping):
            try:
                expression = versions.expression_from(self.network, expression)
            except (KeyError, ValueError, TypeError, AttributeError) as error:
                raise ModelError(
                    f"PyPSA cannot use the weights {expression!r:.80} ({error!r:.80}). Write them "
                    "as {'Generator': {'p_nom': {'wind': 1}}}, for extendable assets."
                ) from error
        return super().weights(expression)

    def labels_of(self, tags: Tags) -> pd.DataFrame:
        table, stated = super().labels_of(tags), units_of_buses(self.network)
        limits = units_of_limits(self.network)
        assets, units = [], []
        for row in table.itertuples():
            component, _, rest = row.variable.partition("-")
            is_limit = component == "GlobalConstraint"
            assets.append(rest if is_limit else row.asset.removeprefix(f"{component} "))
            implied = next((kind for start, kind in IMPLIED.items() if rest.startswith(start)), "")
            own = unit_of(row.unit or implied, stated.get(row.node))
            units.append(limits.get(rest, "") if is_limit else own)
        return table.assign(
            asset=pd.Series(assets, dtype=object), unit=pd.Series(units, dtype=object)
        )

    def _subjects(self, tags: Tags, plain: NDArray[np.object_]) -> NDArray[np.object_]:
        is_own = tags.family.isin(
            *(n for n in tags.family.names if n.partition("-")[0] in COMPONENTS)
        )
        named = [subject.removeprefix("GlobalConstraint-") for subject in plain]
        return np.where(
            is_own & tags.asset.known, tags.asset.texts(), np.array(named, dtype=object)
        )

    def installed(self) -> Capacities:
        return statistics.capacities_in(self.model)

    @property
    def name(self) -> str:
        name = str(self.model.name or "")
        return "" if name == "Unnamed Network" else name

    def statistics(self) -> Results:
        return statistics.results_of(self.model)

    def sunk_cost(self) -> float:
        n = self.network
        total = float(n.objective_constant or 0.0)
        for kind in kinds_in(n, NOMINAL):
            if not static_of(n, kind).empty:
                cost = np.asarray(versions.fixed_assets_cost(n, kind, NOMINAL[kind]), dtype=float)
                total += float(cost[np.isfinite(cost)].sum())
        return total
