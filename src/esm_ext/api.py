"""Everything that a plugin may import from the core. The built-in ones use nothing else.

``__all__`` begins with the interface, which the manual documents and later releases keep.
"""

from esm_ext.adapters.loading import open_model
from esm_ext.adapters.solve_settings import settings_in
from esm_ext.adapters.weightings import weightings_of
from esm_ext.barrier.cluster.connection import require_cluster
from esm_ext.barrier.driver.attempt import solve_by_barrier
from esm_ext.barrier.driver.certificates import plain_certificates, seek_certificates
from esm_ext.barrier.driver.run import BarrierRun, barrier_estimate, run_barrier
from esm_ext.barrier.driver.supports import Support, Supports
from esm_ext.barrier.interface import Ending
from esm_ext.barrier.parameters import FACE_GAP, FACE_RESIDUAL
from esm_ext.cli.extra_functionality import extra_functionality_flag
from esm_ext.cli.options import NOT_OPTIMAL, PATH, Flags, shared_flags
from esm_ext.cli.outputs import require_outputs
from esm_ext.common.errors import (
    EsmExtError,
    ModelError,
    PluginError,
    SettingsError,
    did_you_mean,
    require,
)
from esm_ext.common.files import atomic_path, require_writable, write_text
from esm_ext.common.plotting import new_figure, plain_label, save_figure
from esm_ext.common.resources import available_cores, available_memory, blas_threads
from esm_ext.common.spreadsheets import write_csv
from esm_ext.common.tables import NOT_MATH, amount_in, html_table, number, printable, text_table
from esm_ext.pipeline.configuration import configure
from esm_ext.pipeline.resolver import Resolver
from esm_ext.pipeline.solve import Outcome, solve_problem, solve_subproblem
from esm_ext.pipeline.transforms import Prepared, prepare
from esm_ext.problems.activity import activity_ranges, term_ranges, tightened
from esm_ext.problems.annual_limits import annual_limits, costs_nothing
from esm_ext.problems.basis import AT_LOWER, AT_UPPER, AT_ZERO, BASIC, Basis
from esm_ext.problems.big_m import has_huge_big_ms, with_smaller_big_ms
from esm_ext.problems.bounds import (
    FixedColumns,
    RowsAsBounds,
    fix_columns,
    rows_to_bounds,
    shifted,
    spread,
)
from esm_ext.problems.check import Check, Feasibility, Tolerances, check, misses_a_row, primal_error
from esm_ext.problems.coarse import Coarse, aggregate
from esm_ext.problems.likeness import Likeness
from esm_ext.problems.matrices import diagonal
from esm_ext.problems.problem import Floats, Problem, Size, is_sized
from esm_ext.problems.proofs import Prover
from esm_ext.problems.solution import Solution, Status
from esm_ext.problems.structure import (
    column_lengths,
    independent_parts,
    is_small,
    linking_columns,
    pivot_work,
)
from esm_ext.problems.tags import Role, Tag, Tags
from esm_ext.processes.helpers import warm_up as warm_up_barrier
from esm_ext.processes.workers import Task, Workers
from esm_ext.protocol.context import Context
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.hookspecs import hookimpl
from esm_ext.protocol.offers import (
    Attempt,
    Configured,
    Plan,
    PluginInfo,
    PluginSettings,
    Rank,
    Section,
    Skipped,
    Stage,
    Transformed,
    Undo,
)
from esm_ext.protocol.registry import registry
from esm_ext.protocol.resolution import explain, resolve
from esm_ext.protocol.settings import Settings, as_mapping, merge, nest
from esm_ext.protocol.untrusted_settings import for_the_record
from esm_ext.protocol.yaml_input import parse_duration, read_yaml
from esm_ext.reports.migration import migrated_settings
from esm_ext.reports.provenance import version_of, without_secrets
from esm_ext.reports.report import Report
from esm_ext.solvers.box import Estimate, simplex_in_a_box
from esm_ext.solvers.dialects import Algorithm, Method
from esm_ext.solvers.highs.branching import Branching
from esm_ext.solvers.highs.crossover import cross_over, usual_steps
from esm_ext.solvers.highs.session import DUAL_SIMPLEX, PRIMAL_SIMPLEX, HighsSession
from esm_ext.solvers.highs.versions import has_hipo
from esm_ext.solvers.incumbents import IncumbentStore
from esm_ext.solvers.logs.log import Log
from esm_ext.solvers.milp import branch_and_bound
from esm_ext.solvers.repairs import polished
from esm_ext.solvers.solver import Solver
from esm_ext.warm_starts.earlier import EarlierSolution
from esm_ext.warm_starts.file_format import StartFile
from esm_ext.warm_starts.matching import are_alike, labels_of
from esm_ext.warm_starts.warm_start import WarmStart

