"""Sparse matrices that are alike in every version of SciPy."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse


def diagonal(values: ArrayLike) -> sparse.csr_array:
    """A square matrix with these values on its diagonal."""
    return sparse.csr_array(sparse.diags(np.asarray(values, dtype=float), format="csr"))


def by_rows(matrix: Any) -> sparse.csr_array:
    """As an array with the narrow indices that HiGHS takes, sharing what it can with `matrix`."""
    if not isinstance(matrix, sparse.csr_array):
        matrix = sparse.csr_array(matrix)
    if matrix.indices.dtype == np.int32 or max(matrix.nnz, *matrix.shape) >= 2**31:
        return matrix
    narrow = (array.astype(np.int32) for array in (matrix.indices, matrix.indptr))
    return sparse.csr_array((matrix.data, *narrow), shape=matrix.shape)
