"""esm-ext's own interior-point method. docs/barrier.md has the mathematics.

It runs in a helper process, so it imports only NumPy, SciPy and Numba.
"""
