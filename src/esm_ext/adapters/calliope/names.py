"""Names that Calliope reads from a data table with the spaces around them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from esm_ext.common.errors import ModelError


def require_trimmed_names(model: Any, path: Path) -> None:
    """Calliope takes " north" for a node of its own, and passes over the input " flow_cap_max"."""
    inputs = model.inputs
    given = list(inputs.data_vars)
    for names in (given, *inputs.indexes.values()):
        for name in names:
            is_spaced = isinstance(name, str) and name != name.strip()
            if is_spaced and (names is given or name.strip() in names):
                raise ModelError(
                    f"A data table of {path} has {name!r}, which Calliope does not take for "
                    f"{name.strip()!r}. Remove the spaces around the table's commas."
                )
