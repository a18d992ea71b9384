"""Draw the README's chart: ``python -m benchmarks.chart SOLVE.jsonl docs/speed.svg``."""

from __future__ import annotations

import json
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, ratio
from benchmarks.solve import best_stock
from esm_ext.api import new_figure, save_figure


def main(measurements: str, picture: str) -> None:
    models: dict[str, dict[str, Result]] = {}
    for result in map(json.loads, Path(measurements).read_text().splitlines()):
        models.setdefault(result["model"], {})[result["run"]] = result
    figure = new_figure(7.5, 5.6)
    axes, rows = figure.subplots(), np.arange(len(models))
    for shift, label, colour, pick in (
        (-0.2, "against stock defaults", "#0072B2", lambda runs: runs["stock"]),
        (0.2, "against the best stock method", "#9ECAE1", best_stock),
    ):
        pairs = [(pick(runs), runs["esm-ext"]) for runs in models.values()]
        gains = [stock["seconds"] / ours["seconds"] for stock, ours in pairs]
        bars = axes.barh(rows + shift, gains, 0.38, color=colour, label=label)
        axes.bar_label(bars, [ratio(*pair) for pair in pairs], padding=3, fontsize=8)
    axes.axvline(1, color="0.3", linewidth=0.8)
    axes.set_yticks(rows, list(models))
    axes.invert_yaxis()
    axes.set_xlabel("times sooner with esm-ext, model build included")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right")
    save_figure(figure, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
