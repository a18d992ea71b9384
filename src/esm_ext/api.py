"""Everything that a plugin may import from the core. The built-in ones use nothing else."""

from esm_ext.adapters.handle import Handle
from esm_ext.adapters.loading import open_model
from esm_ext.board import Board
from esm_ext.bounds import FixedColumns, RowsAsBounds, fix_columns, rows_to_bounds, shifted, spread
from esm_ext.check import Check, Feasibility, Tolerances, check, primal_error
from esm_ext.cli.options import PATH, Flags, require_outputs, shared_flags
from esm_ext.coarse import Coarse, aggregate
from esm_ext.context import Context
from esm_ext.errors import (
    EsmExtError,
    ModelError,
    PluginError,
    SettingsError,
    did_you_mean,
    require,
)
from esm_ext.files import atomic_path, require_writable, write_text
from esm_ext.hookspecs import hookimpl
from esm_ext.pipeline import Outcome, configure, solve_problem
from esm_ext.plotting import new_figure, plain_label, save_figure
from esm_ext.problem import Floats, Problem, Size, is_sized
from esm_ext.proofs import Prover
from esm_ext.registry import registry
from esm_ext.repairs import polished
from esm_ext.reporting import Report
from esm_ext.resolver import Resolver
from esm_ext.resources import available_cores, available_memory, blas_threads
from esm_ext.settings import Settings, as_mapping, explain, merge, nest, resolve
from esm_ext.solution import Solution, Status
from esm_ext.solvers.barrier import BarrierRun, Estimate, barrier_estimate, run_barrier
from esm_ext.solvers.branching import Branching, branch_and_share
from esm_ext.solvers.crossover import cross_over, usual_steps
from esm_ext.solvers.dialects import Algorithm, Method
from esm_ext.solvers.helper import warm_up as warm_up_barrier
from esm_ext.solvers.highs import (
    AT_LOWER,
    AT_UPPER,
    AT_ZERO,
    BASIC,
    DUAL_SIMPLEX,
    PRIMAL_SIMPLEX,
    Basis,
    HighsSession,
    has_hipo,
)
from esm_ext.solvers.log import Log
from esm_ext.solvers.program import Ending
from esm_ext.solvers.solver import Solver
from esm_ext.solvers.supports import Support, Supports
from esm_ext.steps import (
    Attempt,
    Configured,
    Plan,
    PluginInfo,
    PluginSettings,
    Section,
    Skipped,
    Stage,
    Transformed,
    Undo,
)
from esm_ext.structure import (
    column_lengths,
    independent_parts,
    is_small,
    linking_columns,
    pivot_work,
)
from esm_ext.switch import settings_in
from esm_ext.tables import amount_in, html_table, printable, text_table
from esm_ext.tags import Role, Tag, Tags
from esm_ext.transforms import Prepared, prepare
from esm_ext.workers import Task, Workers
from esm_ext.yaml_input import parse_duration, read_yaml

__all__ = [
    "AT_LOWER",
    "AT_UPPER",
    "AT_ZERO",
    "BASIC",
    "DUAL_SIMPLEX",
    "PATH",
    "PRIMAL_SIMPLEX",
    "Algorithm",
    "Attempt",
    "BarrierRun",
    "Basis",
    "Board",
    "Branching",
    "Check",
    "Coarse",
    "Configured",
    "Context",
    "Ending",
    "EsmExtError",
    "Estimate",
    "Feasibility",
    "FixedColumns",
    "Flags",
    "Floats",
    "Handle",
    "HighsSession",
    "Log",
    "Method",
    "ModelError",
    "Outcome",
    "Plan",
    "PluginError",
    "PluginInfo",
    "PluginSettings",
    "Prepared",
    "Problem",
    "Prover",
    "Report",
    "Resolver",
    "Role",
    "RowsAsBounds",
    "Section",
    "Settings",
    "SettingsError",
    "Size",
    "Skipped",
    "Solution",
    "Solver",
    "Stage",
    "Status",
    "Support",
    "Supports",
    "Tag",
    "Tags",
    "Task",
    "Tolerances",
    "Transformed",
    "Undo",
    "Workers",
    "aggregate",
    "amount_in",
    "as_mapping",
    "atomic_path",
    "available_cores",
    "available_memory",
    "barrier_estimate",
    "blas_threads",
    "branch_and_share",
    "check",
    "column_lengths",
    "configure",
    "cross_over",
    "did_you_mean",
    "explain",
    "fix_columns",
    "has_hipo",
    "hookimpl",
    "html_table",
    "independent_parts",
    "is_sized",
    "is_small",
    "linking_columns",
    "merge",
    "nest",
    "new_figure",
    "open_model",
    "parse_duration",
    "pivot_work",
    "plain_label",
    "polished",
    "prepare",
    "primal_error",
    "printable",
    "read_yaml",
    "registry",
    "require",
    "require_outputs",
    "require_writable",
    "resolve",
    "rows_to_bounds",
    "run_barrier",
    "save_figure",
    "settings_in",
    "shared_flags",
    "shifted",
    "solve_problem",
    "spread",
    "text_table",
    "usual_steps",
    "warm_up_barrier",
    "write_text",
]
