"""Never slower: each network at a tenth and a third of its time steps, beside stock."""

from __future__ import annotations

from pathlib import Path

from benchmarks import cases
from benchmarks.harness import Result, arguments, measure, print_table, ratio, record, seconds
from benchmarks.solve import OURS, compile_kernels, difference

SHARES = {"a tenth": 1 / 10, "a third": 1 / 3}
# Stock is stopped at this many times our time. Nearer than that, medians of three runs count.
CLEARLY, CLOSE, RUNS = 2.0, 1.3, 3


def compare(folder: Path, name: str, part: str, log: Path | None) -> tuple[Result, Result]:
    ours: list[Result] = []
    stock: list[Result] = []
    while len(ours) < RUNS:
        ours.append(measure(cases.solve, folder, name, OURS, SHARES[part]))
        limit = CLEARLY * ours[-1]["seconds"]
        stock.append(measure(cases.solve, folder, name, {}, SHARES[part], limit=limit))
        for label, runs in (("esm-ext", ours), ("stock", stock)):
            record(log, {"model": name, "part": part, "run": label}, runs[-1])
        if stock[0]["seconds"] > CLOSE * ours[0]["seconds"]:
            break
    theirs, mine = (sorted(r, key=lambda run: run["seconds"])[len(r) // 2] for r in (stock, ours))
    return theirs, mine


def main() -> None:
    args = arguments(__doc__, cases.NETWORKS)
    cases.import_framework(cases.NETWORKS[0])
    measure(compile_kernels)
    rows = []
    for name in args.only:
        for part in SHARES:
            stock, ours = compare(args.models, name, part, args.json)
            rows.append(
                {"model": name, "steps": part, "stock": seconds(stock), "esm-ext": seconds(ours)}
                | {"sooner": ratio(stock, ours), "objectives differ by": difference(stock, ours)}
                | {"checked": "yes" if ours["passed"] else ours["status"]}
            )
    print_table("Seconds, end to end, on fewer time steps", rows)


if __name__ == "__main__":
    main()
