"""What each solver calls the options that esm-ext reads or sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from esm_ext.check import Tolerances

Algorithm = Literal["default", "simplex", "ipx", "hipo"]

# Solvers measure their errors differently from the check, so it allows them this much more.
LOOSENED_MARGIN = 10.0


@dataclass(frozen=True)
class Method:
    """How to solve an LP, in no solver's words. Other solvers have one barrier for both of ours.

    Attributes
    ----------
    tight
        Use tighter tolerances than the solver's defaults.
    repairs
        Override the user's choice of method, because it gave no acceptable answer.
    stall_factor
        Give up when crossover and clean-up take this many times as long as the barrier did.
    """

    algorithm: Algorithm = "default"
    crossover: bool | None = None
    tight: bool = False
    repairs: bool = False
    stall_factor: float | None = None


@dataclass(frozen=True)
class Dialect:
    """One solver's option names. Tolerances map to the solver's default for them."""

    time_limit: str | None = None
    threads: str | None = None
    seed: str | None = None
    silent: Mapping[str, Any] = field(default_factory=dict)
    algorithm: str | None = None
    algorithms: Mapping[str, Any] = field(default_factory=dict)
    crossover: str | None = None
    crossover_values: tuple[Any, Any] = (None, None)
    tight: Mapping[str, Any] = field(default_factory=dict)
    tolerances: Mapping[str, float] = field(default_factory=dict)
    integrality: tuple[str, float] = ("", 1e-6)
    mip_gap: tuple[str, ...] = ()
    mip_absolute_gap: tuple[str, ...] = ()
    objective_values: tuple[str, ...] = ()
    # Options that speak of the untransformed model: its files, or its iteration counts.
    untransformed: tuple[str, ...] = ()
    # SCIP's are often wrong for rows that its presolve took, or that hold one variable.
    reliable_duals: bool = True

    def method_options(self, method: Method) -> dict[str, Any]:
        options: dict[str, Any] = dict(self.tight) if method.tight else {}
        if self.algorithm and method.algorithm in self.algorithms:
            options[self.algorithm] = self.algorithms[method.algorithm]
        if self.crossover and method.crossover is not None:
            options[self.crossover] = self.crossover_values[method.crossover]
        return options

    def loosened(self, options: Mapping[str, Any], residual: float) -> Tolerances:
        """The check's tolerances, widened wherever the user widened the solver's."""
        for name, default in self.tolerances.items():
            if (value := number(options, name)) is not None and value > default:
                residual = max(residual, LOOSENED_MARGIN * value)
        integrality = number(options, self.integrality[0]) or self.integrality[1]
        limits = Tolerances(residual, max(integrality, residual))
        if (gap := number(options, *self.mip_gap)) is not None:
            limits = replace(limits, mip_gap=gap)
        return replace(limits, mip_absolute_gap=number(options, *self.mip_absolute_gap) or 0.0)


def find(options: Iterable[str], *names: str | None) -> list[str]:
    """The keys that spell one of `names`. Gurobi, for one, ignores case and underscores."""
    wanted = {_folded(name) for name in names if name}
    return [key for key in options if _folded(key) in wanted]


def number(options: Mapping[str, Any], *names: str | None) -> float | None:
    try:
        return float(options[find(options, *names)[0]])
    except (IndexError, TypeError, ValueError):
        return None


def _folded(name: str) -> str:
    return str(name).lower().replace("_", "")


DIALECTS = {
    "highs": Dialect(
        time_limit="time_limit",
        threads="threads",
        seed="random_seed",
        silent={"log_to_console": False},
        algorithm="solver",
        algorithms={"simplex": "simplex", "ipx": "ipx", "hipo": "hipo"},
        crossover="run_crossover",
        crossover_values=("off", "on"),
        tight={
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "ipm_optimality_tolerance": 1e-10,
            "mip_feasibility_tolerance": 1e-9,
            "qp_regularization_value": 1e-12,
        },
        tolerances={
            "kkt_tolerance": 1e-7,
            "primal_feasibility_tolerance": 1e-7,
            "dual_feasibility_tolerance": 1e-7,
            "primal_residual_tolerance": 1e-7,
            "dual_residual_tolerance": 1e-7,
            "optimality_tolerance": 1e-7,
            "ipm_optimality_tolerance": 1e-8,
            "pdlp_optimality_tolerance": 1e-7,
            "mip_feasibility_tolerance": 1e-6,
        },
        integrality=("mip_feasibility_tolerance", 1e-6),
        mip_gap=("mip_rel_gap",),
        mip_absolute_gap=("mip_abs_gap",),
        objective_values=("mip_abs_gap", "objective_bound", "objective_target"),
        untransformed=(
            "read_solution_file",
            "read_basis_file",
            "write_model_file",
            "write_basis_file",
            "write_presolved_model_file",
            "solution_file",
            "mip_improving_solution_file",
            "simplex_iteration_limit",
            "ipm_iteration_limit",
        ),
    ),
    "gurobi": Dialect(
        time_limit="TimeLimit",
        threads="Threads",
        seed="Seed",
        silent={"LogToConsole": 0},
        algorithm="Method",
        algorithms={"simplex": 1, "ipx": 2, "hipo": 2},
        crossover="Crossover",
        crossover_values=(0, -1),
        tight={"FeasibilityTol": 1e-9, "OptimalityTol": 1e-9, "BarConvTol": 1e-10},
        tolerances={"FeasibilityTol": 1e-6, "OptimalityTol": 1e-6, "BarConvTol": 1e-8},
        integrality=("IntFeasTol", 1e-5),
        mip_gap=("MIPGap",),
        mip_absolute_gap=("MIPGapAbs",),
        objective_values=("MIPGapAbs", "Cutoff", "BestObjStop", "BestBdStop"),
        untransformed=("ResultFile", "SolFiles"),
    ),
    "cplex": Dialect(
        time_limit="timelimit",
        threads="threads",
        algorithm="lpmethod",
        algorithms={"simplex": 2, "ipx": 4, "hipo": 4},
        crossover="solutiontype",
        crossover_values=(2, 1),
        tight={
            "simplex.tolerances.feasibility": 1e-9,
            "simplex.tolerances.optimality": 1e-9,
            "barrier.convergetol": 1e-10,
        },
        tolerances={
            "simplex.tolerances.feasibility": 1e-6,
            "simplex.tolerances.optimality": 1e-6,
            "barrier.convergetol": 1e-8,
        },
        integrality=("mip.tolerances.integrality", 1e-5),
        mip_gap=("mip.tolerances.mipgap",),
        mip_absolute_gap=("mip.tolerances.absmipgap",),
        objective_values=(
            "mip.tolerances.absmipgap",
            "mip.tolerances.uppercutoff",
            "mip.tolerances.lowercutoff",
        ),
    ),
    "scip": Dialect(
        time_limit="limits/time",
        silent={"display/verblevel": 0},
        tight={"numerics/feastol": 1e-9, "numerics/dualfeastol": 1e-9},
        reliable_duals=False,
        tolerances={"numerics/feastol": 1e-6, "numerics/dualfeastol": 1e-7},
        integrality=("numerics/feastol", 1e-6),
        mip_gap=("limits/gap",),
        mip_absolute_gap=("limits/absgap",),
        objective_values=("limits/absgap", "limits/primal", "limits/dual"),
    ),
}
