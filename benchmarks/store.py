"""The stored results of the benchmarks, each with the code and the machine that gave it."""

from __future__ import annotations

import argparse
import ast
import hashlib
import json
import math
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks.harness import compile_kernels, measure

ROOT = Path(__file__).parents[1]
UNFINISHED = 75
PACKAGES = {
    "esm-ext": "esm-ext",
    "HiGHS": "highspy",
    "PyPSA": "pypsa",
    "linopy": "linopy",
    "Calliope": "calliope",
}


def code_digest() -> str:
    """Of the product's code, without its comments and docstrings."""
    digest = hashlib.sha256()
    for path in sorted([*ROOT.glob("src/**/*.py"), *ROOT.glob("plugins/**/*.py")]):
        tree = ast.parse(path.read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value = ast.Constant("")
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:12]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].partition(":")[2].strip() if names else platform.processor()
    versions = ", ".join(f"{name} {version(package)}" for name, package in PACKAGES.items())
    memory = round(psutil.virtual_memory().total / 2**30)
    hardware = f"{os.cpu_count()} cores ({processor}) with {memory} GiB"
    return f"{hardware}: Python {platform.python_version()}, {versions}"


def _stored(path: Path, code: str) -> list[dict[str, Any]]:
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    return [entry for entry in map(json.loads, lines) if entry["code"] == code]


def where_measured(path: Path) -> str:
    """As Markdown. A run that was resumed on another machine says which sections each one gave."""
    sections: dict[str, dict[str, None]] = {}
    for entry in _stored(path, code_digest()):
        sections.setdefault(entry["machine"], {})[f"`{entry['section']}`"] = None
    if len(sections) == 1:
        return f"Measured on {next(iter(sections))}."
    lines = [f"- {name}. Sections: {', '.join(found)}." for name, found in sections.items()]
    return "\n".join(["All sides of a row were measured on the same one of these:", "", *lines])


class Run:
    """One section's rows. A row is measured, with all its sides, only if it is not stored."""

    def __init__(self, section: str, args: argparse.Namespace) -> None:
        self.models: Path = args.models
        self.pictures: Path | None = args.pictures
        self._section, self._only, self._path = section, args.only, args.results
        self._until, self._code = time.monotonic() + 60 * args.minutes, code_digest()
        self._is_compiled = False

    def cases(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self._only or name in self._only]

    def row(self, name: str, work: Callable[..., Any], *args: Any) -> Any:
        key = {"code": self._code, "section": self._section, "row": name}
        stored = _stored(self._path, self._code)
        for entry in stored:
            if key.items() <= entry.items():
                return entry["result"]
        if time.monotonic() > self._until:
            sys.exit(UNFINISHED)
        if not self._is_compiled:
            # That happens once after installing, which benchmarks.options times apart.
            measure(compile_kernels)
            self._is_compiled = True
        print(f"{self._section}: {name}", file=sys.stderr, flush=True)
        stored.append(key | {"machine": machine(), "result": work(*args)})
        lines = [json.dumps(entry, default=float) for entry in stored]
        (scratch := self._path.with_suffix(".new")).write_text("\n".join(lines) + "\n", "utf-8")
        scratch.replace(self._path)
        return json.loads(lines[-1])["result"]


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--models", type=Path, default=Path("models"), help="folder of models")
    parser.add_argument("--results", type=Path, default=ROOT / "benchmarks" / "results.jsonl")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no row after this")
    return parser


def main(section: Callable[[Run], str]) -> None:
    """Measure what one module's section lacks, and print it as Markdown."""
    module = sys.modules[section.__module__]
    parser = parser_for(module.__doc__)
    parser.add_argument("--only", nargs="+", metavar="CASE")
    parser.add_argument("--pictures", type=Path, help="draw the section's charts into this folder")
    print(section(Run(Path(str(module.__file__)).stem, parser.parse_args())).strip())
