"""What each solver calls the options that esm-ext reads or sets."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from esm_ext.problems.check import Tolerances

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
        Give up when crossover and clean-up take this many steps for each row and column.
    """

    algorithm: Algorithm = "default"
    crossover: bool | None = None
    tight: bool = False
    repairs: bool = False
    stall_factor: float | None = None


@dataclass(frozen=True)
class Dialect:
    """One solver's option names. Tolerances map to the solver's default for them.

    Attributes
    ----------
    absolute
        Those of `tolerances` that are in the model's own units.
    stops
        Options that end a MILP's search early, and then leave its best design.
    pivot_limit, iteration_limit
        Options that end simplex and crossover, and the barrier, after so many steps.
    rounding
        The relative error of the numbers that linopy reads from this solver.
    simplex_values
        The values of `algorithm` that are no barrier. The first leaves the choice to the solver.
    in_highs
        HiGHS's names for options that no other field gives away.
    """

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
    # Options that speak of the original model: its files, or its iteration counts.
    of_the_original: tuple[str, ...] = ()
    # SCIP's are often wrong for rows that its presolve took, or that hold one variable.
    reliable_duals: bool = True
    simplex_values: tuple[Any, ...] = ()
    absolute: tuple[str, ...] = ()
    stops: tuple[str, ...] = ()
    relaxation: str | None = None
    pivot_limit: str | None = None
    iteration_limit: str | None = None
    rounding: float = Tolerances.rounding
    log_file: str | None = None
    empties_log_file: bool = False
    in_highs: Mapping[str, str] = field(default_factory=dict)

    def method_options(self, method: Method) -> dict[str, Any]:
        options: dict[str, Any] = dict(self.tight) if method.tight else {}
        if self.algorithm and method.algorithm in self.algorithms:
            options[self.algorithm] = self.algorithms[method.algorithm]
        if self.crossover and method.crossover is not None:
            options[self.crossover] = self.crossover_values[method.crossover]
        return options

    def loosened(self, options: Mapping[str, Any], residual: float) -> Tolerances:
        """The check's tolerances, widened wherever the user widened the solver's."""
        limits = Tolerances(residual, rounding=self.rounding)
        for name, default in self.tolerances.items():
            if (value := number(options, name)) is not None and value > default:
                limits = replace(limits, residual=max(limits.residual, LOOSENED_MARGIN * value))
        absolute = [self.tolerances[name] for name in self.absolute]
        absolute += [number(options, name) or 0.0 for name in self.absolute]
        gaps = [name for name, ours in self.equivalents().items() if ours == "mip_rel_gap"]
        gap = number(options, *gaps)
        return replace(
            limits,
            absolute=max(limits.absolute, 0.0, *absolute),
            by_part=limits.residual == residual and not self.is_interior(options),
            integrality=max(number(options, self.integrality[0]) or 0.0, self.integrality[1]),
            mip_gap=limits.mip_gap if gap is None else gap,
            checks_gap=bool(self.mip_gap),
            mip_absolute_gap=number(options, *self.mip_absolute_gap) or 0.0,
        )

    def names(self) -> list[str]:
        """Every option that esm-ext reads."""
        single = (
            self.time_limit,
            self.threads,
            self.algorithm,
            self.crossover,
            self.integrality[0],
        )
        groups = (self.tolerances, self.mip_gap, self.objective_values, self.stops, self.silent)
        return [name for group in (single, *groups, self.of_the_original) for name in group if name]

    def equivalents(self) -> dict[str, str]:
        """HiGHS's name for each option that means the same there."""
        feasibility = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
        pairs = [
            (self.time_limit, "time_limit"),
            (self.threads, "threads"),
            (self.seed, "random_seed"),
            (self.integrality[0], "mip_feasibility_tolerance"),
            *zip(self.absolute, feasibility, strict=False),
            *((name, "mip_rel_gap") for name in self.mip_gap),
            *((name, "mip_abs_gap") for name in self.mip_absolute_gap),
        ]
        return {theirs: ours for theirs, ours in pairs if theirs} | dict(self.in_highs)

    def is_silent(self, options: Mapping[str, Any]) -> bool:
        """Whether the options keep the log of a solver other than HiGHS off the console."""
        return any(number(options, name) == 0 for name in ("OutputFlag", *self.silent))

    def relaxes(self, options: Mapping[str, Any]) -> bool:
        """Whether the options ask for a MILP's relaxation."""
        return any(_is_set_to(options, self.relaxation, on) for on in (True, "true", "on"))

    def is_interior(self, options: Mapping[str, Any]) -> bool:
        """Whether the options switch crossover off."""
        return _is_set_to(options, self.crossover, self.crossover_values[0])

    def is_barrier(self, options: Mapping[str, Any]) -> bool:
        """Whether the options choose a method other than simplex."""
        return bool(find(options, self.algorithm)) and not any(
            _is_set_to(options, self.algorithm, value) for value in self.simplex_values
        )


