"""Whether a linopy model holds only what esm-ext knows how to read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from linopy import constants

from esm_ext.adapters.linopy import versions
from esm_ext.common.errors import UnsupportedModelError

# Whatever else a later linopy stores may change what a model means.
_VARIABLE_PARTS = {
    *("lower", "upper", "scaling", "labels", "solution", "solver_scaling", "blocks"),
    # The bounds that ``fix`` has replaced.
    *("_stashed_lower", "_stashed_upper"),
}
_VARIABLE_KINDS = {"binary", "integer", "semi_continuous"}
_OWN = {value for name, value in vars(constants).items() if name.endswith("_ATTR")}
_CONSTRAINT_KINDS = ("Constraint", "CSRConstraint")
# Arguments of ``solve`` that read or keep files of the original model, or solve it elsewhere.
NO_PLUGIN_ARGUMENTS = ("warmstart_fn", "basis_fn", "keep_files")
LINOPY_ONLY_ARGUMENTS = ("remote", "mock_solve")


def gets_plugins(model: Any, arguments: Mapping[str, Any]) -> bool:
    """Whether that is sure before the model is read. Only reading tells which QPs fit."""
    try:
        require_supported(model)
    except (UnsupportedModelError, AttributeError):
        return False
    tied = (*NO_PLUGIN_ARGUMENTS, *LINOPY_ONLY_ARGUMENTS)
    return not (model.is_quadratic or any(arguments.get(name) for name in tied))


def require_supported(model: Any) -> None:
    lacks = {"no variables": not model.nvars, "no objective": not model.objective.expression.nterm}
    for what, present in (versions.special_parts(model) | lacks).items():
        if present:
            raise UnsupportedModelError(f"the model has {what}")
    for name, variable in model.variables.items():
        # linopy marks a kind by a flag, or by an attribute of its own. Others are the user's notes.
        marks = {key for key, value in variable.attrs.items() if value is True or key in _OWN}
        if unknown := (set(variable.data) - _VARIABLE_PARTS) | (marks - _VARIABLE_KINDS):
            raise UnsupportedModelError(f"the variable {name} has the unknown part {min(unknown)}")
    for name, constraint in model.constraints.items():
        if (kind := type(constraint).__name__) not in _CONSTRAINT_KINDS:
            raise UnsupportedModelError(f"the constraint {name} is of the unknown kind {kind}")