__all__ = [  # noqa: RUF022
    # What most plugins need.
    "hookimpl",
    "PluginInfo",
    "PluginSettings",
    "Problem",
    "Solution",
    "Status",
    "Context",
    "Transformed",
    "Skipped",
    "Plan",
    "Attempt",
    "Solver",
    # What else hooks take and give.
    "Configured",
    "Rank",
    "Section",
    "Stage",
    "Undo",
    "Settings",
    "Method",
    "registry",
    # Tags and arrays.
    "Floats",
    "Role",
    "Tag",
    "Tags",
    # Solving and checking.
    "Handle",
    "Outcome",
    "Report",
    "check",
    "open_model",
    "prepare",
    "resolve",
    "solve_problem",
    "solve_subproblem",
    # Errors.
    "EsmExtError",
    "SettingsError",
    # The interface ends here. The built-in plugins share the rest with the core.
    # Problems: their tags and shape.
    "Likeness",
    "Size",
    "activity_ranges",
    "annual_limits",
    "column_lengths",
    "costs_nothing",
    "diagonal",
    "independent_parts",
    "is_sized",
    "is_small",
    "linking_columns",
    "pivot_work",
    "term_ranges",
    # Reductions: exact ones, and fewer time steps.
    "Coarse",
    "FixedColumns",
    "RowsAsBounds",
    "aggregate",
    "fix_columns",
    "rows_to_bounds",
    "shifted",
    "spread",
    "tightened",
    # The check: errors, and bounds that duals prove.
    "Check",
    "Feasibility",
    "Prover",
    "Tolerances",
    "misses_a_row",
    "primal_error",
    # Simplex: a warm HiGHS, and bases.
    "AT_LOWER",
    "AT_UPPER",
    "AT_ZERO",
    "BASIC",
    "DUAL_SIMPLEX",
    "PRIMAL_SIMPLEX",
    "Algorithm",
    "Basis",
    "HighsSession",
    "Log",
    "Resolver",
    "cross_over",
    "has_hipo",
    "simplex_in_a_box",
    "usual_steps",
    # The barrier: one run, or many directions.
    "FACE_GAP",
    "FACE_RESIDUAL",
    "BarrierRun",
    "Ending",
    "Estimate",
    "Support",
    "Supports",
    "barrier_estimate",
    "plain_certificates",
    "require_cluster",
    "run_barrier",
    "seek_certificates",
    "solve_by_barrier",
    "warm_up_barrier",
    # Warm starts: what one solve leaves for the next.
    "EarlierSolution",
    "StartFile",
    "WarmStart",
    "are_alike",
    "labels_of",
    # MILPs: searches that pass on their solutions and bounds.
    "IncumbentStore",
    "Branching",
    "branch_and_bound",
    "has_huge_big_ms",
    "polished",
    "with_smaller_big_ms",
    # Drivers: whole solves of any model, here or on workers.
    "Prepared",
    "Task",
    "Workers",
    "available_cores",
    "available_memory",
    "blas_threads",
    "configure",
    "weightings_of",
    # Settings: reading and merging them.
    "as_mapping",
    "explain",
    "for_the_record",
    "merge",
    "migrated_settings",
    "nest",
    "parse_duration",
    "read_yaml",
    "settings_in",
    # Commands: flags, files, tables and figures.
    "NOT_MATH",
    "NOT_OPTIMAL",
    "PATH",
    "Flags",
    "amount_in",
    "atomic_path",
    "html_table",
    "new_figure",
    "number",
    "plain_label",
    "printable",
    "require_outputs",
    "require_writable",
    "save_figure",
    "shared_flags",
    "extra_functionality_flag",
    "text_table",
    "version_of",
    "without_secrets",
    "write_csv",
    "write_text",
    # Errors: each message names the cause and the remedy.
    "ModelError",
    "PluginError",
    "did_you_mean",
    "require",
]
