"""autoscale: change the units of a Problem, in powers of two, so that its numbers are near one."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from esm_ext.api import (
    Context,
    PluginInfo,
    PluginSettings,
    Problem,
    Section,
    Skipped,
    Stage,
    Transformed,
    hookimpl,
)
from esm_ext_autoscale import inspection
from esm_ext_autoscale.by_group import fit_groups
from esm_ext_autoscale.by_quantity import fit_quantities
from esm_ext_autoscale.inference import with_quantities
from esm_ext_autoscale.keeping import fitted_or_kept
from esm_ext_autoscale.scaling import Scaling
from esm_ext_autoscale.units import parse_unit

# Branch and bound reacts erratically to any change, so a MILP is scaled only if a factor would
# shrink its numbers, or enlarge them, by more than these powers of two.
MILP_SHRINKS, MILP_ENLARGES = 20, 7


class AutoscaleSettings(PluginSettings):
    method: Literal["asset", "family", "quantity"] = "asset"
    """Fit a factor for each `asset`, for each `family` of variables, or for each `quantity`."""
    quantities: dict[str, str] = {}
    """Give variables or constraints their quantity by name, as in `{"co2-*": emissions}`."""
    floor: float = Field(1e-3, gt=0)
    """The method `quantity` keeps the scaled numbers above this, as far as it can."""
    dummies: bool = False
    """Let maxima and penalty costs that are too large to matter take part in the fit."""

    @field_validator("quantities")
    @classmethod
    def _are_units(cls, quantities: dict[str, str]) -> dict[str, str]:
        for unit in quantities.values():
            parse_unit(unit)
        return quantities


@hookimpl
def esm_ext_describe() -> PluginInfo:
    summary = "Scale rows, columns and the objective by powers of two."
    return PluginInfo(
        summary,
        AutoscaleSettings,
        default=True,
        stage=Stage.SCALE,
        keeps_alternatives=True,
        quadratic=True,
    )


def _fit(problem: Problem, settings: AutoscaleSettings) -> tuple[Scaling, dict[str, Any]]:
    if settings.quantities or settings.method == "quantity":
        problem = with_quantities(problem, settings.quantities)
    if settings.method == "quantity":
        scaling, exponents = fit_quantities(problem, settings.floor)
        return scaling, {
            "factors": [{"quantity": q, "factor": 2.0**e} for q, e in exponents.items()]
        }
    return fit_groups(problem, by_asset=settings.method == "asset", dummies=settings.dummies), {}


@hookimpl
def esm_ext_transform(
    problem: Problem, settings: AutoscaleSettings, context: Context
) -> Transformed | Skipped:
    scaling, details = fitted_or_kept(
        problem, settings, context.warm_start, partial(_fit, problem, settings)
    )
    if not context.solver.takes_a_scaled_objective:
        scaling = scaling.keeping_the_objective(problem)
    exponents = np.concatenate([scaling.rows, scaling.columns, [scaling.objective]])
    if not exponents.any():
        return Skipped("the units are already as good as powers of two can make them")
    mild = exponents.min() >= -MILP_SHRINKS and exponents.max() <= MILP_ENLARGES
    if problem.is_mip and mild and "method" not in settings.model_fields_set:
        return Skipped("this MILP's units are moderate, and branch and bound gains nothing")
    scaled = scaling.apply(problem)
    # Integers keep their units, so their coefficients may be left far from all others.
    if problem.is_mip and scaled.size.range > problem.size.range:
        return Skipped("scaling would widen the range of this MILP's numbers")
    return Transformed(
        scaled,
        scaling,
        f"a factor for each {settings.method}",
        details,
        objective_scale=2.0**scaling.objective,
        row_scale=np.ldexp(1.0, scaling.rows),
        column_scale=np.ldexp(1.0, scaling.columns),
    )


@hookimpl
def esm_ext_inspect(problem: Problem, settings: AutoscaleSettings) -> list[Section]:
    typed = with_quantities(problem, settings.quantities)
    return inspection.sections(typed, _fit(problem, settings)[0].apply(typed))


@hookimpl
def esm_ext_search_space() -> dict[str, list[Any]]:
    return {"esm_ext.autoscale.method": ["asset", "family", "quantity"]}
