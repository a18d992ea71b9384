"""Compiling the kernels with Numba, once, and finding their machine code again."""
