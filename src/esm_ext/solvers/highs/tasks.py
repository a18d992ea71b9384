"""What HiGHS does in a helper process: crossover, and branch and bound.

There they can be killed at any moment, and do not contend for the parent's global lock.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

# HiGHS reports how far it has come this often.
PROGRESS_SECONDS = 0.05
# Before it asks again, branch and bound works this many times as long as it waited.
WORK_PER_WAIT = 100

OnProgress = Callable[[Any], Any]


def load() -> None:
    import highspy  # noqa: F401


def _loaded(model: list[tuple[Any, ...]], options: dict[str, Any]) -> Any:
    """`model` holds the arguments of ``passModel``, and for a QP those of ``passHessian``."""
    import highspy

    highs = highspy.Highs()
    statuses = [highs.setOptionValue(*pair) for pair in ({"output_flag": False} | options).items()]
    # The task scheduler keeps the threads of the run that starts it. Crossover does not start it.
    highs.resetGlobalScheduler(True)
    highs.run()
    statuses += [
        load(*part) for load, part in zip((highs.passModel, highs.passHessian), model, strict=False)
    ]
    return None if highspy.HighsStatus.kError in statuses else highs


def crossover(
    on_progress: OnProgress, model: list[tuple[Any, ...]], steps: int | None, **values: Any
) -> tuple[Any, ...] | None:
    import highspy

    highs, point = _loaded(model, {"threads": 1}), highspy.HighsSolution()
    for name, vector in values.items():
        setattr(point, name, vector)
    point.value_valid = point.dual_valid = True
    if highs is None:
        return None
    taken = 0

    def count(_kind: int, _message: str, _state: Any, reply: Any, _data: Any) -> None:
        nonlocal taken
        taken += 1
        reply.user_interrupt = steps is not None and taken > steps

    if steps is not None:
        highs.setCallback(count, None)
        highs.startCallback(highspy.cb.HighsCallbackType.kCallbackIpmInterrupt)
    if highs.crossover(point) == highspy.HighsStatus.kError:
        return None
    basis = highs.getBasis()
    statuses = (basis.col_status, basis.row_status)
    return tuple(np.fromiter(map(int, s), np.int8) for s in statuses) if basis.valid else None


def branch(
    on_progress: OnProgress,
    model: list[tuple[Any, ...]],
    options: dict[str, Any],
    start: Any,
    logs: bool,
    deadline: float,
) -> Any:
    """It reports lines of the log, designs, bounds, and that it would take a design now."""
    import highspy

    from esm_ext.solvers.highs.answer import answer_of
    from esm_ext.solvers.highs.versions import incumbent_of

    if (highs := _loaded(model, options)) is None:
        return None
    kinds, due = highspy.cb.HighsCallbackType, {"wants": 0.0, "bound": 0.0}

    def now_and_then(kind: str, content: Any) -> Any:
        """The parent may be busy, and HiGHS must spend next to no time waiting for it."""
        if (asked := time.monotonic()) < due[kind]:
            return None
        answer = on_progress((kind, content))
        due[kind] = asked + min(
            max(WORK_PER_WAIT * (time.monotonic() - asked), PROGRESS_SECONDS), 1.0
        )
        return answer

    def callback(kind: int, message: str, state: Any, reply: Any, _data: Any) -> None:
        if kind == int(kinds.kCallbackLogging):
            on_progress(("log", message))
        elif kind == int(kinds.kCallbackMipImprovingSolution):
            on_progress(("design", incumbent_of(state, highs.getNumCol())))
        elif kind == int(kinds.kCallbackMipInterrupt):
            now_and_then("bound", state.mip_dual_bound)
        elif hasattr(reply, "setSolution") and (design := now_and_then("wants", None)) is not None:
            reply.setSolution(design)

    highs.setCallback(callback, None)
    for name in ("MipImprovingSolution", "MipUserSolution", "MipInterrupt", *["Logging"] * logs):
        if hasattr(kinds, f"kCallback{name}"):
            highs.startCallback(getattr(kinds, f"kCallback{name}"))
    highs.setOptionValue("output_flag", logs)
    if start is not None:
        values = highspy.HighsSolution()
        values.col_value, values.value_valid = start, True
        highs.setSolution(values)
    highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
    highs.run()
    return answer_of(highs, is_mip=True)
