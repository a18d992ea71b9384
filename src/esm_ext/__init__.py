"""Faster, checked solves for PyPSA, Calliope and linopy.

Python imports this module at start-up, so it must stay light: names load on first use.
"""

from esm_ext import _wrapping

__version__ = "0.1.0"

TYPE_CHECKING = False  # Importing `typing` would take most of the start-up budget.
if TYPE_CHECKING:
    from typing import Any

    from esm_ext.errors import EsmExtError as EsmExtError
    from esm_ext.hookspecs import hookimpl as hookimpl
    from esm_ext.magics import load_ipython_extension as load_ipython_extension
    from esm_ext.reporting import Report as Report
    from esm_ext.switch import disable as disable
    from esm_ext.switch import enable as enable
    from esm_ext.switch import enabled as enabled
    from esm_ext.switch import report as report

_HOMES = {
    "EsmExtError": "errors",
    "Report": "reporting",
    "disable": "switch",
    "enable": "switch",
    "enabled": "switch",
    "hookimpl": "hookspecs",
    "load_ipython_extension": "magics",
    "report": "switch",
}


def __getattr__(name: str) -> "Any":
    from importlib import import_module, util

    if not name.startswith("_"):
        _wrapping.import_scipy_past_pyomo()
    if name in _HOMES:
        return getattr(import_module(f"esm_ext.{_HOMES[name]}"), name)
    if not name.startswith("_"):
        if util.find_spec(f"esm_ext.{name}"):
            return import_module(f"esm_ext.{name}")
        for functions in import_module("esm_ext.registry").registry().collect("esm_ext_functions"):
            if name in functions:
                return functions[name]
    raise AttributeError(f"module 'esm_ext' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])


_wrapping.install()
