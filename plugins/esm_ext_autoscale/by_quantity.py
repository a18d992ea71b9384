"""A factor for each base quantity, after Bröchin, Pickering, Tröndle and Pfenninger (2024)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from esm_ext.api import Floats, PluginError, Problem, Solver, Tag
from esm_ext_autoscale.blocks import blocks
from esm_ext_autoscale.scaling import Scaling
from esm_ext_autoscale.units import Unit, parse_unit, quotient, spell

OBJECTIVE_UNIT = "cost"
LARGEST_EXPONENT = 100


@dataclass(frozen=True)
class Span:
    """The smallest and largest magnitude among the numbers of one unit."""

    unit: Unit
    smallest: float
    largest: float


def _quantities(problem: Problem) -> Tag:
    return Tag.concat(
        [Tag.of(["1", OBJECTIVE_UNIT]), problem.rows.quantity, problem.columns.quantity]
    )


def spans(problem: Problem) -> list[Span]:
    """The span of each derived unit, for a Problem whose quantities are all known."""
    quantity = _quantities(problem)
    (one, objective), rows, columns = np.split(quantity.codes.astype(int), [2, 2 + problem.n_rows])
    found = blocks(problem, rows, columns, objective, one)
    units = [parse_unit(name) for name in quantity.names]
    merged: dict[str, Span] = {}
    for over, under, least, greatest in zip(
        found.numerator, found.denominator, 2**found.least, 2**found.greatest, strict=True
    ):
        unit = quotient(units[over], units[under])
        old = merged.get(spell(unit), Span(unit, least, greatest))
        merged[spell(unit)] = Span(unit, min(old.smallest, least), max(old.largest, greatest))
    return [merged[name] for name in sorted(merged)]


def fit_quantities(problem: Problem, floor: float) -> tuple[Scaling, dict[str, int]]:
    exponents = best_exponents(spans(problem), floor)
    quantity = _quantities(problem)
    by_name = [
        sum(power * exponents.get(base, 0) for base, power in parse_unit(name).items())
        for name in quantity.names
    ]
    (_, objective), rows, columns = np.split(
        np.array(by_name, dtype=np.int32)[quantity.codes], [2, 2 + problem.n_rows]
    )
    return Scaling(rows, columns, int(objective)), exponents


def best_exponents(found: Sequence[Span], floor: float) -> dict[str, int]:
    """Solve the integer program, with three aims in order of priority.

    First keep every number that scaling can move above the floor, or as near to it as can be.
    Then minimise the range. Among equal ranges, centre each unit's numbers on one.
    """
    bases = sorted({base for span in found for base in span.unit})
    if not bases:
        return {}
    powers = np.array([[span.unit.get(base, 0) for base in bases] for span in found], dtype=float)
    least, greatest = np.log2([(span.smallest, span.largest) for span in found]).T
    count, movable = len(found), powers.any(axis=1)
    # The columns: exponents, the lowest and highest log, the shortfall, each unit's offset from 1.
    low, high, shortfall = (np.tile(row, (count, 1)) for row in np.eye(3, 3 + count))
    offsets = np.eye(count, 3 + count, 3)
    middle = (least + greatest) / 2
    matrix = np.block(
        [
            [powers, -low],
            [-powers, high],
            [powers[movable], shortfall[movable]],
            [powers, offsets],
            [-powers, offsets],
        ]
    )
    at_least = np.concatenate(
        [-least, greatest, math.log2(floor) - least[movable], -middle, middle]
    )
    limit = np.full(len(bases), LARGEST_EXPONENT)
    program = Problem.from_arrays(
        matrix,
        0.0,
        row_lower=at_least,
        lower=np.concatenate([-limit, [-np.inf, -np.inf], np.zeros(1 + count)]),
        upper=np.concatenate([limit, np.full(3 + count, np.inf)]),
        integer=np.arange(matrix.shape[1]) < len(bases),
    )
    aims = (shortfall[0], high[0] - low[0], offsets.sum(axis=0))
    best = _lexicographic(program, [np.append(np.zeros(len(bases)), aim) for aim in aims])
    return {base: round(exponent) for base, exponent in zip(bases, best, strict=False)}


def _lexicographic(program: Problem, aims: Sequence[Floats]) -> Floats:
    solver = Solver(options={"mip_rel_gap": 0.0})
    for aim in aims:
        solution = solver.solve(program.replace(cost=aim))
        if solution.primal is None:
            raise PluginError(
                f"autoscale's integer program is {solution.status}. Use method asset."
            )
        best = solution.primal
        program = program.with_rows([aim], -np.inf, solution.objective + 1e-5, "aim")
    return best
