"""After the last iteration: values that meet the rows and the least prices, or else a ray.

If a loose run's point cannot be projected, the run goes on to a smaller residual. If late steps
spoil only the prices, their values may be projected instead. A Farkas certificate may need a second
run without costs, and a ray is sought in an LP of directions.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from esm_ext.barrier import parameters as tuned
from esm_ext.barrier.analysis import AnalysedProblem, NormalisedProblem
from esm_ext.barrier.interface import Ending, Result, Stage
from esm_ext.barrier.jit.kernels import Floats
from esm_ext.barrier.least_prices import closed_limits, least_prices
from esm_ext.barrier.linalg.threads import WorkerThreads
from esm_ext.barrier.linalg.vectors import Point
from esm_ext.barrier.optimal_face import optimal_face, snapped
from esm_ext.barrier.projection import Mask, Projected, Projection
from esm_ext.barrier.solver import BarrierSolver
from esm_ext.barrier.termination import TerminationMonitor
from esm_ext.common.heap import trim_heap


def cleaned_result(main: BarrierSolver, *, sparse: bool) -> Result:
    main.report(Stage.PROJECTION)
    projection = _projection(main)
    central = _central_optimum(main, projection) if sparse and main.monitor.is_accurate else None
    if central is None:
        result = _interior_result(main, projection)
    else:
        result = main.result()._replace(is_feasible=central.is_feasible)
    if result.is_feasible and main.ending is Ending.INFEASIBLE:
        result = result._replace(ending=Ending.STALLED)
    if not result.is_feasible and main.ending is not Ending.UNBOUNDED:
        result = result._replace(ray=main.restored(projection.ray(main.iterate.point))[1])
    is_optimal = main.monitor.is_accurate or main.ending is Ending.CONVERGED
    has_prices = is_optimal and main.analysed.has_costs
    undetermined = projection.undetermined(closed_limits(_best(main))) if has_prices else None
    # The two LPs that follow can be as large as the problem, so only the best point stays.
    del projection, main.iterate
    trim_heap()
    if central is not None:
        result = result._replace(sparse=main.restored(_untied(main, central.point))[0])
    return result if undetermined is None else _with_least_prices(main, undetermined, result)


def _projection(run: BarrierSolver) -> Projection:
    return Projection(run.iterate.kkt, *run.iterate.spare_vectors)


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


def _central_optimum(main: BarrierSolver, projection: Projection) -> Projected:
    """On its closed limits. With the ties still mixed, the projection has room to move."""
    starts = [snapped(main.form, best := _best(main)), best]
    if main.monitor.has_better_values:
        last = main.iterate.point
        starts.append(snapped(main.form, last._replace(v=last.v[: main.form.n_nodes])))
    return projection.first_feasible(starts, _tolerance(main))


@contextmanager
def _side_run(analysed: NormalisedProblem, monitor: TerminationMonitor) -> Iterator[BarrierSolver]:
    with WorkerThreads(analysed.analysis.threads) as threads:
        side = BarrierSolver(analysed, threads, monitor)
        side.solve()
        yield side


def _untied(main: BarrierSolver, central: Point) -> Point:
    """With its ties broken, unless that takes too long or leaves a row unmet."""
    face = optimal_face(main.form, central, _tolerance(main))
    if not face.problem.cost.any():
        return central
    main.report(Stage.TIES)
    analysed = AnalysedProblem(face.problem, main.analysed.threads)
    iterations = max(main.monitor.iterations, tuned.WARM_BUDGET_ITERATIONS * main.is_warm)
    work = max(tuned.TIES_BUDGET * main.analysed.analysis.work * iterations, tuned.MIN_CLEANUP_WORK)
    most = int(work / analysed.analysis.work)
    with _side_run(analysed, TerminationMonitor(tuned.FACE_GAP, tuned.FACE_RESIDUAL, most)) as side:
        if not side.monitor.is_feasible:
            return central
        exact = _central_optimum(side, _projection(side))
    if exact.excess > 1:
        return central
    x = central.x.copy()
    x[face.moving] = side.restored(exact.point)[0]
    return central._replace(x=x)


def _with_least_prices(main: BarrierSolver, undetermined: Mask, result: Result) -> Result:
    best = _best(main)
    if (least := least_prices(main.form, best, undetermined, main.monitor.error)) is None:
        return result
    main.report(Stage.PRICES)
    analysed = main.analysed.likewise(least.problem)
    trim_heap()
    monitor = TerminationMonitor(
        max(tuned.PRICES_GAP, main.monitor.gap),
        tuned.PRICES_RESIDUAL,
        tuned.PRICES_ITERATIONS,
        dual_residual=max(tuned.PRICES_DUAL_RESIDUAL, main.monitor.dual_residual),
    )
    with _side_run(analysed, monitor) as side:
        if (found := monitor.best) is None or not monitor.is_worth_keeping:
            return result._replace(lacks_least_prices=True)
        lowered = least.priced(best, side.restored(found)[1])
    central, lowest = (np.abs(p.v[least.nodes]).max() for p in (best, lowered))
    return result._replace(
        duals=main.restored(lowered)[1],
        central_duals=result.duals,
        has_run_away=bool(central > tuned.FAR_TOO_HIGH_PRICE * lowest),
    )
