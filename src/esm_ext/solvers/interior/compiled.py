"""Compiling kernels, and calling SciPy's BLAS from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# Unsigned, so that a kernel need not test each index for being negative.
Indices = NDArray[np.uint32]
Integers = NDArray[np.int64]
# A whole number in a kernel, where Numba settles its width and sign.
Whole = Any

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    # Kernels allocate nothing, and counting references to their slices would cost more than they.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk where a folder allows it."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def part(function: Function) -> Function:
    """A piece of a kernel, which Python never calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def _routine(name: str, arguments: int) -> Any:
    # Code that calls a symbol by name can be cached; code that holds its address cannot.
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    binding.add_symbol(f"esm_ext_{name}", address)
    signature = numba.types.void(*[numba.types.uintp] * arguments)
    return numba.types.ExternalFunction(f"esm_ext_{name}", signature)


dgemm, dsyrk = _routine("dgemm", 13), _routine("dsyrk", 10)
