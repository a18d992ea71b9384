"""A Calliope backend that holds whole sparse arrays, not a Python object for each element."""

from __future__ import annotations

import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from calliope.backend.backend_model import BackendModel
from calliope.exceptions import BackendError, warn
from calliope.schemas import math_schema

from esm_ext.adapters.calliope import results, solve, text
from esm_ext.adapters.calliope.components import EMPTY, Component, Scope
from esm_ext.adapters.calliope.handover import Journal, NonlinearError, fixing, journalled
from esm_ext.adapters.calliope.layout import Layout
from esm_ext.adapters.calliope.shadow_prices import ArrayShadowPrices
from esm_ext.adapters.calliope.store import Store
from esm_ext.common.errors import UnsupportedModelError
from esm_ext.problems.problem import Floats, Problem, Sense


class ArrayBackend(BackendModel):  # type: ignore[misc]
    """Calliope's dataset holds only a mark for each live element; the numbers are in `store`."""

    objective: str

    def __init__(self, inputs: xr.Dataset, math: Any, build_config: Any) -> None:
        self.store, self.journal = Store(), Journal(inputs, math, build_config)
        self._parsed: dict[Any, Any] = {}
        super().__init__(inputs, math, build_config, self.store)
        self.shadow_prices = ArrayShadowPrices(self)

    def fork(self) -> ArrayBackend:
        """A backend of the same model, whose solution is its own."""
        twin = copy.copy(self)
        twin.store = copy.copy(self.store)
        twin.shadow_prices = ArrayShadowPrices(twin)
        return twin

    # Building

    @journalled
    def add_optimisation_components(self) -> None:
        super().add_optimisation_components()

    @journalled
    def add_parameter(
        self, name: str, values: xr.DataArray, definition: math_schema.Parameter
    ) -> None:
        super().add_parameter(name, values, definition)

    @journalled
    def add_lookup(self, name: str, values: xr.DataArray, definition: math_schema.Lookup) -> None:
        super().add_lookup(name, values, definition)

    def scope(self) -> Scope:
        stored, names = self.store.expressions, self.math.parsing_components
        return Scope(
            self.inputs, self._dataset, stored, self.math, self.config, names, self._parsed
        )

    def _begin(self, group: str, name: str, definition: Any) -> Component | None:
        if not definition.active:
            self.log(group, name, "Component deactivated.")
            return None
        self._raise_error_on_preexistence(name, group)
        return Component(self.scope(), group, name, definition)

    def _record(
        self, group: str, name: str, definition: Any, layout: Layout, used: set[str]
    ) -> None:
        described = definition.model_dump(exclude_unset=group == "global_expressions")
        self._add_to_dataset(name, layout.presence(), group, described, references=used)

    @journalled
    def add_variable(self, name: str, definition: math_schema.Variable) -> None:
        if (component := self._begin("variables", name, definition)) is None:
            where, expression = (self.math.parsing_components[k] for k in ("where", "expression"))
            # Where strings may still ask about a variable that is switched off.
            if name in where["results"] - expression["results"]:
                self._record("variables", name, definition, EMPTY, set())
            return
        layout, used = (
            component.layout if component.layout.size else EMPTY,
            component.scope.references,
        )
        lower = upper = np.empty(0)
        if layout.size:
            bounds = (definition.bounds.min, definition.bounds.max)
            arrays = (self._get_variable_bound(bound, name, used) for bound in bounds)
            lower, upper = (self._on(layout, array, name) for array in arrays)
        self.store.add_variable(name, layout, lower, upper, definition.domain == "integer")
        self._record("variables", name, definition, layout, used)

    def _on(self, layout: Layout, values: Any, name: str) -> Floats:
        """Values for the live elements of a variable; NaN where none is given."""
        array = xr.DataArray(values).astype(float)
        if extra := set(array.dims) - set(layout.indexes):
            raise UnsupportedModelError(f"{name} is not indexed over {min(map(str, extra))}")
        if not array.dims:
            return np.broadcast_to(array.item(), layout.size)
        return layout.points().gather(array.reindex({d: layout.indexes[d] for d in array.dims}))

    def _add_expression(self, group: str, name: str, definition: Any) -> None:
        if component := self._begin(group, name, definition):
            self.store.expressions[name] = built = component.expression()
            self._record(group, name, definition, built.layout, component.scope.references)

    @journalled
    def add_global_expression(self, name: str, definition: math_schema.GlobalExpression) -> None:
        self._add_expression("global_expressions", name, definition)

    @journalled
    def add_objective(self, name: str, definition: math_schema.Objective) -> None:
        self._add_expression("objectives", name, definition)

    @journalled
    def add_constraint(self, name: str, definition: math_schema.Constraint) -> None:
        if component := self._begin("constraints", name, definition):
            self.store.constraints[name] = built = component.constraint()
            self._record("constraints", name, definition, built.layout, component.scope.references)

    @journalled
    def add_piecewise_constraint(
        self, name: str, definition: math_schema.PiecewiseConstraint
    ) -> None:
        if "breakpoints" in definition.foreach:
            raise NonlinearError(f"piecewise_constraints:{name} runs over its breakpoints")
        if component := self._begin("piecewise_constraints", name, definition):
            if component.layout.size:
                raise NonlinearError(f"{component.title} needs SOS2 constraints")
            self._record(
                "piecewise_constraints", name, definition, EMPTY, component.scope.references
            )

    def _add_global_expression(self, name: str, where: xr.DataArray, expression: Any) -> Any:
        """Calliope's own post-processing ends here, with plain numbers."""
        return expression.squeeze(drop=True).where(where)

    def _element_by_element(self, *args: Any, **kwargs: Any) -> None:
        raise UnsupportedModelError("the array backend adds only whole components")

    _add_variable = _add_constraint = _add_objective = _to_piecewise_constraint = (
        _element_by_element
    )

    # Changing

    @journalled
    def set_objective(self, name: str) -> None:
        self._get_component(name, "objectives")
        if self.objective != name:
            self.log("objectives", self.objective, "Objective deactivated.", level="info")
        self.objective = name
        self.log("objectives", name, "Objective activated.", level="info")

    @journalled
    def delete_component(self, key: str, component_type: str) -> None:
        if key in self._dataset and self._dataset[key].obj_type == component_type:
            del self._dataset[key]
            self.store.delete(key)

    @journalled
    def update_input(self, name: str, new_values: Any) -> None:
        before = dict(self.store.variables)
        self._update_input(name, new_values, mutable=False)
        # Pyomo changes a parameter in place, so what was done to its variables stays.
        for key, old in before.items() if self.config.backend == "pyomo" else ():
            if key in self.store.variables:
                bounds = self.math.variables[key].bounds
                own = (bounds[side] not in self.parameters for side in ("min", "max"))
                self.store.carry_over(key, old, *own)

    @journalled
    def update_variable_bounds(self, name: str, *, min: Any = None, max: Any = None) -> None:
        self._get_component(name, "variables")
        for side, new in (("min", min), ("max", max)):
            if new is None:
                message = f"{side} bound not being updated as it has not been defined."
                self.log("variables", name, message)
                continue
            if (parameter := self.math.variables[name].bounds[side]) in self.parameters:
                raise BackendError(
                    "Cannot update variable bounds that have been set by parameters. "
                    f"Use `update_input('{parameter}')` to update the {side} bound of {name}."
                )
            if missing := set(self.store.variables[name].layout.indexes) - set(
                xr.DataArray(new).dims
            ):
                message = f"New `{side}` bounds will be broadcast along the {missing} dimension(s)."
                self.log("variables", name, message, "info")
        self.set_bounds(name, min, max)

    def set_bounds(self, name: str, lower: Any, upper: Any) -> None:
        """None and NaN leave a bound as it is."""
        variable = self.store.variables[name]
        lower, upper = (self._on(variable.layout, new, name) for new in (lower, upper))
        variable.lower = np.where(np.isnan(lower), variable.lower, lower)
        variable.upper = np.where(np.isnan(upper), variable.upper, upper)

    def _set_fixed(self, name: str, where: xr.DataArray | None, values: Floats | float) -> None:
        variable = self.store.variables[name]
        chosen = self._on(variable.layout, True if where is None else where, name) > 0
        variable.fixed = np.where(chosen, values, variable.fixed)

    def fix_variable(self, name: str, where: xr.DataArray | None = None) -> None:
        self._get_component(name, "variables")
        variable, values = self.store.variables[name], self.store.values
        if values is None or np.isnan(values[variable.span]).any():
            raise BackendError(
                "Cannot fix variable values without already having solved the model successfully."
            )
        last = values[variable.span]
        self._set_fixed(name, where, np.round(last) if variable.integer else last)
        self.journal.steps.append(fixing(name, variable.layout.dense(variable.fixed)))

    @journalled
    def unfix_variable(self, name: str, where: xr.DataArray | None = None) -> None:
        self._get_component(name, "variables")
        self._set_fixed(name, where, np.nan)

    @journalled
    def verbose_strings(self) -> None:
        """Elements are always named after their coordinates, so this only notes that they are."""
        for marks in self._dataset.data_vars.values():
            if marks.attrs.get("obj_type") in ("parameters", "variables", "constraints"):
                marks.attrs["coords_in_name"] = True
        self._has_verbose_strings = True

    # Reading

    def _like(self, marks: xr.DataArray, layout: Layout, values: Any) -> xr.DataArray:
        dense = layout.dense(values, object if isinstance(values, list) else float)
        return dense.rename(marks.name).assign_attrs(marks.attrs)

    def get_parameter(self, name: str, as_backend_objs: bool = True) -> xr.DataArray:
        return self._get_component(name, "parameters").astype(float)

    def get_variable(self, name: str, as_backend_objs: bool = True) -> xr.DataArray:
        return self._get_expression(name, as_backend_objs, True, "variables")

    def get_variable_bounds(self, name: str) -> xr.Dataset:
        marks, variable = self._get_component(name, "variables"), self.store.variables[name]
        bounds = {"lb": variable.lower, "ub": variable.upper}
        return xr.Dataset(
            {k: variable.layout.dense(v) for k, v in bounds.items()}, attrs=marks.attrs
        )

    def _get_expression(
        self, name: str, as_backend_objs: bool, eval_body: bool, component_type: str
    ) -> xr.DataArray:
        marks = self._get_component(name, component_type)
        if (stored := self.store.expressions.get(name)) is None:
            return marks
        return self._like(
            marks, stored.layout, self._body(stored.linear, eval_body and not as_backend_objs)
        )

    def _body(self, linear: Any, evaluated: bool) -> Any:
        if evaluated and self.store.values is not None:
            return linear.value(self.store.values)
        return text.expression_texts(linear, self.store)

    def get_constraint(
        self, name: str, as_backend_objs: bool = True, eval_body: bool = False
    ) -> Any:
        marks, rows = self._get_component(name, "constraints"), self.store.constraints[name]
        like = partial(self._like, marks, rows.layout)
        # Calliope's highs backend gives whole constraints as text, and its others give the parts.
        if as_backend_objs or (self.config.backend == "highs" and not eval_body):
            bodies = self._body(rows.terms, False)
            return like(list(map(text.bounded_text, bodies, rows.lower, rows.upper)))
        lower, upper = (np.where(np.isinf(side), np.nan, side) for side in (rows.lower, rows.upper))
        parts = {"lb": lower, "body": self._body(rows.terms, eval_body), "ub": upper}
        return xr.Dataset({key: like(values) for key, values in parts.items()}, attrs=marks.attrs)

    @property
    def has_integer_or_binary_variables(self) -> bool:
        return any(v.integer and v.layout.size for v in self.store.variables.values())

    def to_problem(self) -> Problem:
        active = self.math.objectives.root.get(self.objective)
        sense: Sense = "max" if active and active.sense.startswith("max") else "min"
        return self.store.problem(self.math, self.objective, sense)

    def to_linopy(self) -> Any:
        """The model in linopy, its coordinates being the Problem's column and row numbers."""
        from esm_ext.solvers.others.through_linopy import to_linopy

        return to_linopy(self.to_problem())

    def to_lp(self, path: str | Path) -> None:
        if Path(path).suffix != ".lp":
            raise ValueError("File extension must be `.lp`")
        text.write_lp(self.to_problem(), self.store, path)

    # Solving

    def _solve(self, solve_config: Any, warmstart: bool = False) -> xr.Dataset:
        if warmstart and self.config.backend == "pyomo" and solve_config.solver in ("cbc", "glpk"):
            named = f"The chosen solver, {solve_config.solver}, does not support warmstart"
            warn(f"{named}, so this solve starts cold.")
        return solve.solve(self, solve_config, self.to_problem, self.store.take_solution)

    def load_results(self, postprocess: bool, zero_threshold: float) -> xr.Dataset:
        return results.load_results(self, postprocess, zero_threshold)
