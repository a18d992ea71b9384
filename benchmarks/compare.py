"""Whole solves by the work tree and by an earlier commit, taking turns."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path

from benchmarks import cases
from benchmarks.harness import Result, compile_kernels, geometric_mean, measure, table
from benchmarks.store import ROOT, commit, git

WORK_TREE = [ROOT / "src", ROOT / "plugins"]


def exported(revision: str, folder: Path) -> list[Path]:
    """The import paths of that commit's code, with its own list of plugins."""
    archive = folder / "code.tar"
    git("archive", "--output", str(archive), revision, "src", "plugins", "pyproject.toml")
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    project = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
    # Of two distributions with one name, Python takes the entry points of the first.
    (metadata := folder / "src" / "esm_ext-0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: esm-ext\nVersion: 0\n")
    plugins = [f"{name} = {module}" for name, module in project["entry-points"]["esm_ext"].items()]
    (metadata / "entry_points.txt").write_text("\n".join(["[esm_ext]", *plugins]))
    return [folder / "src", folder / "plugins"]


def solved_by(paths: list[Path], folder: Path, name: str) -> Result:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [*paths, ROOT]))}
    command = [sys.executable, "-c", f"from {__spec__.name} import one_solve; one_solve()"]
    output = subprocess.check_output([*command, folder, name], env=environment, text=True)
    return json.loads(output.splitlines()[-1])


def beside(revision: str, folder: Path, name: str) -> list[Result]:
    """By that commit, and then by the work tree."""
    with tempfile.TemporaryDirectory() as scratch:
        sides = exported(revision, Path(scratch)), WORK_TREE
        return [solved_by(paths, folder, name) for paths in sides]


def one_solve() -> None:
    folder, name = sys.argv[1:]
    measure(compile_kernels)
    cases.import_framework(name)
    print(json.dumps(measure(cases.solve, Path(folder), name, {"esm_ext": True}), default=float))


def row(name: str, then: Result, now: Result) -> dict[str, str]:
    both = (then, now)
    return {
        "model": name,
        "seconds": " / ".join(f"{side['seconds']:.1f}" for side in both),
        "speed-up": f"{then['seconds'] / now['seconds']:.2f}x",
        "peak MiB": " / ".join(f"{side['megabytes']:.0f}" for side in both),
        "checked": " / ".join("yes" if side["passed"] else side["status"] for side in both),
        "objectives differ by": f"{abs(now['objective'] / then['objective'] - 1):.0e}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("names", nargs="*", metavar="MODEL", help="such as eur37 or eur-sec37@26")
    parser.add_argument("--models", type=Path, default=Path("models"), help="folder of models")
    parser.add_argument("--runs", type=int, default=1, help="take the median of this many")
    args, rows, gains = parser.parse_args(), [], []
    with tempfile.TemporaryDirectory() as scratch:
        sides = exported(args.commit, Path(scratch)), WORK_TREE
        for name in args.names or cases.ALL:
            turns = [[solved_by(p, args.models, name) for p in sides] for _ in range(args.runs)]
            then, now = (
                sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]
                for runs in zip(*turns, strict=True)
            )
            rows.append(row(name, then, now))
            gains.append(then["seconds"] / now["seconds"])
    rows.append({"model": "geometric mean", "speed-up": f"{geometric_mean(gains):.2f}x"})
    print(f"Each pair is {args.commit} / the work tree, at {commit()}.\n\n{table(rows)}")


if __name__ == "__main__":
    main()
