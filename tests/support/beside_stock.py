"""Solving one linopy model with and without esm-ext."""

from support.common import QUIET, needs
from support.models import small_model

SILENT = {"highs": QUIET, "gurobi": {"OutputFlag": 0}}


def both(solver="highs", make=small_model, **arguments):
    needs(solver)
    models = make(), make()
    for on, model in zip((False, True), models, strict=True):
        model.solve(solver, esm_ext=on, **SILENT.get(solver, {}), **arguments)
    return models
