"""The plugin's settings."""

from __future__ import annotations

from pathlib import Path
from typing import Self

from esm_ext.api import PluginSettings, Solver


class BarrierSettings(PluginSettings):
    always: bool = False
    """Run the barrier on a model of any size, and never simplex before it."""
    first: bool = False
    """Try the barrier on large LPs and QPs before the solver and method that you chose."""
    interior: bool = False
    """Return the barrier's own point if that passes the check, without making it sparse."""
    serve_ipm: bool = True
    """Answer HiGHS's option `solver: ipm` with this barrier, and not with HiGHS's own."""
    scheduler: str | None = None
    """The address of a Dask scheduler, whose workers then solve the model together."""
    checkpoint: Path | None = None
    """Save the barrier's point to this file every two minutes, and resume from it."""

    @property
    def names_a_method(self) -> bool:
        return self.always or self.first or bool(self.scheduler or self.checkpoint)

    @property
    def wants_interior(self) -> bool:
        return self.interior

    def uses_barrier(self, solver: Solver) -> bool:
        is_asked = self.serve_ipm and solver.pinned.get("solver") == "ipm"
        return solver.name == "highs" and (self.first or is_asked or not solver.pinned)

    def with_barrier_at_any_size(self) -> Self:
        return self.model_copy(update={"always": True})
