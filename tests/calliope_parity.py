"""Comparing a Calliope model built on arrays with the same model built by Calliope itself."""

import numpy as np
import pandas as pd

from esm_ext.adapters.calliope import stock_backend
from esm_ext.adapters.calliope.backend import ArrayBackend


def build(make, how):
    model = make()
    options = {"esm_ext": {"build": how}, "output_flag": False, "mip_rel_gap": 1e-9}
    model.config = model.config.update({"solve.solver_options": options})
    model.build(backend="highs")
    assert isinstance(model.backend, ArrayBackend) == (how == "linopy")
    return model


def in_name_order(problem):
    def order(tags):
        labels = {
            name: np.append(tag.names.astype(str), "")[tag.codes]
            for name, tag in (("family", tags.family), ("asset", tags.asset), ("time", tags.time))
        }
        table = pd.DataFrame(labels).sort_values(list(labels))
        assert not table.duplicated().any()
        return table.index.to_numpy(), table.to_numpy().tolist()

    (rows, row_names), (columns, column_names) = order(problem.rows), order(problem.columns)
    return problem.select(rows, columns), row_names, column_names


def assert_same_lp(ours, stock):
    a, *our_names = in_name_order(ours.backend.to_problem())
    b, *stock_names = in_name_order(stock_backend.read(stock.backend))
    assert our_names == stock_names
    # The signs are compared too: they decide the signs of the shadow prices.
    excess = (abs(a.matrix - b.matrix) - 1e-12 * abs(b.matrix)).tocoo()
    wrong = excess.row[excess.data > 1e-12]
    assert not wrong.size, {a.rows.family.label(row) for row in wrong}
    for name in ("cost", "lower", "upper", "row_lower", "row_upper", "integer", "offset"):
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), rtol=1e-9, err_msg=name)
    assert a.sense == b.sense
