"""esm-ext's primal-dual interior-point method. Only its `driver` knows more than arrays.

It solves, with local columns x, capacities y, u = (x, y) and a diagonal Q::

    min c'u + u'Qu / 2    with    E u = b  (prices p),    G u + s = h,  s >= 0  (multipliers z)

docs/internals/barrier.md derives the rest, in these symbols. Read in this order:

interface
    What goes in and comes out.
algorithm
    The main loop, on one screen.
step, kkt, termination, start
    Its parts: predictor and correctors, the linear system, when to stop, and the first point.
warm_start
    The first point from the optimum of a similar problem.
parameters
    Every tuned constant.
standard_form, analysis, solver, task
    Around the loop: the form above, the ordering, restarts and progress, and threads.
cleanup, optimal_face, projection, least_prices
    After it: a sparse point that meets the rows, and prices that have not run away.
directions
    Many objectives on one feasible set, for MGA.
driver
    From a Problem to the answers of an attempt, by way of a helper process.
peers, cluster
    The same method on the workers of a Dask cluster.
linalg, jit
    The factorisation and vector kernels, and how they are compiled.
"""
