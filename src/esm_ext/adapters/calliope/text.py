"""Elements of an array backend as text, for people and for LP files."""

from __future__ import annotations

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from esm_ext.adapters.calliope.layout import Layout
from esm_ext.adapters.calliope.linear import Linear
from esm_ext.adapters.calliope.store import Store
from esm_ext.common.errors import EsmExtError
from esm_ext.common.files import atomic_path
from esm_ext.problems.problem import Problem
from esm_ext.solvers.highs import model as highs_model
from esm_ext.solvers.highs.banner import silent_highs


def element_names(name: str, layout: Layout) -> list[str]:
    """``name[label, label]`` for each live element."""
    if not layout.indexes:
        return [name] * layout.size
    points = layout.points()
    labels = (_spelt(index)[points.at[dim]] for dim, index in layout.indexes.items())
    return [f"{name}[{', '.join(element)}]" for element in zip(*labels, strict=True)]


def _spelt(index: pd.Index) -> np.ndarray:
    dated = isinstance(index, pd.DatetimeIndex)
    return np.array(index.strftime("%Y-%m-%d %H:%M") if dated else list(map(str, index)), object)


def _term(coefficient: float, name: str) -> str:
    factor = "" if abs(coefficient) == 1 else f"{abs(coefficient):g}*"
    return f"{'-' if coefficient < 0 else '+'} {factor}{name}"


def expression_texts(linear: Linear, store: Store) -> list[str]:
    names = np.full(store.width, "", dtype=object)
    for name, variable in store.variables.items():
        if ((linear.columns >= variable.span.start) & (linear.columns < variable.span.stop)).any():
            names[variable.span] = element_names(name, variable.layout)
    terms = [
        _term(value, names[column])
        for column, value in zip(linear.columns, linear.coefficients, strict=True)
    ]
    texts = []
    for (start, end), constant in zip(
        pairwise([0, *np.cumsum(linear.counts)]), linear.constant, strict=True
    ):
        tail = [f"{'-' if constant < 0 else '+'} {abs(constant):g}"] if constant else []
        texts.append(" ".join(terms[start:end] + tail).removeprefix("+ ") or "0")
    return texts


def bounded_text(body: str, lower: float, upper: float) -> str:
    if lower == upper:
        return f"{body} == {lower:g}"
    return f"{body} <= {upper:g}" if np.isneginf(lower) else f"{body} >= {lower:g}"


def write_lp(problem: Problem, store: Store, path: str | Path) -> None:
    model = silent_highs()
    highs_model.pass_problem(model, problem)
    lp = model.getLp()
    lp.col_names_, lp.row_names_ = (
        _lp_names([text for name, c in group.items() for text in element_names(name, c.layout)])
        for group in (store.variables, store.constraints)
    )
    model.passModel(lp)
    with atomic_path(path) as scratch:
        if model.writeModel(str(scratch)).name == "kError":
            raise EsmExtError(f"HiGHS could not write {path}.")


def _lp_names(names: list[str]) -> list[str]:
    """Names that the LP format allows, numbered where that makes two the same."""
    brackets = str.maketrans("[]", "()")
    safe = [re.sub(r"[^\w()]", "_", name.translate(brackets), flags=re.ASCII) for name in names]
    repeated = pd.Index(safe).duplicated()
    return [f"{name}#{at}" if repeated[at] else name for at, name in enumerate(safe)]
