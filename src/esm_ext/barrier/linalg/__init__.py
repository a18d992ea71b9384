"""The ordering, the multifrontal factorisation, the vector kernels, and their threads."""
