"""Saving a model in its framework's format, and which files a saved model consists of."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from esm_ext.common.errors import EsmExtError, in_one_line
from esm_ext.common.files import atomic_path, is_stream
from esm_ext.common.spreadsheets import first_formula
from esm_ext.protocol.yaml_input import require_modest_model

Writer = Callable[[Path], object]


def save_model(path: Path, as_file: Writer, as_folder: Writer | None = None) -> None:
    """A name without a suffix is a CSV folder, if the framework has those."""
    write = as_file if path.suffix or is_stream(path) else as_folder or as_file
    is_folder = write is as_folder
    remedy = " Name a NetCDF file instead, such as solved.nc." * is_folder
    with atomic_path(path, folder=is_folder) as scratch:
        try:
            write(scratch)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Each framework has its own errors.
            raise EsmExtError(f"Cannot write {path}: {in_one_line(error)}.{remedy}") from error
        # Escaping such a name would change it for the framework that reads the folder again.
        if is_folder and (formula := first_formula(scratch)):
            raise EsmExtError(f"Cannot write {path}: {formula}.{remedy} Or rename that.")


def files_of(path: Path, model: Any) -> list[Path]:
    """Every file that the model was read from."""
    if path.is_dir():
        tables = [file for file in path.iterdir() if file.suffix.lower() == ".csv"]
        return [path, *tables, path / "meta.json", path / "crs.json"]
    if path.suffix.lower() not in (".yaml", ".yml"):
        return [path]
    tables = [table.table for table in model.definition.data_tables.root.values()]
    math = model.config.init.math_paths.root.values()
    return [*require_modest_model(path), *(path.parent / name for name in (*tables, *math))]
