"""What PyPSA built for a network, to tell later whether the network or the model has changed.

A model that differs from a new build may lack an edit of the network, or hold the user's own
constraints. Only a note from the time of the build tells which.
"""

from __future__ import annotations

import re
import weakref
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from esm_ext.adapters.pypsa import versions
from esm_ext.common.errors import ModelError

# By the kind and the name of each variable and constraint, and of the objective.
Checksums = dict[tuple[str, str], int]

WITH_CONSTANT = "include_objective_constant"
OUTDATED = (
    "n.model no longer fits the network, which was edited or has more snapshots, and building it "
    "anew could lose your own constraints. Pass them as extra_functionality=, or call "
    "n.optimize.create_model() and add them again. To take the model as it is, pass n.model."
)
# A solve drops coefficients up to this size from the model.
DROPPED = 1e-10
# What PyPSA builds only for some networks, so that an edit can take it away.
PYPSAS_NAMES = re.compile(
    r"GlobalConstraint-.*|Kirchhoff-Voltage-Law|Carrier-growth_limit|Bus-.*nodal_balance"
    r"|[A-Z]\w+-((fix|ext|com)-.*|.*(_set|_modularity|ramp_limit\w*)|e_sum_m..|energy_balance"
    r"|[pse](_nom)?|p_dispatch|p_store|spill|state_of_charge|n_mod|status|start_up|shut_down)"
)


@dataclass(frozen=True)
class Build:
    """The arguments of ``create_model`` that a new build keeps, and what it gave, if known."""

    arguments: dict[str, Any]
    checksums: Checksums | None

    def is_current(self, model: Any, fresh: Any) -> bool:
        """Whether `model` fits a new build. If not, it must hold no change of the user's."""
        now, new = checksums_of(model), checksums_of(fresh)
        then = self.checksums or {
            key: value for key, value in now.items() if key in new or PYPSAS_NAMES.fullmatch(key[1])
        }
        fits = all(new.get(key) in (then.get(key), now.get(key)) for key in new | then)
        if fits and _has_the_same_labels(model, fresh):
            return True
        if now != self.checksums:
            raise ModelError(OUTDATED)
        return False


_builds: dict[int, Build] = {}


def note(network: Any, arguments: Mapping[str, Any]) -> None:
    """Call this as soon as ``create_model`` has run with these arguments."""
    model = versions.model_of(network)
    own = {
        name: value for name, value in arguments.items() if name not in ("snapshots", WITH_CONSTANT)
    }
    _builds[id(model)] = Build(own, checksums_of(model))
    # Old models take no weak reference.
    weakref.finalize(model.variables, _builds.pop, id(model), None)


def build_of(network: Any) -> Build:
    """Without a note, as after a copy, a model fits if it only adds to a new build."""
    noted = _builds.get(id(versions.model_of(network)))
    return noted or Build(versions.last_build_arguments(network), None)


def checksums_of(model: Any) -> Checksums:
    """They stay the same through a solve."""
    found = {("objective", ""): _of_terms(model.objective.expression.data)[0]}
    for name, variable in model.variables.items():
        arrays = variable.data.variables
        kind = np.array([bool(variable.attrs.get(each)) for each in ("binary", "integer")])
        found["variable", name] = _checksum(
            kind, *(arrays[each].values for each in ("labels", "lower", "upper"))
        )
    for name, constraint in model.constraints.items():
        data = constraint.data
        terms, has_terms = _of_terms(data)
        labels, rhs, sign = (data.variables[each].values for each in ("labels", "rhs", "sign"))
        counts = (labels != -1) & np.isfinite(rhs) & has_terms
        found["constraint", name] = _checksum(np.array(terms), counts, rhs, sign)
    return found


def _of_terms(data: Any) -> tuple[int, Any]:
    """A checksum, and which rows have a term."""
    coefficients, variables = data.variables["coeffs"], data.variables["vars"]
    labels = variables.transpose(..., *coefficients.dims).values
    counts = (np.abs(coefficients.values) > DROPPED) & (labels != -1)
    values = np.broadcast_to(coefficients.values, counts.shape)
    rows = counts.any(axis=coefficients.dims.index("_term") - coefficients.ndim)
    return _checksum(values[counts], labels[counts].astype(np.int64)), rows


def _checksum(*arrays: Any) -> int:
    total = 0
    for array in arrays:
        total = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8), total)
    return total


def _has_the_same_labels(model: Any, fresh: Any) -> bool:
    """An asset that was renamed, or snapshots that were shifted, change no number."""
    return all(
        index.equals(model.variables[name].labels.indexes.get(dimension))
        for name, variable in fresh.variables.items()
        if name in model.variables
        for dimension, index in variable.labels.indexes.items()
    )
