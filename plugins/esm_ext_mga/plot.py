"""The near-optimal space projected onto each pair of dimensions."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from esm_ext.api import Floats, new_figure, plain_label, save_figure
from esm_ext_mga.findings import Findings

COLOURS = ("#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
OPTIMUM = {
    "marker": "*",
    "s": 170,
    "color": "#D55E00",
    "edgecolor": "white",
    "zorder": 4,
    "clip_on": False,
}
# With more dimensions the panels are too small to read, and ranges are drawn instead.
MOST_PANELS = 8


def draw(results: Sequence[Findings], path: str | Path | None) -> Any:
    results = sorted(results, key=lambda result: -result.slack)
    count = len(results[0].points.columns)
    figure = _pairs(results) if 1 < count <= MOST_PANELS else _ranges(results)
    if path is not None:
        save_figure(figure, path)
    return figure


def _label(result: Findings, name: str) -> str:
    unit = result.units.get(name)
    return plain_label(f"{name} ({unit})" if unit else name)


def _outline(points: Floats) -> Floats:
    try:
        return np.asarray(points[ConvexHull(points / (np.ptp(points, axis=0) + 1e-300)).vertices])
    except QhullError:
        return points[np.lexsort(points.T)[[0, -1]]]


def _pairs(results: Sequence[Findings]) -> Any:
    names = list(results[0].points.columns)
    side = len(names) - 1
    figure = new_figure(max(2.7 * side, 5.5), max(2.5 * side, 4.5))
    grid = figure.subplots(side, side, sharex="col", sharey="row", squeeze=False)
    for row, column in product(range(side), repeat=2):
        axes, pair = grid[row, column], [names[column], names[row + 1]]
        if column > row:
            axes.set_axis_off()
            continue
        for at, result in enumerate(results):
            colour, points = COLOURS[at % len(COLOURS)], result.points[pair].to_numpy()
            label = f"within {100 * result.slack:g}% of the optimum"
            axes.fill(*_outline(points).T, facecolor=(colour, 0.2), edgecolor=colour, label=label)
            axes.scatter(*points.T, s=3, color=colour, alpha=0.45, linewidth=0)
        axes.scatter(*results[0].optimum[pair], label="optimum", **OPTIMUM)
        axes.set(xlabel=_label(results[0], pair[0]), ylabel=_label(results[0], pair[1]))
        axes.locator_params(nbins=4)
        axes.label_outer()
    place = "upper right" if side > 1 else "outside upper center"
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc=place, frameon=False)
    return figure


def _ranges(results: Sequence[Findings]) -> Any:
    names = list(results[0].points.columns)
    figure = new_figure(7, 1.6 + 0.3 * len(names))
    axes, rows = figure.subplots(), np.arange(len(names))
    for at, result in enumerate(results):
        label = f"within {100 * result.slack:g}% of the optimum"
        ends = result.points.min(), result.points.max()
        colour = COLOURS[at % len(COLOURS)]
        axes.hlines(rows, *ends, color=colour, linewidth=7, label=label)
        for end, column, arrow in zip(ends, ("min", "max"), "<>", strict=True):
            if (is_open := result.ranges[column].isna().to_numpy()).any():
                more = {"marker": arrow, "s": 150, "label": f"{column} not proven"}
                axes.scatter(end[is_open], rows[is_open], color=colour, **more)
    axes.scatter(results[0].optimum, rows, label="optimum", **OPTIMUM)
    axes.set_yticks(rows, [_label(results[0], name) for name in names])
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
