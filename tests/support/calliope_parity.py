"""Comparing a Calliope model built on arrays with the same model built by Calliope itself."""

import numpy as np
import pandas as pd

from esm_ext.adapters.calliope import own_backend
from esm_ext.adapters.calliope.backend import ArrayBackend
from esm_ext.api import Solution, Status


def build(make, how):
    model = make()
    options = {"esm_ext": {"build": how}, "output_flag": False, "mip_rel_gap": 1e-9}
    model.config = model.config.update({"solve.solver_options": options})
    model.build(backend="highs")
    assert isinstance(model.backend, ArrayBackend) == (how != "stock")
    return model


def name_order(tags):
    labels = {
        name: np.append(tag.names.astype(str), "")[tag.codes]
        for name, tag in (("family", tags.family), ("asset", tags.asset), ("time", tags.time))
    }
    table = pd.DataFrame(labels).sort_values(list(labels))
    assert not table.duplicated().any()
    return table.index.to_numpy(), table.to_numpy().tolist()


def in_name_order(problem):
    (rows, row_names), (columns, column_names) = (
        name_order(problem.rows),
        name_order(problem.columns),
    )
    return problem.select(rows, columns), row_names, column_names


def results_read_by_stock(ours, stock):
    """What Calliope's own backend makes of the solution that ours holds."""
    own, theirs, store = (
        ours.backend.to_problem(),
        own_backend.read(stock.backend),
        ours.backend.store,
    )

    def reordered(values, side):
        moved = np.empty(len(values))
        moved[name_order(getattr(theirs, side))[0]] = values[name_order(getattr(own, side))[0]]
        return moved

    primal = reordered(store.values[store.live_columns()], "columns")
    duals = reordered(np.concatenate(list(store.duals.values())), "rows") if store.duals else None
    reduced = None if duals is None else theirs.reduced_costs(duals)
    own_backend.write(stock.backend, Solution(Status.OPTIMAL, 0.0, primal, duals, reduced))
    stock.backend.shadow_prices.track_constraints(ours.config.solve.shadow_prices)
    return stock.backend.load_results(True, ours.config.solve.zero_threshold)


def assert_same_lp(ours, stock):
    a, *our_names = in_name_order(ours.backend.to_problem())
    b, *stock_names = in_name_order(own_backend.read(stock.backend))
    assert our_names == stock_names
    # The signs are compared too: they decide the signs of the shadow prices.
    excess = (abs(a.matrix - b.matrix) - 1e-12 * abs(b.matrix)).tocoo()
    wrong = excess.row[excess.data > 1e-12]
    assert not wrong.size, {a.rows.family.label(row) for row in wrong}
    for name in ("cost", "lower", "upper", "row_lower", "row_upper", "integer", "offset"):
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-9, err_msg=name)
    assert a.sense == b.sense
