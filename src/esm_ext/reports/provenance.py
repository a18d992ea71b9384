"""When a solve ran, and with which versions and options."""

from __future__ import annotations

import platform
import re
import sys
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from importlib import metadata
from typing import Any

import highspy
import numpy as np

from esm_ext.solvers.dialects import DIALECTS, find

FRAMEWORKS = ("pypsa", "calliope", "linopy")
# Any other solver's package has that solver's name.
SOLVER_PACKAGES = {"highs": "highspy", "gurobi": "gurobipy", "scip": "PySCIPOpt", "copt": "coptpy"}
HIDDEN = "hidden"
SECRET = re.compile("secret|passw|token|licen[cs]e|credential|access|key|server|manager|user", re.I)
_FILE = re.compile("(files?|dir|path)$", re.I)
# Options in common use, beside those of the dialects, that may take a word or a large number.
_COMMON = (
    *("presolve", "parallel", "ranging", "seed", "randomseed", "workmem", "MemLimit"),
    *("SoftMemLimit", "GURO_PAR_BARDENSETHRESH", "mip_lp_solver", "mip_ipm_solver"),
)
# No key is a number below this.
_SMALL = 1000


def now() -> str:
    return datetime.now().astimezone().isoformat(" ", "seconds")


def versions(solver: str) -> dict[str, str]:
    names = ("esm-ext", *(name for name in FRAMEWORKS if name in sys.modules), solver)
    return {name: version_of(name) for name in names} | {"Python": platform.python_version()}


@cache
def version_of(name: str) -> str:
    """Of a package, or of a solver's package."""
    try:
        return metadata.version(SOLVER_PACKAGES.get(name, name))
    except metadata.PackageNotFoundError:
        return "unknown"


def without_secrets(options: Mapping[str, Any]) -> dict[str, Any]:
    """A solver's options for a log or a file, with "hidden" for each that is not known as harmless.

    Options may hold the keys to a licence under any name.
    """
    plain = {str(k): v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    return {name: value if is_harmless(name, value) else HIDDEN for name, value in plain.items()}


def is_harmless(name: str, value: Any) -> bool:
    """Whether an option is known to hold no secret, and to name no file and no host."""
    if not (isinstance(value, str | int | float) and re.fullmatch(r"[\w./]+", name)):
        return False
    if SECRET.search(name.removeprefix("user_")) or _FILE.search(name):
        return False
    if find(_known_names(), name):
        return bool(re.fullmatch(r"[\w.+-]+", str(value)))
    return not isinstance(value, str) and abs(value) < _SMALL


@cache
def _known_names() -> list[str]:
    names = [*_COMMON, *dir(highspy.HighsOptions)]
    for dialect in DIALECTS.values():
        names += [*dialect.names(), *dialect.equivalents(), *dialect.tight]
        names += filter(None, (dialect.pivot_limit, dialect.iteration_limit, dialect.relaxation))
    return names
