"""Run every benchmark that is not stored yet, and write docs/benchmarks.md and its charts."""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.store import ROOT, UNFINISHED, Run, parser_for
from esm_ext.api import write_text

SECTIONS = [
    "solve",
    "leave_one_out",
    "short",
    "options",
    "barrier",
    "growth",
    "overhead",
    "calliope_build",
    "flow_reduction",
    "mga",
    "mga_methods",
    "mga_scale",
    "milp",
    "tuning",
    "two_stage",
    "explain",
    "verdicts",
    "units",
]
PACKAGES = {
    "esm-ext": "esm-ext",
    "HiGHS": "highspy",
    "PyPSA": "pypsa",
    "linopy": "linopy",
    "Calliope": "calliope",
}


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


def main() -> None:
    args, docs = parser_for(__doc__).parse_args(), ROOT / "docs"
    until = time.monotonic() + 60 * args.minutes
    run = Run("page", argparse.Namespace(**vars(args), only=None, pictures=None))
    measured_on = run.row("machine", machine)
    parts = [
        (ROOT / "benchmarks" / "introduction.md").read_text("utf-8").format(machine=measured_on)
    ]
    for section in SECTIONS:
        # In a process of its own, so that no section finds esm-ext imported for it already.
        flags = ["--models", args.models, "--results", args.results, "--pictures", docs]
        command = [sys.executable, "-m", f"benchmarks.{section}", *flags]
        left = str(max((until - time.monotonic()) / 60, 0.0))
        done = subprocess.run([*command, "--minutes", left], stdout=subprocess.PIPE, text=True)
        if done.returncode == UNFINISHED:
            sys.exit(f"Time is up in {section}. The same command resumes.")
        done.check_returncode()
        parts.append(done.stdout)
    parts.append((ROOT / "benchmarks" / "models.md").read_text("utf-8"))
    write_text(docs / "benchmarks.md", "\n\n".join(part.strip() for part in parts) + "\n")


if __name__ == "__main__":
    main()
