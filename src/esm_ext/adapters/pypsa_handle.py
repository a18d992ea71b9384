"""A PyPSA network behind a Handle."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from esm_ext.adapters.linopy_handle import LinopyHandle
from esm_ext.adapters.pypsa_tags import COMPONENTS
from esm_ext.errors import ModelError
from esm_ext.files import atomic_path
from esm_ext.problem import Floats, Problem
from esm_ext.solution import Solution
from esm_ext.tags import Tags
from esm_ext.yaml_input import framework_settings

NOMINAL = {
    "Generator": "p_nom",
    "Line": "s_nom",
    "Link": "p_nom",
    "Process": "p_nom",
    "StorageUnit": "p_nom",
    "Store": "e_nom",
    "Transformer": "s_nom",
}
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


def _copy(network: Any, *, with_model: bool) -> Any:
    """PyPSA will not copy a network that holds a solver, so the model is set aside meanwhile."""
    model, network._model = network._model, None
    try:
        copy = network.copy()
    finally:
        network._model = model
    copy._model = model.copy() if with_model else None
    return copy


def _unit(quantity: str, stated: object) -> str:
    """A bus may state its unit as a rate or as an amount: MW, MWh_th, t/h or t_co2."""
    text = stated if isinstance(stated, str) and stated not in ("", "None") else "MW"
    rate, amount = f"{text.removesuffix('/h')}/h", text.removesuffix("/h")
    if watts := re.fullmatch(r"([kMGT]?W)h?(|[_ ].*)", text):
        rate, amount = watts[1] + watts[2], f"{watts[1]}h{watts[2]}"
    return {"power": rate, "energy": amount}.get(quantity, "")


class PypsaHandle(LinopyHandle):
    """Uses the network's built model, custom constraints and all, if it has one."""

    framework = "PyPSA"

    def _build_arguments(self) -> dict[str, Any]:
        self._require_numbers()
        return {
            "multi_investment_periods": self.model.has_periods,
            "include_objective_constant": False,
        }

    def _require_numbers(self) -> None:
        for kind in sorted(COMPONENTS):
            component = self.model.components[kind]
            for attribute in ("p_set",) if kind == "Load" else COEFFICIENTS:
                series = component.dynamic.get(attribute, pd.DataFrame())
                gaps = list(series.columns[series.isna().any().to_numpy(dtype=bool)])
                if attribute in component.static:
                    blank = component.static.index[component.static[attribute].isna()]
                    gaps += [name for name in blank if name not in series]
                if gaps:
                    raise ModelError(
                        f"{attribute} of {kind} {gaps[0]!r} is NaN, which a solve would read as "
                        "zero. Give it a value."
                    )

    @cached_property
    def network(self) -> Any:
        """The network whose model is read: the user's own, or a copy to build on."""
        model = self.model._model
        # PyPSA's own MGA leaves its budget and its objective behind.
        if model is not None and "budget" in model.constraints and "slack" in self.model.meta:
            model = None
        if model is not None:
            return self.model
        copy = _copy(self.model, with_model=False)
        copy.optimize.create_model(**self._build_arguments())
        return copy

    @property
    def built(self) -> Any:
        return self.network.model

    @cached_property
    def problem(self) -> Problem:
        carriers: dict[str, str] = {}
        nodes: dict[str, str] = {}
        for kind in COMPONENTS:
            static = self.network.components[kind].static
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
        return problem.replace(rows=placed(problem.rows), columns=placed(problem.columns))

    def stored_settings(self) -> Any:
        return framework_settings(self.model.meta)

    def _optimize(self, arguments: dict[str, Any]) -> None:
        name = arguments.pop("solver_name")
        self.model.optimize(solver_name=name, solver_options=arguments, **self._build_arguments())

    def results(self) -> dict[str, Floats]:
        found = super().results()
        prices = self.model.components["Bus"].dynamic["marginal_price"].to_numpy()
        return {k: v for k, v in found.items() if not k.startswith("dual of")} | {
            "marginal_price": prices
        }

    def save(self, path: Path) -> None:
        with atomic_path(path) as scratch:
            if path.suffix:
                self.model.export_to_netcdf(scratch)
            else:
                self.model.export_to_csv_folder(scratch)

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
                expression = self.network.optimize.build_linexpr_from_weights(dict(expression))
            except (KeyError, ValueError, TypeError, AttributeError) as error:
                raise ModelError(
                    f"PyPSA cannot use the weights {expression!r:.80} ({error!r:.80}). Write them "
                    "as {'Generator': {'p_nom': {'wind': 1}}}, for extendable assets."
                ) from error
        return super().weights(expression)

    def labels(self, columns: NDArray[Any]) -> pd.DataFrame:
        table, buses = super().labels(columns), self.network.components["Bus"].static
        stated = dict(zip(buses.index.get_level_values(-1), buses["unit"], strict=True))
        rows = list(table.itertuples())
        assets = [row.asset.removeprefix(row.variable.partition("-")[0] + " ") for row in rows]
        units = [_unit(row.unit, stated.get(row.node)) for row in rows]
        return table.assign(
            asset=pd.Series(assets, dtype=object), unit=pd.Series(units, dtype=object)
        )

    def sunk_cost(self) -> float:
        n = self.network
        total = float(n.objective_constant or 0.0)
        for kind, nominal in NOMINAL.items():
            component = n.components[kind]
            if component.static.empty:
                continue
            active = component.da.active
            if n._multi_invest:
                years = xr.DataArray(n.investment_period_weightings.objective)
                active = (active.groupby("period").any("snapshot") * years).sum("period")
            else:
                active = active.any("snapshot")
            fixed = ~component.da[f"{nominal}_extendable"].astype(bool)
            # As in PyPSA's statistics, and so in its MGA, fixed upkeep is not sunk.
            price = xr.DataArray(component.capital_cost)
            if n.has_scenarios:
                price = price.unstack().reindex(name=component.names, scenario=n.scenarios)
            cost = price * component.da[nominal] * active * fixed
            if "scenario" in cost.dims:
                cost = cost * xr.DataArray(n.scenario_weightings["weight"])
            total += float(np.nansum(cost.values[np.isfinite(cost.values)]))
        return total
