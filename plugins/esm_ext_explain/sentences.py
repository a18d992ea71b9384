"""Violations, their causes and rays, as sentences in the user's names and units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from esm_ext.api import Floats, Handle, Role, Tags, amount_in
from esm_ext_explain.causes import Limit, Proof, series_of
from esm_ext_explain.demands import Kind, Positions
from esm_ext_explain.phrases import Calendar, apart, between, digits_for
from esm_ext_explain.violation import HAIR, Violation

MOST_VIOLATIONS, MOST_LIMITS, MOST_ALONG_A_RAY = 6, 3, 8
NOUNS: dict[str, str] = {Role.CAPACITY: "capacity", Role.STORAGE_LEVEL: "level"}


def labels_of(handle: Handle, violation: Violation, rows: Positions) -> pd.DataFrame:
    """A row that has no unit of its own and only bounds a variable has that variable's."""
    p = violation.demands.problem
    table = handle.labels_of(p.rows.take(rows))
    own = p.matrix[rows]
    lacking = np.flatnonzero((np.diff(own.indptr) == 1) & (table["unit"] == ""))
    lacking = lacking[np.abs(own.data[own.indptr[lacking]]) == 1]
    table.loc[lacking, "unit"] = handle.labels(own.indices[own.indptr[lacking]])["unit"].to_numpy()
    return table


def _series(tags: Tags) -> list[Positions]:
    keys = series_of(tags)
    return list(pd.Series(keys).groupby(keys).indices.values())


def _in_full(label: pd.Series) -> str:
    """The subject, with the name of the constraint or variable if it lacks that."""
    subject: str = label["subject"]
    own = label["variable"].removeprefix(f"{subject.partition(' ')[0]}-")
    return (
        subject if label["variable"] in subject or own.endswith(subject) else f"{own} of {subject}"
    )


