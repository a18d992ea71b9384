"""Telling what kind of model a file or an object is, and putting a Handle on it."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from esm_ext.adapters.calliope.names import require_trimmed_names
from esm_ext.adapters.files import lp_file
from esm_ext.adapters.files.handle import FileHandle, ProblemHandle
from esm_ext.common.errors import (
    MORE_MEMORY,
    EsmExtError,
    MissingExtraError,
    ModelError,
    lacks_memory,
    require,
)
from esm_ext.problems.problem import Problem
from esm_ext.protocol.handle import Handle
from esm_ext.protocol.yaml_input import require_modest_model

KINDS = "a PyPSA NetCDF or CSV folder, a Calliope YAML or NetCDF, a linopy NetCDF, an LP or an MPS"
OLD_CALLIOPE = (
    "is a Calliope 0.6 model, and esm-ext needs Calliope 0.7. "
    "Convert it with the migration guide in Calliope's documentation."
)


def open_model(source: Any, scenario: str | None = None) -> Handle:
    """A Handle on a file, a network, a model or a Problem. `scenario` is for Calliope YAML."""
    if isinstance(source, str | os.PathLike):
        return _open_path(Path(source), scenario)
    if isinstance(source, Handle):
        return source
    if isinstance(source, Problem):
        return ProblemHandle(source)
    if _is_a(source, "pypsa", "Network"):
        from esm_ext.adapters.pypsa.handle import PypsaHandle

        return PypsaHandle(source)
    if _is_a(source, "linopy", "Model"):
        from esm_ext.adapters.linopy.handle import LinopyHandle

        return LinopyHandle(source)
    if _is_a(source, "calliope", "Model"):
        from esm_ext.adapters.calliope.handle import CalliopeHandle

        return CalliopeHandle(source)
    raise ModelError(
        f"A {type(source).__name__} is not a model. "
        "Give a PyPSA network, a Calliope or linopy model, or the path of one."
    )


def _is_a(source: Any, package: str, name: str) -> bool:
    return package in sys.modules and isinstance(source, getattr(sys.modules[package], name))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except EsmExtError:
        raise
    except Exception as error:  # Each framework has its own errors for a damaged file.
        if lacks_memory(error):
            raise ModelError(f"The memory ran out while reading {path}. {MORE_MEMORY}") from error
        cause = " ".join(str(error).split())[:300]
        raise ModelError(
            f"Cannot read {path} ({cause}). It may be cut off or damaged: correct it or export it "
            "again."
        ) from error


def _open_path(path: Path, scenario: str | None) -> Handle:
    if not path.exists():
        raise ModelError(f"{path} does not exist. Check the path.")
    suffix = path.suffix.lower()
    if scenario and suffix not in (".yaml", ".yml"):
        raise ModelError("--scenario applies only to a Calliope YAML. Leave it out.")
    with _reading(path):
        if path.is_dir() and any(file.name.lower() == "buses.csv" for file in path.iterdir()):
            require("pypsa", "pypsa")
            from esm_ext.adapters.pypsa.csv_folder import read_network

            return open_model(read_network(path))
        if path.is_file() and lp_file.kind_of(path):
            return FileHandle(path)
        if path.is_file() and suffix in (".yaml", ".yml"):
            return open_model(_read_calliope_yaml(path, scenario))
        if path.is_file() and suffix in (".nc", ".nc4", ".netcdf"):
            return open_model(_read_netcdf(path))
    if path.is_dir() and any(file.suffix.lower() == ".csv" for file in path.iterdir()):
        raise ModelError(f"{path} is not a model, as it has no buses.csv. Check that table's name.")
    raise ModelError(f"{path} is not a model that esm-ext knows. Give {KINDS}.")


def _calliope() -> Any:
    if sys.version_info < (3, 12):
        raise MissingExtraError(
            "Calliope 0.7 needs Python 3.12 or later. Install 'esm-ext[calliope]' with that Python."
        )
    calliope = require("calliope", "calliope")
    if not hasattr(calliope, "read_yaml"):
        raise MissingExtraError(
            f"esm-ext needs Calliope 0.7, not {calliope.__version__}. "
            "Upgrade it: pip install 'esm-ext[calliope]'."
        )
    return calliope


def _read_calliope_yaml(path: Path, scenario: str | None) -> Any:
    require_modest_model(path)
    calliope = _calliope()
    keys = set(calliope.io.read_rich_yaml(path))
    if keys & {"run", "locations", "tech_groups"} or ("model" in keys and "config" not in keys):
        raise ModelError(f"{path} {OLD_CALLIOPE}")
    if not keys & {"nodes", "techs", "data_tables"}:
        raise ModelError(
            f"{path} defines no nodes or techs, so it is no Calliope model. Give {KINDS}."
        )
    require_trimmed_names(model := calliope.read_yaml(path, scenario=scenario), path)
    return model


def _read_netcdf(path: Path) -> Any:
    import netCDF4
    from scipy.io import netcdf_file

    with netCDF4.Dataset(path) as file:
        names, classic = {*file.ncattrs(), *file.variables, *file.groups}, file.data_model
    if classic in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"):
        # netCDF4 reads zeros from beyond the end of a cut-off file of this format; SciPy objects.
        netcdf_file(path, mmap=False).close()
    if {"inputs", "attrs"} <= names:
        model = _calliope().read_netcdf(path)
        from esm_ext.adapters.calliope.saved_config import distrust

        return distrust(model)
    if "calliope_version" in names:
        raise ModelError(f"{path} {OLD_CALLIOPE}")
    if "buses_i" in names:
        return require("pypsa", "pypsa").Network(str(path))
    if "_xCounter" in names:
        import linopy

        return linopy.read_netcdf(path)
    raise ModelError(f"{path} is NetCDF, but holds no model that esm-ext knows. Give {KINDS}.")
