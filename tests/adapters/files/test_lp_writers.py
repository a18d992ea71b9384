"""The LP and MPS files that other programs write give the optimum of the model they were given."""

import re

import linopy
import numpy as np
import pytest
from scipy import optimize

from esm_ext.adapters.files import lp_file
from esm_ext.common.errors import ModelError

INF = np.inf
# Name, cost, bounds and type. The names are those that a reader might take for something else.
VARIABLES = [
    ("flow[a,1]", 3, 0, 10, "C"),
    ("Generator-p[Köln]", 2, 1, 10, "C"),
    ("inflow", 4, 0, INF, "I"),
    ("gen", 1, 0, 1, "B"),
    ("f", -1, -INF, INF, "C"),
    ("debt", 1, -INF, -1, "C"),
    ("steps", -1, -3, 4, "I"),
    ("fixed", 1, 2, 2, "C"),
    ("idle", 0, 0, 5, "C"),
]
ROWS = [
    ({0: 1, 2: 1}, -INF, 12.5),
    ({1: 1, 2: 0.5}, -INF, 9.25),
    ({3: 1, 4: 1}, 2, 5),
    ({5: 1, 6: -1}, 1, 1),
    ({0: 1, 7: 1}, 3, INF),
]
NAMES, COSTS, LOWER, UPPER, TYPES = zip(*VARIABLES, strict=True)


def best():
    matrix = [[row.get(at, 0) for at in range(len(NAMES))] for row, _, _ in ROWS]
    limits = optimize.LinearConstraint(matrix, *list(zip(*ROWS, strict=True))[1:])
    whole, bounds = [kind != "C" for kind in TYPES], optimize.Bounds(LOWER, UPPER)
    return -optimize.milp(
        -np.array(COSTS), constraints=limits, integrality=whole, bounds=bounds
    ).fun


def finite(value):
    return value if np.isfinite(value) else None


def total(weights, x):
    first, *others = (weight * x[at] for at, weight in dict(weights).items() if weight)
    return sum(others, first)


def comparisons(x):
    for row, low, high in ROWS:
        if low == high:
            yield total(row, x) == low
            continue
        if low > -INF:
            yield total(row, x) >= low
        if high < INF:
            yield total(row, x) <= high


def by_pulp(path, **options):
    pulp = pytest.importorskip("pulp")
    m = pulp.LpProblem("plan", pulp.LpMaximize)
    add = getattr(m, "add_variable", pulp.LpVariable)
    kinds = {"C": "Continuous", "I": "Integer", "B": "Binary"}
    x = [add(name, finite(lo), finite(up), kinds[kind]) for name, _, lo, up, kind in VARIABLES]
    m += total(enumerate(COSTS), x)
    for comparison in comparisons(x):
        m += comparison
    m.writeLP(str(path)) if path.suffix == ".lp" else m.writeMPS(str(path), **options)
    return best()


def by_pulp_with_its_sense(path):
    return by_pulp(path, with_objsense=True)


def by_pyomo(path):
    pyomo = pytest.importorskip("pyomo.environ")
    m = pyomo.ConcreteModel()
    m.x, m.rows = pyomo.Var(NAMES), pyomo.ConstraintList()
    x = [m.x[name] for name in NAMES]
    for variable, (_, _, low, high, kind) in zip(x, VARIABLES, strict=True):
        variable.domain = {"C": pyomo.Reals, "I": pyomo.Integers, "B": pyomo.Binary}[kind]
        variable.bounds = finite(low), finite(high)
    for row, low, high in ROWS:
        m.rows.add((finite(low), total(row, x), finite(high)))
    m.cost = pyomo.Objective(expr=total(enumerate(COSTS), x) + 7, sense=pyomo.maximize)
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    return best() + 7