class Narrator:
    """`certain` holds the amounts that were known without a solve."""

    def __init__(self, handle: Handle, violation: Violation, certain: Floats) -> None:
        self._handle, self._violation, self._certain = handle, violation, certain
        self._demands, self._problem = violation.demands, violation.demands.problem
        self._calendar = Calendar(self._problem.rows.time.names)
        self._proof = None if violation.duals is None else Proof(violation)

    def paragraphs(self) -> list[str]:
        """One for each asset and constraint: those that need no solve first, then the largest."""
        amounts, entries = self._violation.amounts, np.flatnonzero(self._violation.amounts)
        groups = [
            entries[at] for at in _series(self._problem.rows.take(self._demands.rows[entries]))
        ]
        groups.sort(key=lambda group: (not self._certain[group].any(), -amounts[group].max()))
        told = [" ".join(self._about(group)) for group in groups[:MOST_VIOLATIONS]]
        if rest := len(groups) - len(told):
            told.append(f"{rest:,} more {'are' if rest > 1 else 'is'} in the table of violations.")
        return told

    def _about(self, group: Positions) -> list[str]:
        limits = self._proof.limits(group) if self._proof else []
        sentence, is_complete = self._violated(group, limits)
        if is_complete:
            return [sentence]
        amount = self._violation.amounts[group].max()
        causes = [self._limit(limit, amount) for limit in limits[:MOST_LIMITS]]
        if (rest := len(limits) - len(causes)) > 0:
            causes.append(f"{rest:,} more limit{'s bind' if rest > 1 else ' binds'} too.")
        return [sentence, *causes]

    def _violated(self, group: Positions, limits: list[Limit]) -> tuple[str, bool]:
        """The sentence, and whether it names the cause already."""
        demands, p, amounts = self._demands, self._problem, self._violation.amounts[group]
        worst = group[amounts.argmax()]
        row, amount, side = demands.rows[worst], amounts.max(), demands.sides[worst]
        label = labels_of(self._handle, self._violation, np.array([row])).iloc[0]
        subject, unit, asked = label["subject"], label["unit"], demands.bounds[worst]
        when = self._calendar.when(p.rows.time.codes[demands.rows[group]], amounts)
        varies = amount_in(amounts.min(), unit) != amount_in(amount, unit)
        missing = f"{'up to ' * varies}{amount_in(amount, unit)}"
        if demands.kinds[worst] == Kind.POLICY:
            return self._policy(_in_full(label), asked, side, amount, unit), False
        if demands.kinds[worst] == Kind.BALANCE:
            if side < 0 and p.rows.role.label(row) == Role.BALANCE:
                return f"{subject} has {missing} too much{when}.", False
            is_cut_off = self._certain[worst] >= (1 - 1e-6) * abs(asked)
            then = " then" * (len(group) < len(p.rows.time.names) and bool(when))
            nothing = f" Nothing can supply it{then}." * bool(is_cut_off)
            return f"{subject} is {missing} short{when}.{nothing}", False
        if demands.kinds[worst] == Kind.OTHER:
            return f"{_in_full(label)} is off by {missing}{when}.", False
        return self._minimum(worst, subject, unit, when, limits)

    def _minimum(
        self, entry: int, subject: str, unit: str, when: str, limits: list[Limit]
    ) -> tuple[str, bool]:
        """A bound that keeps one variable from zero, at the step where it is missed most."""
        demands, p, row = self._demands, self._problem, self._demands.rows[entry]
        factor, column = p.matrix.data[p.matrix.indptr[row]], p.matrix.indices[p.matrix.indptr[row]]
        asked = demands.bounds[entry] / factor
        reached = asked - demands.sides[entry] * self._violation.amounts[entry] / factor
        wanted, possible = apart(asked, reached, unit)
        own, beyond, other = (
            ("minimum", "above", "maximum") if asked > 0 else ("maximum", "below", "minimum")
        )
        role = p.columns.role.label(column)
        what = NOUNS.get(role or "", "")
        own = (
            f"set {what or 'value'}"
            if p.row_lower[row] == p.row_upper[row]
            else f"{own} {what}".strip()
        )
        if limits and all(self._same_series(each, column) and not each.is_set for each in limits):
            return (
                f"{subject} has a {own} of {wanted}{when}, {beyond} its {other} of {possible}.",
                True,
            )
        verb = "reach" if role == Role.STORAGE_LEVEL else "keep to"
        return (
            f"{subject} cannot {verb} its {own}{when}: of {wanted}, only {possible} is possible.",
            False,
        )

    def _same_series(self, limit: Limit, column: int) -> bool:
        """Whether it bounds the same variable, and no time step of that depends on another."""
        tags = self._problem.columns
        if limit.column is None or not tags.asset.known[column]:
            return limit.column == column
        pair = tags.take(np.array([limit.column, column]))
        is_level = pair.role.label(0) == Role.STORAGE_LEVEL
        is_alike = not pair.groups("family", "asset", "scenario").any()
        return limit.column == column or (is_alike and not is_level)

    def _policy(self, name: str, limit: float, side: float, amount: float, unit: str) -> str:
        stated, reached = apart(limit, limit - side * amount, unit)
        if np.count_nonzero(self._violation.amounts) > 1:
            return f"{name} cannot be met: it must be eased from {stated} to {reached}."
        best, bound = ("most", "minimum") if side > 0 else ("least", "limit")
        return f"{name} cannot be met: the {best} possible is {reached}, and the {bound} {stated}."

    def _limit(self, limit: Limit, missing: float) -> str:
        p, size = self._problem, max(map(abs, limit.values))
        # Rounded as usual, a limit that falls short by a hair would look sufficient.
        digits = digits_for(size, missing) if missing <= HAIR * size else 3
        if limit.column is None or limit.is_set:
            label = labels_of(self._handle, self._violation, np.array([limit.row])).iloc[0]
            if limit.is_set:
                value = between(*limit.values, label["unit"], digits)
                return f"{_in_full(label)} is fixed at {value}."
            least, greatest = sorted(map(abs, limit.values))
            value = f" of {between(least, greatest, label['unit'], digits)}"
            return f"{_in_full(label)} is at its limit{value * any(limit.values)}."
        label = self._handle.labels_of(p.columns.take(np.array([limit.column]))).iloc[0]
        subject, role = label["subject"], p.columns.role.label(limit.column)
        value = between(*limit.values, label["unit"], digits)
        if p.integer[limit.column] and set(limit.values) <= {0, 1}:
            return f"{subject} is {'on' if limit.values[1] else 'off'}."
        if role == Role.STORAGE_LEVEL and (limit.is_upper or not any(limit.values)):
            return f"{subject} is {f'full at {value}' if limit.is_upper else 'empty'}."
        if not limit.is_upper and limit.values[1] < 0:
            reverse = between(-limit.values[1], -limit.values[0], label["unit"], digits)
            return f"{subject} is at its limit of {reverse}, in reverse."
        capacity = " capacity" * (role == Role.CAPACITY)
        if limit.is_upper:
            return f"{subject} is at its{capacity} limit of {value}."
        return f"{subject} is at its minimum{capacity} of {value}."


def about_a_hair(violation: Violation) -> list[str]:
    if (fraction := violation.fractions.max()) > HAIR:
        return []
    return [
        f"That is a hair's breadth, {_one_part_in(fraction)} of what is asked, but more than the "
        "solver allows. Look for a number that was rounded, such as a capacity from an earlier run."
    ]


def _one_part_in(fraction: float) -> str:
    return f"one part in {amount_in(float(f'{1 / fraction:.2g}'), '')}"


def about_a_ray(handle: Handle, ray: Floats) -> list[str]:
    tags, columns = handle.problem.columns, np.flatnonzero(ray)
    calendar = Calendar(tags.time.names)
    groups = [columns[at] for at in _series(tags.take(columns))]
    gains = handle.problem.sign * handle.problem.cost * ray
    groups.sort(key=lambda group: (gains[group].sum(), -np.abs(ray[group]).max()))
    told = []
    for group in groups[:MOST_ALONG_A_RAY]:
        label = handle.labels_of(tags.take(group[:1])).iloc[0]
        verb = "grows" if ray[group].sum() > 0 else "falls"
        when = calendar.when(tags.time.codes[group], np.abs(ray[group]))
        gain = ", and gains by it" * bool(gains[group].sum() < 0)
        told.append(f"{_in_full(label)} {verb} without limit{when}{gain}.")
    if rest := len(groups) - len(told):
        told.append(f"{rest:,} more {'are' if rest > 1 else 'is'} in the table of the ray.")
    if 0 < (fraction := -gains.sum() / np.abs(gains).sum()) <= HAIR:
        told.append(
            f"The gain is a hair's breadth, {_one_part_in(fraction)} of the money that moves."
        )
    return told
