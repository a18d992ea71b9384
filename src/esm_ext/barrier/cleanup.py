"""After the last iteration: values that meet the rows and the least prices, or else a ray.

If a loose run's point cannot be projected, the run goes on to a smaller residual. If late steps
spoil only the prices, their values may be projected instead. A Farkas certificate may need a second
run without costs, and a ray is sought in an LP of directions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.analysis import AnalysedProblem, NormalisedProblem
from esm_ext.barrier.interface import Ending, Result
from esm_ext.barrier.jit.kernels import Floats
from esm_ext.barrier.least_prices import closed_limits, least_prices
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.linalg.vectors import Point
from esm_ext.barrier.optimal_face import optimal_face, snapped
from esm_ext.barrier.projection import Mask, Projection
from esm_ext.barrier.solver import BarrierSolver
from esm_ext.barrier.termination import TerminationMonitor
from esm_ext.common.heap import trim_heap


def cleaned_result(main: BarrierSolver, *, sparse: bool) -> Result:
    projection = Projection(main.iterate.kkt, *main.iterate.spare_vectors)
    is_sparse = sparse and main.monitor.is_accurate
    result = (_sparse_result if is_sparse else _interior_result)(main, projection)
    if result.is_feasible and main.ending is Ending.INFEASIBLE:
        result = result._replace(ending=Ending.STALLED)
    if not result.is_feasible and main.ending is not Ending.UNBOUNDED:
        result = result._replace(ray=main.restored(projection.ray(main.iterate.point))[1])
    if (main.monitor.is_accurate or main.ending is Ending.CONVERGED) and main.analysed.has_costs:
        undetermined = projection.undetermined(closed_limits(_best(main)))
        # The prices' LP can be as large as the problem, so only the best point stays.
        del projection, main.iterate
        trim_heap()
        return _with_least_prices(main, undetermined, result)
    return result


def _best(main: BarrierSolver) -> Point:
    assert main.monitor.best is not None
    return main.monitor.best


def _tolerance(main: BarrierSolver) -> Floats:
    a = main.analysed
    return main.form.by_node(a.tolerance / a.value_unit, a.shape[1])


def _interior_result(main: BarrierSolver, projection: Projection) -> Result:
    if not main.monitor.is_worth_keeping:
        return main.result()
    exact = projection.feasible(_best(main), _tolerance(main))
    if not exact.is_feasible and main.ending is Ending.CONVERGED:
        main.sharpen()
        exact = projection.feasible(_best(main), _tolerance(main))
    primal = main.restored(exact.point)[0]
    return main.result()._replace(primal=primal, is_feasible=exact.is_feasible)


def _sparse_result(main: BarrierSolver, projection: Projection) -> Result:
    best, untied = _best(main), _untied(main)
    trim_heap()
    starts = [*untied[:1], snapped(main.form, best), best]
    if main.monitor.has_better_values:
        last = main.iterate.point
        starts.append(snapped(main.form, last._replace(v=last.v[: main.form.n_nodes])))
    exact = projection.first_feasible(starts, _tolerance(main))
    sparse, inner = (main.restored(p)[0] for p in (exact.point, untied[1] if untied else best))
    is_slight = np.abs(sparse - inner) <= tuned.SLIGHT_SLACK * main.analysed.value_unit
    return main.result()._replace(
        sparse=sparse, cautious=np.where(is_slight, sparse, inner), is_feasible=exact.is_feasible
    )


@contextmanager
def _side_run(
    main: BarrierSolver,
    budget: float,
    analysed: NormalisedProblem,
    monitor: Callable[[int], TerminationMonitor],
) -> Iterator[BarrierSolver]:
    """A smaller run, for this fraction of the main one's work. `monitor` gets its iterations."""
    iterations = max(main.monitor.iterations, tuned.WARM_BUDGET_ITERATIONS * main.is_warm)
    work = budget * main.analysed.analysis.work * iterations
    max_iterations = int(max(work, tuned.MIN_CLEANUP_WORK) / analysed.analysis.work)
    with WorkerThreads(analysed.analysis.threads) as threads:
        side = BarrierSolver(analysed, threads, monitor(max_iterations))
        side.solve()
        yield side


def _untied(main: BarrierSolver) -> tuple[Point, ...]:
    """The best point with its ties broken: on its closed limits, and as the runs left it."""
    main.iterate.kkt.release_factor()
    trim_heap()
    best = _best(main)
    on_limits = snapped(main.form, best)
    face = optimal_face(main.form, on_limits)
    if not face.problem.cost.any():
        return ()
    analysed = AnalysedProblem(face.problem, main.analysed.threads)
    monitor = partial(TerminationMonitor, tuned.FACE_GAP, tuned.FACE_RESIDUAL)
    with _side_run(main, tuned.TIES_BUDGET, analysed, monitor) as side:
        if (found := side.monitor.best) is None or not side.monitor.is_feasible:
            return ()
        inner = best._replace(x=best.x.copy())
        on_limits.x[face.moving] = side.restored(snapped(side.form, found))[0]
        inner.x[face.moving] = side.restored(found)[0]
    return on_limits, inner


def _with_least_prices(main: BarrierSolver, undetermined: Mask, result: Result) -> Result:
    """If their budget of work finds none, the barrier's stay."""
    best = _best(main)
    if (least := least_prices(main.form, best, undetermined, main.monitor.error)) is None:
        return result
    analysed = main.analysed.likewise(least.problem)
    trim_heap()
    monitor = partial(
        TerminationMonitor,
        max(tuned.PRICES_GAP, main.monitor.gap),
        tuned.PRICES_RESIDUAL,
        dual_residual=max(tuned.PRICES_DUAL_RESIDUAL, main.monitor.dual_residual),
    )
    with _side_run(main, tuned.PRICES_BUDGET, analysed, monitor) as side:
        if (found := side.monitor.best) is None or not side.monitor.is_dual_feasible:
            none = least.priced(best, np.zeros(analysed.shape[0]))
            return result._replace(other_duals=main.restored(none)[1])
        duals = main.restored(least.priced(best, side.restored(found)[1]))[1]
    return result._replace(duals=duals, other_duals=result.duals, is_lowered=True)
