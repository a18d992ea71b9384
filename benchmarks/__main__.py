"""Run every benchmark that is not stored yet, and write docs/benchmarks.md and its charts."""

from __future__ import annotations

import subprocess
import sys
import time

from benchmarks.store import ROOT, UNFINISHED, parser_for, where_measured
from esm_ext.api import write_text

SECTIONS = [
    "solve",
    "leave_one_out",
    "short",
    "options",
    "next_step",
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


def main() -> None:
    args, docs = parser_for(__doc__).parse_args(), ROOT / "docs"
    until = time.monotonic() + 60 * args.minutes
    parts = []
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
    introduction = (ROOT / "benchmarks" / "introduction.md").read_text("utf-8")
    parts.insert(0, introduction.format(machines=where_measured(args.results)))
    parts.append((ROOT / "benchmarks" / "models.md").read_text("utf-8"))
    write_text(docs / "benchmarks.md", "\n\n".join(part.strip() for part in parts) + "\n")


if __name__ == "__main__":
    main()
