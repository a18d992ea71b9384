"""Figures that need no display, and are saved whole or not at all."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from esm_ext.common.errors import EsmExtError, require
from esm_ext.common.files import atomic_path
from esm_ext.common.tables import printable


def plain_label(name: object) -> str:
    """A user's name as text that Matplotlib will not read as math."""
    return printable(str(name)).replace("$", r"\$")


def new_figure(width: float, height: float) -> Any:
    require("matplotlib", "plot")
    return require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def require_image_format(path: str | Path) -> None:
    require("matplotlib", "plot")
    formats = require("matplotlib.backend_bases", "plot").FigureCanvasBase.filetypes
    if Path(path).suffix.lower().lstrip(".") not in formats:
        raise EsmExtError(f"Cannot tell the image format of {path}. End it in .png, .svg or .pdf.")


def save_figure(figure: Any, path: str | Path) -> None:
    require_image_format(path)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)
