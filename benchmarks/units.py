"""Every public LP solved in watts and in gigawatts: the check must pass in both."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import cases
from benchmarks.harness import (
    Result,
    measure,
    stopwatch,
)
from benchmarks.store import Run, main
from esm_ext.api import Problem, Solver, open_model, solve_problem

SMALL = ["ac-dc-meshed", "storage-hvdc", "stochastic-network"]
LIMIT = 300
UNITS = {"MW": 1.0, "W": 1e6, "GW": 1e-3}
# By the unit that PyPSA states for an attribute: how its number grows with the number of watts.
POWERS = {"MW": 1, "MWh": 1, "MVA": 1, "MVar": 1}
PRICES = ("currency/MW", "currency/MWh", "currency/MVA", "currency/MWh/h", "tonnes/MWh")


def restate(n: Any, factor: float) -> None:
    """The same system with `factor` times the numbers for power. Money stays as it is."""
    for component in n.components:
        if component.name.endswith("Type"):
            continue
        for name, unit in component.defaults["unit"].items():
            power = POWERS.get(unit, -(unit in PRICES))
            if power and name in component.static:
                component.static[name] *= factor**power
            if power and name in component.dynamic:
                component.dynamic[name] *= factor**power
    # A transformer's impedance is relative to its own size.
    n.transformers[["x", "r"]] *= factor
    limits = n.global_constraints
    in_energy = ~limits["type"].isin(["primary_energy", "transmission_expansion_cost_limit"])
    limits.loc[in_energy, "constant"] *= factor


def restated(p: Problem, factor: float) -> Problem:
    """For a model that states no units: every variable has `factor` times its number."""
    limits = {
        name: factor * getattr(p, name) for name in ("lower", "upper", "row_lower", "row_upper")
    }
    return p.replace(cost=p.cost / factor, **limits)


def solved(folder: Path, name: str, factor: float) -> Result:
    if name in (*SMALL, *cases.NETWORKS):
        restate(n := cases.network(folder, name), factor)
        return cases.optimize(n, {"esm_ext": True, "time_limit": LIMIT})
    is_file = name == cases.LP_FILE
    model = folder / name / "model.lp.gz" if is_file else cases.calliope_model(folder, name, {})
    problem = restated(open_model(model).problem, factor)
    with stopwatch(result := {}):
        report = solve_problem(problem, True, Solver().within(LIMIT)).report
    return result | {
        "status": report.status,
        "objective": report.objective,
        "passed": report.check.passed,
    }


def in_each_unit(folder: Path, name: str) -> dict[str, Result]:
    return {unit: measure(solved, folder, name, factor) for unit, factor in UNITS.items()}


def section(run: Run) -> str:
    found = run.rows([*SMALL, *cases.ALL], partial(in_each_unit, run.models))
    solves = [(runs[unit], runs["MW"]) for runs in found.values() for unit in ("W", "GW")]
    passed = [abs(a["objective"] / b["objective"] - 1) for a, b in solves if a["passed"]]
    return f"""
### In other units

{len(found)} LPs are restated in watts and in gigawatts, and solved. In Calliope's models and the LP
file, which state no units, every variable is rescaled alike. {len(passed)} of the {len(solves)}
solves pass the check, and their objectives lie within {max(passed, default=0):.0e} of that in MW.
"""


if __name__ == "__main__":
    main(section)