def by_linopy(path):
    m = linopy.Model()
    x = [
        m.add_variables(binary=True, name=name)
        if kind == "B"
        else m.add_variables(low, high, integer=kind == "I", name=re.sub(r"\W", "_", name))
        for name, _, low, high, kind in VARIABLES
    ]
    for comparison in comparisons(x):
        m.add_constraints(comparison)
    m.add_objective(total(enumerate(COSTS), x), sense="max")
    m.to_file(path)
    return best()


def by_gurobi(path):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model("my plan", env) as m:
        x = [m.addVar(low, high, 0, kind, name) for name, _, low, high, kind in VARIABLES]
        for row, low, high in ROWS[:-1]:
            m.addRange(total(row, x), low, high)
        m.addConstr(list(comparisons(x))[-1]).Lazy = 1
        m.addConstr(gurobipy.LinExpr() <= 3)
        m.setObjective(total(enumerate(COSTS), x) + 7, gurobipy.GRB.MAXIMIZE)
        m.write(str(path))
    return best() + 7


def by_cplex(path):
    cplex = pytest.importorskip("cplex")
    with cplex.Cplex() as m:
        m.set_warning_stream(None)
        m.objective.set_sense(m.objective.sense.maximize)
        m.objective.set_offset(7)
        lower, upper = (np.clip(side, -1e20, 1e20).tolist() for side in (LOWER, UPPER))
        m.variables.add(list(COSTS), lower, upper, "".join(TYPES), list(NAMES))
        for at, (row, low, high) in enumerate(ROWS):
            sense = "L" if low == -INF else "G" if high == INF else "R"
            side, width = high if sense == "L" else low, high - low if sense == "R" else 0
            entries = [list(row), list(row.values())]
            m.linear_constraints.add([entries], sense, [side], [width], [f"row {at}"])
        m.write(str(path))
    # In an MPS file, CPLEX minimises: it negates the costs, but not the constant.
    return 7 + best() * (-1 if path.suffix == ".mps" else 1)


@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize(
    "write", [by_pulp, by_pulp_with_its_sense, by_pyomo, by_linopy, by_gurobi, by_cplex]
)
def test_the_file_gives_the_writers_optimum(tmp_path, caplog, write, kind):
    expected = write(path := tmp_path / f"plan.{kind}")
    caplog.clear()
    model = lp_file.read(path)
    model.run()
    assert model.getObjectiveValue() == pytest.approx(expected)
    assert [message for message in caplog.messages if "PuLP 4" not in message] == []


@pytest.mark.parametrize(("cost", "warned"), [("3.000000000000e+00", 0), ("-3.000000000000e0", 1)])
def test_pulp_3_and_pulp_4_both_maximise(tmp_path, caplog, cost, warned):
    text = f"*SENSE:Maximize\nROWS\n N OBJ\nCOLUMNS\n x OBJ {cost}\nBOUNDS\n UP BND x 2\nENDATA"
    (path := tmp_path / "plan.mps").write_text(text)
    model = lp_file.read(path)
    model.run()
    assert (model.getObjectiveValue(), len(caplog.messages)) == (6, warned)


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_gurobis_products_and_semi_continuous_variables(tmp_path, kind):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as m:
        x, y = m.addVars(2, name="x").values()
        m.addVar(2, 5, 0, "S", "plant")
        m.setObjective(x * x - x * y + 2 * y * y)
        m.write(str(path := tmp_path / f"plan.{kind}"))
    model = lp_file.read(path)
    lp, hessian = model.getLp(), model.getModel().hessian_
    plant = lp.col_names_.index("plant")
    assert (int(lp.integrality_[plant]), lp.col_lower_[plant], lp.col_upper_[plant]) == (2, 2, 5)
    assert [value for value in hessian.value_ if value] == [2, -1, 4]


def test_a_name_of_gurobis_that_may_be_a_difference_is_refused(tmp_path):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as m:
        for name in ("a", "b", "a-b"):
            m.addVar(obj=1, name=name)
        m.write(str(path := tmp_path / "plan.lp"))
    with pytest.raises(ModelError, match="'a-b' may be a name or an expression"):
        lp_file.read(path)
