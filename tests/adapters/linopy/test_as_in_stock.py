"""What a linopy solve leaves behind and honours, beside a stock solve."""

import copy
import pickle

import highspy
import linopy
import pytest
import xarray as xr

import esm_ext
from esm_ext.examples import demo_network
from esm_ext.solvers import dialects
from support.beside_stock import both
from support.common import QUIET, needs, run_python
from support.models import knapsack, small_model, small_network


@pytest.mark.parametrize("io_api", [None, "direct"])
@pytest.mark.parametrize("make", [small_model, lambda: small_model("max"), knapsack])
def test_highs_own_model(io_api, make):
    stock, ours = both(make=make, io_api=io_api, set_names=True, mip_rel_gap=0)
    assert (ours.solver_name, ours.solver.io_api) == (stock.solver_name, stock.solver.io_api)
    theirs, mine = stock.solver_model, ours.solver_model
    assert type(ours.solver) is type(stock.solver)
    assert mine.getModelStatus() == theirs.getModelStatus()
    assert mine.getObjectiveValue() == pytest.approx(theirs.getObjectiveValue())
    reduced = [
        dict(zip(h.getLp().col_names_, h.getSolution().col_dual, strict=True))
        for h in (mine, theirs)
    ]
    assert reduced[0] == pytest.approx(reduced[1], abs=1e-7)
    assert mine.getOptionValue("solver") == theirs.getOptionValue("solver")


@pytest.mark.parametrize("io_api", [None, "direct"])
def test_gurobis_own_model(io_api):
    stock, ours = both("gurobi", io_api=io_api, Method=2)
    theirs, mine = (m["output"].get_solver_attribute("RC").values for m in (stock, ours))
    assert mine == pytest.approx(theirs) and mine.any()
    native = ours.solver_model
    assert (native.ObjVal, native.Params.Method) == (pytest.approx(stock.objective.value), 2)
    ours.solver.close()
    assert ours.solver_model is ours.solver.env is None


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_solving_again_through_the_solver(solver):
    answers = []
    for model in both(solver, io_api="direct"):
        later = small_model()
        later.constraints["demand"].rhs = later.constraints["demand"].rhs / 2
        model.solver.solve(later, assign=True)
        answers.append([later.objective.value, *later["capacity"].solution.values])
    assert answers[1] == pytest.approx(answers[0])
    assert answers[1][0] == pytest.approx(model.objective.value / 2)


def test_the_own_model_costs_nothing_until_read_and_is_never_stale(monkeypatch):
    ours = both()[1]
    with monkeypatch.context() as patch:
        patch.setattr("esm_ext.adapters.linopy.native._native", None)
        assert "highs" in repr(ours.solver)
        assert isinstance(ours.solver_model, highspy.Highs) and ours.solver_model
        ours.solver_model.clear()
        for twin in (pickle.loads(pickle.dumps(ours.solver)), copy.copy(ours.solver)):
            assert type(twin) is linopy.solvers.Highs and twin.solver_model is None
    ours["capacity"].upper = 1e4
    with pytest.raises(esm_ext.api.ModelError, match="changed since"):
        ours.solver_model.getLp()
    ours.solver_model = None
    assert ours.solver_model is None


@pytest.mark.parametrize("options", [{}, {"solver": "ipm"}])
def test_infeasibilities_are_computed(options):
    def make():
        model = small_model()
        model.add_constraints(model["capacity"].sum() <= 100, name="cap")
        return model

    stock, ours = both(make=make, **options)
    assert ours.termination_condition == "infeasible"
    cap = int(ours.constraints["cap"].labels)
    assert cap in ours.compute_infeasibilities() and cap in stock.compute_infeasibilities()


@pytest.mark.parametrize(
    ("solver", "arguments"),
    [("highs", {"io_api": "drect"}), ("gurobi", {"MIPGapp": 0.1}), ("cplex", {"no.such": 1})],
)
def test_errors_arrive_as_they_are(solver, arguments):
    needs(solver)
    errors = []
    for on in (False, True):
        with pytest.raises(Exception) as raised:
            small_model().solve(solver, esm_ext=on, **arguments)
        errors.append((raised.type, str(raised.value)))
    assert errors[1] == errors[0]


def test_the_relaxation_is_solved_when_asked_for():
    stock, ours = both(make=knapsack, solve_relaxation=True)
    assert ours.objective.value == pytest.approx(stock.objective.value)
    assert esm_ext.report(ours).check.passed and (ours["taken"].solution % 1).any()


@pytest.mark.parametrize(
    ("solver", "limit"),
    [
        ("highs", "mip_max_improving_sols"),
        ("gurobi", "SolutionLimit"),
        ("cplex", "mip.limits.solutions"),
    ],
)
def test_a_solution_limit_leaves_the_design(solver, limit):
    stock, ours = both(solver, knapsack, **{limit: 1})
    assert (ours.status, ours.termination_condition) == ("ok", "terminated_by_limit")
    assert ours.objective.value == pytest.approx(stock.objective.value)


@pytest.mark.parametrize("how", ["mapping", "object", "file"])
def test_gurobis_environment_counts(how, tmp_path, monkeypatch):
    needs("gurobi")
    import gurobipy

    monkeypatch.chdir(tmp_path)
    gap = {"MIPGap": 0.2, "Threads": 1}
    if how == "file":
        (tmp_path / "gurobi.env").write_text("# loose\nMIPGap 0.2\nThreads 1\n")
    env = {"mapping": gap, "object": gurobipy.Env(params=gap), "file": None}[how]
    ours = both("gurobi", knapsack, env=env)[1]
    report = esm_ext.report(ours)
    assert report.status == "optimal" and 1e-3 < report.check.gap <= 0.2


