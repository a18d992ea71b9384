"""Drawing the asset graph before and after the reduction."""

from __future__ import annotations

from typing import Any

import numpy as np

from esm_ext.api import Problem, Tag, plain_label, require

# More assets than this cannot be told apart; a connected neighbourhood is drawn instead.
MOST_ASSETS = 45


def asset_graph(problem: Problem) -> Any:
    """Join two assets where a flow of one stands in an equation of the other."""
    networkx = require("networkx", "plot")
    both = Tag.concat([tags.asset.filled(tags.family) for tags in (problem.rows, problem.columns)])
    of_row, of_column = np.split(both.codes, [problem.n_rows])
    rows, columns = problem.entry_rows(), problem.matrix.indices
    ends = np.stack([of_row[rows], of_column[columns]], axis=1)
    drawn = (problem.row_lower == problem.row_upper)[rows] & (ends >= 0).all(axis=1)
    graph = networkx.Graph()
    graph.add_edges_from((both.names[a], both.names[b]) for a, b in np.unique(ends[drawn], axis=0))
    graph.remove_edges_from(list(networkx.selfloop_edges(graph)))
    graph.graph["balances"] = set(both.names[np.unique(ends[drawn, 0])])
    return graph


def draw_before_and_after(before: Problem, after: Problem, figure: Any) -> None:
    networkx = require("networkx", "plot")
    graphs = asset_graph(before), asset_graph(after)
    shown, caption = graphs[0], "Asset graph: squares have a balance equation, grey assets are gone"
    if len(shown) > MOST_ASSETS:
        centre = max(shown, key=shown.degree)
        caption += f" ({MOST_ASSETS} of {len(shown):,} assets)"
        shown = shown.subgraph(list(networkx.bfs_tree(shown, centre))[:MOST_ASSETS])
    places = networkx.kamada_kawai_layout(shown) if len(shown) else {}
    figure.suptitle(caption)
    for axes, graph, problem, title in zip(
        figure.subplots(1, 2), graphs, (before, after), ("before", "after"), strict=True
    ):
        for a, b in graph.subgraph(places).edges:
            axes.plot(*np.transpose([places[a], places[b]]), color="0.65", linewidth=1, zorder=1)
        for asset, (x, y) in places.items():
            balance = asset in graph.graph["balances"]
            colour = "0.85" if asset not in graph else "#D55E00" if balance else "#0072B2"
            axes.scatter(x, y, s=45, color=colour, marker="s" if balance else "o", zorder=2)
            axes.annotate(
                plain_label(asset),
                (x, y),
                xytext=(0, 5),
                textcoords="offset points",
                ha="center",
                fontsize=6.5,
                color="black" if asset in graph else "0.7",
            )
        axes.set_title(f"{title}: {problem.n_columns:,} variables, {problem.n_rows:,} constraints")
        axes.margins(0.12)
        axes.set_axis_off()
