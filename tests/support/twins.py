"""A Problem as another processor might have built it, and one that was changed."""

import numpy as np

VECTORS = ("cost", "lower", "upper", "row_lower", "row_upper")


def twin(problem, seed=0, share=4e-16):
    """Each number has other last bits. Equal numbers stay equal, as an equation's sides must."""
    rng = np.random.default_rng(seed)

    def moved(*arrays):
        values, places = np.unique(np.concatenate(arrays), return_inverse=True)
        values = values * (1 + share * rng.uniform(-1, 1, len(values)))
        return np.split(values[places], np.cumsum([len(array) for array in arrays])[:-1])

    matrix = problem.matrix.copy()
    matrix.data, *vectors = moved(matrix.data, *(getattr(problem, name) for name in VECTORS))
    return problem.replace(matrix=matrix, **dict(zip(VECTORS, vectors, strict=True)))


def changed(problem, field, at, change):
    """With a function applied to one number of a field."""
    whole = getattr(problem, field).copy()
    values = whole.data if field == "matrix" else whole
    values[at] = change(values[at])
    return problem.replace(**{field: whole})