def test_files_for_the_solver_go_to_solver_dir(tmp_path, monkeypatch):
    needs("gurobi")
    folders, to_file = [], linopy.Model.to_file

    def spy(self, path, *args, **kwargs):
        folders.append(path.parent)
        return to_file(self, path, *args, **kwargs)

    monkeypatch.setattr(linopy.Model, "to_file", spy)
    model = small_model()
    model.solver_dir = tmp_path
    model.solve("gurobi", esm_ext=True, OutputFlag=0)
    assert folders == [tmp_path] and not any(tmp_path.iterdir())


LOOSE = {"primal_feasibility_tolerance": 1e-5, "dual_feasibility_tolerance": 1e-5}
BARRIER = {"method": 2, "crossover": 0, "BarConvTol": 1e-5}


# The choices that PyPSA-Eur's default configuration offers.
@pytest.mark.parametrize(
    ("solver", "preset"),
    [
        ("highs", {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-4}),
        ("highs", {"solver": "simplex", **LOOSE}),
        ("highs", {"solver": "hipo", "run_crossover": "off", **LOOSE}),
        ("gurobi", {**BARRIER, "AggFill": 0, "PreDual": 0, "GURO_PAR_BARDENSETHRESH": 200}),
        ("gurobi", {**BARRIER, "NumericFocus": 3, "FeasibilityTol": 1e-4, "ObjScale": -0.5}),
        ("cplex", {"lpmethod": 4, "solutiontype": 2, "barrier.convergetol": 1e-5}),
        ("xpress", {"lpflags": 4, "crossover": 0, "bargaptarget": 1e-5, "baralg": 2}),
        ("cbc", {}),
        ("glpk", {}),
    ],
)
def test_presets_give_results(solver, preset):
    needs(solver)
    exact, n = small_network(), small_network()
    exact.optimize(solver_options=QUIET)
    status = n.optimize(solver_name=solver, solver_options={**preset, "esm_ext": True})
    assert status == ("ok", "optimal") and esm_ext.report(n).check.passed
    assert n.objective == pytest.approx(exact.objective, rel=1e-3)


def test_copts_preset_gives_results():
    """In a process of its own: after other solvers, its barrier can crash in stock too."""
    needs("copt")
    code = (
        "import esm_ext; from esm_ext.examples import demo_network; n = demo_network(2); "
        "preset = dict(LpMethod=2, Crossover=0, RelGap=1e-6, Dualize=0, esm_ext=True); "
        "n.optimize(solver_name='copt', solver_options=preset); "
        "print(esm_ext.report(n).solver, esm_ext.report(n).check.passed, n.objective)"
    )
    solver, passed, objective = run_python(code).stdout.split()[-3:]
    (exact := demo_network(2)).optimize(solver_options=QUIET)
    assert (solver, passed) == ("copt", "True")
    assert float(objective) == pytest.approx(exact.objective, rel=1e-3)


def test_a_solver_without_a_dialect_loses_no_answer(monkeypatch):
    needs("gurobi")
    monkeypatch.delitem(dialects.DIALECTS, "gurobi")
    rough = both("gurobi", Method=2, Crossover=0, Presolve=0, BarConvTol=1e-2)[1]
    assert rough.termination_condition == "optimal"
    assert rough.objective.value == pytest.approx(both()[0].objective.value)
    assert both("gurobi", knapsack, MIPGap=0.2)[1].termination_condition == "optimal"


@pytest.mark.parametrize("misfit", ["name", "feature"])
def test_a_misfit_goes_to_stock_before_any_solve(misfit, monkeypatch, caplog):
    model = small_model()
    monkeypatch.setattr("esm_ext.adapters.linopy.solve.solve_problem", None)
    if misfit == "feature":
        model["output"].attrs["conic"] = True
    else:
        monkeypatch.setattr("linopy.constants", object())
    assert model.solve("highs", esm_ext=True, **QUIET) == ("ok", "optimal")
    assert "Solved without esm-ext, and unchecked" in caplog.text


def fix_capacities(m):
    m["capacity"].fix(3e4)


def fix_at_the_last_solution(m):
    m.solve("highs", **QUIET)
    m["capacity"].fix()


def note_the_unit(m):
    m["capacity"].attrs["unit"] = "MW"


def divide_into_blocks(m):
    m.blocks = xr.zeros_like(m["capacity"].labels)
    m.calculate_block_maps()


@pytest.mark.skipif(not hasattr(linopy.Variable, "fix"), reason="this linopy cannot fix")
@pytest.mark.parametrize(
    "change", [fix_capacities, fix_at_the_last_solution, note_the_unit, divide_into_blocks]
)
def test_what_linopy_keeps_beside_a_variable_leaves_esm_ext_on(change):
    stock, ours = small_model(), small_model()
    for m in (stock, ours):
        change(m)
        assert m.solve("highs", esm_ext=m is ours, **QUIET) == ("ok", "optimal")
    assert esm_ext.report(ours).check.passed
    assert ours.objective.value == pytest.approx(stock.objective.value)
