"""What one time step of a flow counts for in a total over time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from esm_ext.problems.problem import Floats
from esm_ext.problems.tags import Role, Tag
from esm_ext.protocol.handle import Handle


def weightings_of(handle: Handle) -> Floats:
    """The factor of each column in a sum of energy. It is 1 for all that is no flow.

    In PyPSA it is the hours of the snapshot, times the years of its period and the probability of
    its scenario. In Calliope it is the weight of the time step.
    """
    tags, model = handle.problem.columns, handle.model
    factors = np.ones(len(tags))
    if handle.framework == "PyPSA":
        hours = model.snapshot_weightings["generators"]
        if isinstance(hours.index, pd.MultiIndex):
            hours = hours.mul(model.investment_period_weightings["years"], level=0)
        factors = _looked_up(tags.time, hours)
        if getattr(model, "has_scenarios", False):
            factors *= _looked_up(tags.scenario, model.scenario_weightings["weight"])
    elif handle.framework == "Calliope":
        inputs = handle.backend.inputs  # type: ignore[attr-defined]
        factors = _looked_up(tags.time, inputs["timestep_weights"].to_series())
    return np.where(tags.role.isin(Role.FLOW), factors, 1.0)


def _looked_up(tag: Tag, values: pd.Series) -> Floats:
    return np.append(values.to_numpy(dtype=float), 1.0)[tag.recoded(values.index).codes]
