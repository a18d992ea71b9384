"""From a point of an exploration to a solved copy of its model."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from esm_ext.api import Context, Floats, Handle, ModelError, solve_subproblem
from esm_ext_mga.assets import assets_of, capacity_columns
from esm_ext_mga.dimensions import Dimensions, constraints_of, define
from esm_ext_mga.findings import Findings

OTHER_MODEL = "Pass the model that was explored, with its extra_functionality."


def realise(
    handle: Handle,
    dimensions: Dimensions,
    scales: Floats,
    context: Context,
    coordinates: Floats,
    capacities: Floats | None,
) -> Any:
    """The cheapest solution at some coordinates, and with these capacities if they are given."""
    problem, weights = handle.problem, dimensions.weights
    target = coordinates - dimensions.constants
    if capacities is not None:
        columns = capacity_columns(handle)
        weights = sparse.vstack(
            [weights, sparse.identity(problem.n_columns, format="csr")[columns]]
        )
        target = np.append(target, capacities)
        scales = np.append(scales, np.abs(capacities) + np.abs(capacities).mean())
    # A point on the edge of the feasible set can lie outside it by rounding.
    for room in (0.0, 1e-7, 1e-5):
        band = (target - room * scales, target + room * scales)
        pinned = problem.with_rows(weights, *band, "mga-alternative")
        solution = solve_subproblem(pinned, context.settings, context.solver)
        if solution.is_optimal:
            duals = None if solution.duals is None else solution.duals[: problem.n_rows]
            return handle.solved_copy(solution.replace(duals=duals))
    advice = "Choose a point inside the hull." if capacities is None else OTHER_MODEL
    raise ModelError(f"The model is {solution.status} at this point. {advice}")


def dimensions_of(found: Findings, handle: Handle, given: Any) -> Dimensions:
    """A result's dimensions, in a model that must be the one that was explored."""
    names, definition = list(found.points.columns), found._definition
    if len(found.assets) and not assets_of(handle).index.equals(found.assets.index):
        raise ModelError(f"This model has other extendable assets than the result. {OTHER_MODEL}")
    if definition is not None:
        if lacking := set(definition.constraints) - set(constraints_of(handle.problem)):
            raise ModelError(f"This model lacks the constraint {min(lacking)!r}. {OTHER_MODEL}")
        if dimensions := definition.dimensions_in(handle.problem):
            return dimensions
        if given is None:
            raise ModelError(f"This model has other variables than the result. {OTHER_MODEL}")
    dimensions = define(handle, names if given is None else given)
    if dimensions.names != names:
        raise ModelError(f"These dimensions are {dimensions.names}, but the result's are {names}.")
    if given is None and not _give_the_points(dimensions, found, handle):
        raise ModelError(
            "This result is from an earlier release, which did not save what its dimensions are. "
            "Pass them as you did to explore: alternative(point, model, dimensions)."
        )
    return dimensions


def _give_the_points(dimensions: Dimensions, found: Findings, handle: Handle) -> bool:
    if (capacities := found.capacities.dropna()).empty:
        return False
    totals = capacities.to_numpy() @ dimensions.weights[:, capacity_columns(handle)].T
    points = found.points.loc[capacities.index].to_numpy()
    return bool(np.allclose(totals, points, atol=1e-9 * np.abs(points).max()))
