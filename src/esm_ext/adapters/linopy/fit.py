"""Whether a linopy model, and linopy itself, hold only what esm-ext knows how to read."""

from __future__ import annotations

from typing import Any

import linopy

from esm_ext.common.errors import UnsupportedModelError

TESTED = "0.10."
# Whatever else a later linopy stores may change what a model means.
_VARIABLE_PARTS = {"lower", "upper", "scaling", "labels", "solution", "solver_scaling"}
_VARIABLE_KINDS = {"label_range", "name", "binary", "integer", "semi_continuous"}
_CONSTRAINT_KINDS = ("Constraint", "CSRConstraint")


def require_supported(model: Any) -> None:
    if not linopy.__version__.startswith(TESTED):
        raise UnsupportedModelError(f"linopy {linopy.__version__} is not the tested {TESTED}x")
    for present, what in (
        (len(model.variables.sos), "SOS constraints"),
        (len(model.indicator_constraints), "indicator constraints"),
        (len(model.variables.semi_continuous), "semi-continuous variables"),
        (not model.nvars, "no variables"),
        (model.objective.expression.empty, "no objective"),
    ):
        if present:
            raise UnsupportedModelError(f"the model has {what}")
    for name, variable in model.variables.items():
        marks = {key for key, value in variable.attrs.items() if value is not False}
        if unknown := (set(variable.data) - _VARIABLE_PARTS) | (marks - _VARIABLE_KINDS):
            raise UnsupportedModelError(f"the variable {name} has the unknown part {min(unknown)}")
    for name, constraint in model.constraints.items():
        if (kind := type(constraint).__name__) not in _CONSTRAINT_KINDS:
            raise UnsupportedModelError(f"the constraint {name} is of the unknown kind {kind}")
