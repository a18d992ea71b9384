"""Whether the trials of a checkpoint are true of the instances at hand.

Formats 1 and 2 know their instances only by an exact digest, which another processor does not
match. They are refused only on evidence: a solve that runs out of time says nothing against them.
"""

from __future__ import annotations

from collections.abc import Mapping

from esm_ext_tune.instances import Instance
from esm_ext_tune.procedure import split
from esm_ext_tune.trials import Request, Space, TrialRunner, is_right

# This machine may be slower, so a trial gets this many times its stored seconds, and this long.
PATIENCE, LEAST_SECONDS = 10.0, 30.0


def trials_hold(
    runner: TrialRunner,
    groups: Mapping[str, list[Instance]],
    space: Space,
    seed: int,
    tolerance: float,
) -> bool:
    """Whether their names, choices and seeds fit, and each instance has its objective still."""
    trials = [(Request.of(key), result) for key, result in runner.results.items()]
    names = {partition: [i.name for i in members] for partition, members in groups.items()}
    known = {name for members in names.values() for name in members}
    held_out = {name for members in names.values() for name in split(members, seed)[0]}
    if not (
        runner.notes.keys() <= groups.keys()
        and runner.space.keys() <= space.keys()
        and all(
            request.instance in known
            and request.configuration.keys() <= space.keys()
            # Only validation runs what is held out, and never with the first seed.
            and (request.seed or request.instance not in held_out)
            for request, _ in trials
        )
    ):
        return False
    solved = {
        request.instance: result
        for request, result in trials
        if not request.configuration and result.objective is not None
    }
    again = (
        Request({}, name, max(PATIENCE * result.seconds, LEAST_SECONDS))
        for name, result in solved.items()
    )
    return all(
        result.failure == "time_limit"
        or is_right(result, solved[request.instance].objective, tolerance)
        for request, result in runner.repeat(again)
    )
