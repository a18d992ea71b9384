"""A Basis, from which simplex can go on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

AT_LOWER = 0
BASIC = 1
AT_UPPER = 2
AT_ZERO = 3


@dataclass(frozen=True, eq=False)
class Basis:
    """For each column and row: AT_LOWER, BASIC, AT_UPPER or AT_ZERO."""

    columns: NDArray[np.int8]
    rows: NDArray[np.int8]
