"""Gurobi's parameters that come from its environment instead of the solver options."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from esm_ext.solvers import dialects


def environment_options(env: Any) -> dict[str, Any]:
    """Those that esm-ext reads, from an ``Env``, a mapping, and the file ``gurobi.env``."""
    names = dialects.DIALECTS.get("gurobi", dialects.Dialect()).names()
    if env is not None and not isinstance(env, Mapping):
        import gurobipy

        with gurobipy.Model(env=env) as model:
            infos = [info for name in names if (info := model.getParamInfo(name))]
        return {info[0]: info[2] for info in infos if info[2] != info[-1]}
    found: dict[str, Any] = {}
    for given in (_from_file(Path("gurobi.env")), env or {}):
        found |= {name: given[key] for name in names for key in dialects.find(given, name)}
    return found


def _from_file(path: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for line in path.read_text(errors="replace").splitlines() if path.is_file() else ():
        match line.split():
            case [name, text, *_] if not name.startswith("#"):
                value = dialects.number({name: text}, name)
                found[name] = text if value is None else int(value) if value.is_integer() else value
    return found
