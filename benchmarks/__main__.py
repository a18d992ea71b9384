"""Measure the sections that are named, and write docs/benchmarks.md from all stored rows."""

from __future__ import annotations

import subprocess
import sys

from benchmarks.store import ROOT, parser_for, stored
from esm_ext.api import write_text

SECTIONS = [
    "solve",
    "continents",
    "screening",
    "convergence",
    "studies",
    "cores",
    "machines",
    "short",
    "options",
    "growth",
    "next_step",
    "leave_one_out",
    "scaling",
    "calliope_build",
    "mga",
    "mga_methods",
    "milp",
    "proofs",
    "budget_cut",
    "tuning",
    "two_stage",
    "explain",
    "verdicts",
    "units",
]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    args, docs = parser.parse_args(), ROOT / "docs"
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    if args.sections and not args.models.is_dir():
        parser.error(f"{args.models} is no folder of models; docs/benchmarks.md names the sources")
    measuring = ["--long"] * args.long + ["--resume"] * args.resume
    measuring += ["--only", *args.only] if args.only else []
    parts = []
    for section in SECTIONS:
        # In a process of its own, so that no section finds esm-ext imported for it already.
        flags = ["--models", args.models, "--results", args.results, "--pictures", docs]
        flags += measuring if section in args.sections else ["--stored"]
        command = [sys.executable, "-m", f"benchmarks.{section}", *flags]
        parts.append(subprocess.check_output(command, text=True))
        if section in args.sections:
            print(parts[-1])
    machines = [entry["machine"] for entry in stored(args.results).values()]
    hardware = dict.fromkeys(each.partition(": ")[0] for each in machines)
    software = dict.fromkeys(each.partition(": ")[2].partition(", BLAS")[0] for each in machines)
    introduction = (ROOT / "benchmarks" / "introduction.md").read_text("utf-8")
    parts.insert(
        0, introduction.format(hardware=", or ".join(hardware), software=" or ".join(software))
    )
    parts.append((ROOT / "benchmarks" / "models.md").read_text("utf-8"))
    write_text(docs / "benchmarks.md", "\n\n".join(part.strip() for part in parts) + "\n")


if __name__ == "__main__":
    main()