def _is_set_to(options: Mapping[str, Any], name: str | None, value: Any) -> bool:
    return any(
        str(options[key]).lower() == str(value) or options[key] == value
        for key in find(options, name)
    )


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


_BARRIER_GAP = "ipm_optimality_tolerance"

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
            "small_matrix_value": 1e-12,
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
        simplex_values=("choose", "simplex"),
        absolute=("primal_feasibility_tolerance", "dual_feasibility_tolerance"),
        stops=("mip_max_improving_sols", "mip_max_nodes", "mip_max_leaves", "mip_max_stall_nodes"),
        relaxation="solve_relaxation",
        pivot_limit="simplex_iteration_limit",
        iteration_limit="ipm_iteration_limit",
        mip_gap=("mip_rel_gap",),
        mip_absolute_gap=("mip_abs_gap",),
        objective_values=("mip_abs_gap", "objective_bound", "objective_target"),
        of_the_original=(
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
        log_file="LogFile",
        in_highs={"BarConvTol": _BARRIER_GAP},
        algorithm="Method",
        algorithms={"simplex": 1, "ipx": 2, "hipo": 2},
        crossover="Crossover",
        crossover_values=(0, -1),
        tight={
            "FeasibilityTol": 1e-9,
            "OptimalityTol": 1e-9,
            "BarConvTol": 1e-10,
            "IntFeasTol": 1e-9,
        },
        simplex_values=(-1, 0, 1),
        absolute=("FeasibilityTol", "OptimalityTol"),
        stops=("SolutionLimit", "NodeLimit", "WorkLimit", "BestObjStop", "BestBdStop"),
        tolerances={"FeasibilityTol": 1e-6, "OptimalityTol": 1e-6, "BarConvTol": 1e-8},
        integrality=("IntFeasTol", 1e-5),
        mip_gap=("MIPGap",),
        mip_absolute_gap=("MIPGapAbs",),
        objective_values=("MIPGapAbs", "Cutoff"),
        of_the_original=("ResultFile", "SolFiles"),
        pivot_limit="IterationLimit",
        iteration_limit="BarIterLimit",
    ),
    "cplex": Dialect(
        time_limit="timelimit",
        threads="threads",
        empties_log_file=True,
        in_highs={"barrier.convergetol": _BARRIER_GAP, "randomseed": "random_seed"},
        algorithm="lpmethod",
        algorithms={"simplex": 2, "ipx": 4, "hipo": 4},
        crossover="solutiontype",
        crossover_values=(2, 1),
        tight={
            "simplex.tolerances.feasibility": 1e-9,
            "simplex.tolerances.optimality": 1e-9,
            "barrier.convergetol": 1e-10,
            "mip.tolerances.integrality": 1e-9,
        },
        simplex_values=(0, 1, 2, 3),
        absolute=("simplex.tolerances.feasibility", "simplex.tolerances.optimality"),
        stops=("mip.limits.solutions", "mip.limits.nodes", "dettimelimit"),
        tolerances={
            "simplex.tolerances.feasibility": 1e-6,
            "simplex.tolerances.optimality": 1e-6,
            "barrier.convergetol": 1e-8,
        },
        integrality=("mip.tolerances.integrality", 1e-5),
        pivot_limit="simplex.limits.iterations",
        iteration_limit="barrier.limits.iteration",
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
        absolute=("numerics/feastol", "numerics/dualfeastol"),
        stops=("limits/solutions", "limits/bestsol", "limits/nodes", "limits/stallnodes"),
        tolerances={"numerics/feastol": 1e-6, "numerics/dualfeastol": 1e-7},
        mip_gap=("limits/gap",),
        mip_absolute_gap=("limits/absgap",),
        objective_values=("limits/absgap", "limits/primal", "limits/dual"),
    ),
    "xpress": Dialect(
        time_limit="timelimit",
        threads="threads",
        seed="randomseed",
        silent={"outputlog": 0},
        in_highs=dict.fromkeys(("barhgreltol", "bargapstop", "bargaptarget"), _BARRIER_GAP),
        algorithm="lpflags",
        algorithms={"simplex": 1, "ipx": 4, "hipo": 4},
        simplex_values=(0, 1, 2),
        crossover="crossover",
        crossover_values=(0, -1),
        tight={"feastol": 1e-9, "optimalitytol": 1e-9, "miptol": 1e-9},
        tolerances={
            "feastol": 1e-6,
            "optimalitytol": 1e-6,
            "bargaptarget": 1e-8,
            "bargapstop": 1e-8,
            "barprimalstop": 1e-8,
            "bardualstop": 1e-8,
            "barhgreltol": 1e-8,
        },
        absolute=("feastol", "optimalitytol"),
        stops=("maxmipsol", "maxnode"),
        integrality=("miptol", 5e-6),
        pivot_limit="lpiterlimit",
        iteration_limit="bariterlimit",
        mip_gap=("miprelstop",),
        mip_absolute_gap=("mipabsstop",),
        objective_values=("mipabsstop", "mipabscutoff"),
    ),
    "copt": Dialect(
        time_limit="TimeLimit",
        threads="Threads",
        silent={"Logging": 0},
        in_highs={"PDLPTol": _BARRIER_GAP},
        algorithm="LpMethod",
        algorithms={"simplex": 1, "ipx": 2, "hipo": 2},
        simplex_values=(-1, 1),
        crossover="Crossover",
        crossover_values=(0, 1),
        tight={"FeasTol": 1e-9, "DualTol": 1e-9, "IntTol": 1e-9},
        tolerances={"FeasTol": 1e-6, "DualTol": 1e-6, "PDLPTol": 1e-6},
        absolute=("FeasTol", "DualTol"),
        stops=("NodeLimit",),
        integrality=("IntTol", 1e-6),
        iteration_limit="BarIterLimit",
        mip_gap=("RelGap",),
        mip_absolute_gap=("AbsGap",),
        objective_values=("AbsGap",),
    ),
    # linopy reads the answers of these two from text files, with eight and six digits.
    "cbc": Dialect(
        rounding=1e-7,
        objective_values=("allowableGap", "cutoff"),
        pivot_limit="maxIterations",
        empties_log_file=True,
        in_highs={
            "sec": "time_limit",
            "seconds": "time_limit",
            "threads": "threads",
            "ratioGap": "mip_rel_gap",
            "allowableGap": "mip_abs_gap",
            "primalTolerance": "primal_feasibility_tolerance",
            "dualTolerance": "dual_feasibility_tolerance",
        },
    ),
    "glpk": Dialect(
        rounding=1e-5,
        empties_log_file=True,
        in_highs={"tmlim": "time_limit", "mipgap": "mip_rel_gap"},
    ),
    "mosek": Dialect(
        in_highs={
            "MSK_DPAR_OPTIMIZER_MAX_TIME": "time_limit",
            "MSK_IPAR_NUM_THREADS": "threads",
            "MSK_DPAR_INTPNT_TOL_REL_GAP": _BARRIER_GAP,
            "MSK_DPAR_MIO_TOL_REL_GAP": "mip_rel_gap",
        }
    ),
}
