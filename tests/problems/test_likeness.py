"""A Problem is recognised up to rounding, and no further."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from esm_ext.api import Likeness, Problem
from esm_ext.problems import likeness
from support.common import SEEDS
from support.models import random_problem
from support.twins import VECTORS, changed, twin


def stored(problem):
    return Likeness.from_dict(json.loads(json.dumps(Likeness.of(problem).to_dict())))


@pytest.fixture(scope="module")
def large():
    rng, size = np.random.default_rng(0), 50_000
    places = np.repeat(np.arange(size), 4), rng.integers(size, size=4 * size)
    matrix = sparse.csr_array((rng.lognormal(0, 2, 4 * size), places), shape=(size, size))
    cost, demand = rng.lognormal(3, 2, (2, size))
    return Problem.from_arrays(matrix, cost, upper=1e9, row_lower=demand)


@given(SEEDS, st.booleans(), st.sampled_from([2e-16, 1e-14, 1e-12]))
def test_other_last_bits_are_the_same_problem(seed, integers, share):
    p = random_problem(seed, integers=integers, spread=6)
    assert stored(p).fits(twin(p, seed, share))


@given(SEEDS, st.sampled_from([1e-17, -2e-16]))
def test_residue_is_zero_even_in_the_pattern_of_the_matrix(seed, residue):
    p = random_problem(seed)
    vectors = {name: getattr(p, name) + residue for name in VECTORS}
    filled = p.replace(matrix=sparse.csr_array(p.matrix.toarray() + residue), **vectors)
    assert filled.matrix.nnz > p.matrix.nnz
    assert stored(p).fits(filled) and stored(filled).fits(p)


def test_numbers_on_the_borders_of_cells_may_fall_to_either_side():
    borders = np.random.default_rng(0).integers(-(10**11), 10**11, 1000)
    cost = np.sinh((borders - 0.5) * likeness.CELL)
    p = Problem.from_arrays(np.ones((1, 1000)), cost)
    assert len((own := stored(p)).joins) >= 1000
    assert all(own.fits(p.replace(cost=cost * (1 + share))) for share in (-1e-13, 1e-13))


@given(SEEDS, st.sampled_from(["matrix", *VECTORS]))
def test_one_changed_number_makes_another_problem(seed, field):
    p = random_problem(seed).with_rows([np.ones(random_problem(seed).n_columns)], 0, 9, "sum")
    at = seed % (p.matrix.nnz if field == "matrix" else len(getattr(p, field)))
    other = changed(p, field, at, lambda value: value + 1e-8 if np.isfinite(value) else 1e19)
    assert not stored(p).fits(other)


def test_a_large_problem_is_judged_as_finely_as_a_small_one(large):
    own = stored(large)
    assert own.fits(twin(large, share=1e-12)) and len(own.joins) < 0.04 * 6 * large.n_rows
    for field in ("matrix", "cost", "upper", "row_lower"):
        assert not own.fits(changed(large, field, 12_345, lambda value: value * (1 + 1e-8)))


def test_a_problem_in_tiny_units_is_not_mistaken_for_residue():
    p = Problem.from_arrays([[1e-9, 2e-9]], [1e-10, 3e-10], row_lower=1e-9)
    for field in ("matrix", "cost", "row_lower"):
        assert not stored(p).fits(changed(p, field, 0, lambda value: 1.01 * value))


def test_the_same_numbers_in_another_arrangement_make_another_problem():
    p = Problem.from_arrays([[1, 0], [0, 2]], [3, 4], row_lower=1)
    others = [
        p.replace(matrix=sparse.csr_array(np.array([[0.0, 1], [2, 0]]))),
        p.replace(cost=p.cost[::-1]),
        p.replace(sense="max"),
        p.replace(offset=1e-6),
        p.replace(integer=np.array([True, False])),
        p.replace(quadratic=np.array([0.0, 1])),
        p.with_rows([[0, 0]], -np.inf, np.inf, "empty"),
    ]
    assert not any(map(stored(p).fits, others))
