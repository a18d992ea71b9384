"""PyPSA takes seconds to build even a tiny model, and many tests build the same one."""

import pypsa
import pytest
from pypsa.optimization import optimize

CREATE_MODEL = optimize.OptimizationAccessor.create_model
DEFINITIONS = [name for name in vars(optimize) if name.startswith("define_")]
BUILT = {}
# A repeat relies on the insides of a recent PyPSA.
IS_RECENT = hasattr(pypsa.Network().components["Bus"], "piecewise")


def content(n):
    tables = [n.snapshot_weightings, n.investment_period_weightings, n.scenario_weightings]
    for component in n.components:
        tables.append(component.static.drop(columns="obj", errors="ignore"))
    series = {
        (component.name, attribute): table.to_csv()
        for component in n.components
        for attribute, table in (*component.dynamic.items(), *component.piecewise.items())
        if not table.empty
    }
    return repr(([table.to_csv() for table in tables], series, n.risk_preference))


def create_model_once(accessor, snapshots=None, *args, **kwargs):
    """PyPSA builds each distinct model itself. A repeat gets a deep copy of that."""
    if snapshots is not None:
        return CREATE_MODEL(accessor, snapshots, *args, **kwargs)
    n = accessor._n
    key = content(n), repr((args, kwargs))
    if key not in BUILT:
        model = CREATE_MODEL(accessor, None, *args, **kwargs)
        BUILT[key] = model.copy(), n._objective_constant
        return model
    # Besides the model, a build leaves its arguments and the topology on the network.
    with pytest.MonkeyPatch.context() as patch:
        for name in DEFINITIONS:
            patch.setattr(optimize, name, lambda *args, **kwargs: None)
        CREATE_MODEL(accessor, None, *args, **kwargs)
    for period, _ in n._optimize_window.iter_periods():
        n.cycle_matrix(investment_period=period)
    model, n._objective_constant = BUILT[key]
    n._model = model.copy()
    return n._model


def remember_builds(monkeypatch):
    if IS_RECENT:
        monkeypatch.setattr(optimize.OptimizationAccessor, "create_model", create_model_once)
