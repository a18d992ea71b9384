"""What is configured: the user's choice of solver, and its options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

from esm_ext.common.resources import available_cores
from esm_ext.problems.problem import Problem
from esm_ext.solvers import dialects
from esm_ext.solvers.dialects import DIALECTS, Dialect, Method
from esm_ext.solvers.logs.units import CONVERTIBLE

# A barrier that has a budget of work stops after this many iterations.
BARRIER_ITERATIONS = 500


@dataclass(frozen=True)
class SolverConfig:
    """Each method that changes something gives a copy.

    Attributes
    ----------
    passthrough
        Further arguments of ``linopy.Model.solve``, for solvers other than HiGHS.
    objective_scale
        Divide an objective value by this to show it in the user's units.
    most_pivots
        A budget of work for each run of simplex or crossover. It limits a barrier too.
    pyomo
        Calliope's ``solver`` and ``solver_io``, for a solver that is reached through Pyomo.
    open_env
        Gurobi's ``Env``, while a solve holds it open.
    """

    name: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    passthrough: Mapping[str, Any] = field(default_factory=dict)
    objective_scale: float = 1.0
    most_pivots: int | None = None
    pyomo: Mapping[str, Any] = field(default_factory=dict)
    open_env: Any = None

    @property
    def dialect(self) -> Dialect:
        return DIALECTS.get(self.name, Dialect())

    @property
    def takes_a_scaled_objective(self) -> bool:
        """If not, its log, or options that esm-ext does not know, would be in the wrong units."""
        return self.name in CONVERTIBLE

    @property
    def cores(self) -> int:
        """How many cores the user lets this solve take."""
        threads = int(dialects.number(self.options, self.dialect.threads) or 0)
        return min(threads, available_cores()) if threads > 0 else available_cores()

    @property
    def pinned(self) -> dict[str, Any]:
        """The user's own choices of algorithm and crossover."""
        keys = dialects.find(self.options, self.dialect.algorithm, self.dialect.crossover)
        return {key: self.options[key] for key in keys if self.options[key] != "choose"}

    def takes_barrier(self, problem: Problem) -> bool:
        """Whether the user's options leave the last word on this Problem to a barrier."""
        is_lp = not problem.is_mip or self.dialect.relaxes(self.options)
        return is_lp and self.dialect.is_barrier(self.options)

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def linopy_arguments(self) -> dict[str, Any]:
        """`passthrough`, with the ``env`` that is open, or that PyPSA's way puts in the options."""
        env = self.options.get("env") if self.open_env is None else self.open_env
        return {**self.passthrough, **({} if env is None else {"env": env})}

    def released(self) -> Self:
        """For use after the solve that has opened its ``Env``."""
        return self.replace(open_env=None)

    def with_defaults(self, defaults: Mapping[str, Any]) -> Self:
        """Add options, except where the user has set them."""
        added = {k: v for k, v in defaults.items() if not dialects.find(self.options, k)}
        return self.replace(options={**added, **self.options})

    def with_options(self, overrides: Mapping[str, Any]) -> Self:
        return self.without(*overrides).with_defaults(overrides)

    def without(self, *names: str | None) -> Self:
        dropped = dialects.find(self.options, *names)
        return self.replace(options={k: v for k, v in self.options.items() if k not in dropped})

    def work_limits(self) -> dict[str, Any]:
        """The options that hold a run to its budget of work. The user's own limits stand."""
        if self.most_pivots is None:
            return {}
        dialect = self.dialect
        limits = {
            dialect.pivot_limit: min(self.most_pivots, 2**31 - 1),
            dialect.iteration_limit: BARRIER_ITERATIONS,
        }
        return {k: most for k, most in limits.items() if k and not dialects.find(self.options, k)}

    def scaled(self, objective_scale: float) -> Self:
        """Convert the options that are in the objective's units."""
        keys = dialects.find(self.options, *self.dialect.objective_values)
        scaled = self.with_options({k: float(self.options[k]) * objective_scale for k in keys})
        return scaled.replace(objective_scale=self.objective_scale * objective_scale)

    def plain_highs(self) -> Self:
        """HiGHS, with the options only if they are its own."""
        if self.name == "highs":
            return self
        return self.replace(name="highs", options={}, passthrough={}, pyomo={}, open_env=None)

    def warm(self) -> Self:
        """HiGHS set up for simplex from a given basis."""
        # Steepest-edge weights for that basis would cost one solve for each row; Devex's are free.
        options = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
        return self.plain_highs().without("solver", "run_crossover").with_defaults(options)

    def using(self, method: Method, problem: Problem) -> Self:
        """With the options that a Method asks for."""
        dialect = self.dialect
        kept = self.without(dialect.algorithm, dialect.crossover)
        if problem.is_mip:
            method = Method(tight=method.tight, repairs=method.repairs)
        if method.repairs:
            return kept.with_options(dialect.method_options(method))
        return kept.with_options(self.pinned).with_defaults(dialect.method_options(method))
