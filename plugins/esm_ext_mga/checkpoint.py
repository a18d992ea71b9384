"""The journal of an exploration, and its file: a NumPy archive of plain arrays and JSON.

All of it is in the user's units, except where the chains stand. That is only a head start, and
is dropped if the transformed model has changed.
"""

from __future__ import annotations

import json
import logging
import math
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from esm_ext.api import (
    Basis,
    EsmExtError,
    Floats,
    Likeness,
    Problem,
    Solution,
    Status,
    atomic_path,
    require_writable,
)
from esm_ext_mga.batches import BatchResult, Start, for_a_file, matched
from esm_ext_mga.space import Optimum, Point

logger = logging.getLogger("esm_ext")

FORMAT_VERSION = 3
BY_DIRECTION = ("optima", "excess", "failures", "seconds")
DAMAGE = (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile)


@dataclass(frozen=True, eq=False)
class Earlier:
    """How formats 1 and 2 name their model and choices: by an exact digest.

    Attributes
    ----------
    solution
        The optimum, in format 1 only. Both it and the digest are then of the transformed model.
    """

    digest: str
    solution: Solution | None


class Journal:
    """The optimum, each round's directions, each chain's results, and where the latest ones stand.

    A round's key is ``slack/number``, and a chain's adds its own number.

    Parameters
    ----------
    problem, choices
        What the file must belong to: the user's model with its dimensions, and plain values.
    assets
        How many capacities a point has.

    Attributes
    ----------
    earlier
        Set if the file is of format 1 or 2. The caller must then find out whose it is.
    """

    OPTIMUM = "optimum"

    def __init__(
        self, path: Path | None, problem: Problem, choices: list[Any], assets: int
    ) -> None:
        self.path, self._problem, self._choices, self._assets = path, problem, choices, assets
        self._likeness: Likeness | None = None
        self.earlier: Earlier | None = None
        self.optimum: Optimum | None = None
        self.transformed, self.layout = True, ""
        self.rounds: dict[str, list[Floats]] = {}
        self.results: dict[str, list[BatchResult]] = {}
        self.starts: dict[str, Start] = {}
        if path is not None:
            require_writable(path)
            if path.exists():
                self._load(path)

    def refusal(self) -> EsmExtError:
        return EsmExtError(
            f"{self.path} belongs to another model or other settings. Name another file, or "
            "delete this one to start again."
        )

    def slacks(self) -> list[str]:
        return list(dict.fromkeys(key.partition("/")[0] for key in (*self.results, *self.rounds)))

    def key_of(self, slack: float) -> str:
        """A slack that was computed may have other last bits than it had."""
        same = (key for key in self.slacks() if math.isclose(float(key), slack, rel_tol=1e-12))
        return next(same, repr(slack))

    def as_stored(self, table: Floats) -> Floats:
        """The user's directions, with the last bits that they had when the run began."""
        if not self.rounds:
            return table
        stored = np.concatenate(next(iter(self.rounds.values())))
        if (places := matched(table, stored)) is None:
            raise self.refusal()
        return stored[places]

    def use_layout(self, fingerprint: str) -> None:
        """Say which transformed Problem the chains stand in from now on."""
        if fingerprint != self.layout:
            self.starts, self.layout = {}, fingerprint

    def record(self, chain: str, result: BatchResult, start: Start | None) -> None:
        self.results.setdefault(chain, []).append(result)
        if start is not None:
            self.starts[chain] = start
        self.save()

    def results_of(self, prefix: str) -> list[BatchResult]:
        """Of a round, in the order of its chains."""
        chains = [key for key in self.results if key.rpartition("/")[0] == prefix]
        chains.sort(key=lambda key: int(key.rpartition("/")[2]))
        return [result for key in chains for result in self.results[key]]

    def points(self, slack: str) -> list[Point]:
        chains = (results for key, results in self.results.items() if key.startswith(f"{slack}/"))
        return [point for results in chains for result in results for point in result.points]

    def release(self, chains: Iterable[str]) -> None:
        """Forget where some chains stand, so that memory does not grow with the directions."""
        for chain in chains:
            self.starts.pop(chain, None)

    def require_within(self, slack: str, is_affordable: Callable[[float], bool]) -> None:
        """Forget a slack's results if they were found under a larger budget."""
        if not all(is_affordable(point.cost) for point in self.points(slack)):
            logger.warning(
                "esm-ext: %s has a larger budget, so this slack starts again.", self.path
            )
            for kept in (self.results, self.rounds, self.starts):
                for key in [key for key in kept if key.startswith(f"{slack}/")]:
                    del kept[key]

    def save(self) -> None:
        if self.path is None or self.optimum is None:
            return
        points = [
            point
            for results in self.results.values()
            for result in results
            for point in result.points
        ]
        arrays: dict[str, Any] = {
            "capacities": np.array([point.capacities for point in (self.optimum.point, *points)])
        }
        for chain, start in self.starts.items():
            arrays[f"primal {chain}"] = start.primal
            if start.basis:
                arrays[f"columns {chain}"] = start.basis.columns
                arrays[f"rows {chain}"] = start.basis.rows
        self._likeness = self._likeness or Likeness.of(self._problem)
        header = {
            "format_version": FORMAT_VERSION,
            "likeness": self._likeness.to_dict(),
            "choices": self._choices,
            "layout": self.layout,
            "optimum": _as_list(self.optimum.point),
            "size": self.optimum.size,
            "transformed": self.transformed,
            "long_walks": {chain: start.long_runs for chain, start in self.starts.items()},
            "rounds": {key: [c.tolist() for c in chains] for key, chains in self.rounds.items()},
            "legs": {
                chain: list(map(_result_as_data, results))
                for chain, results in self.results.items()
            },
        }
        present = {name: a for name, a in arrays.items() if a is not None}
        with atomic_path(self.path) as scratch, scratch.open("wb") as file:
            np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **present)

    def _load(self, path: Path) -> None:
        try:
            with np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
            self._restore(json.loads(arrays["header"].tobytes()), arrays)
        except DAMAGE as error:
            raise EsmExtError(
                f"{path} is not an exploration's checkpoint. Name another file."
            ) from error

    def _restore(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        if header["format_version"] > FORMAT_VERSION:
            raise EsmExtError(f"{self.path} comes from a newer esm-ext. Upgrade to resume it.")
        self._restore_model(header, arrays)
        self.transformed, unknown = header["transformed"], np.full(self._assets, np.nan)
        capacities = list(arrays.get("capacities", [None])[:0:-1])

        def point(values: list[float]) -> Point:
            return _point_of(values, capacities.pop() if "capacities" in arrays else unknown)

        self.results = {
            chain: [_result_of(result, point) for result in results]
            for chain, results in header["legs"].items()
        }
        rounds = header.get("rounds", {})
        self.rounds = {key: list(map(np.array, chains)) for key, chains in rounds.items()}
        for chain, long_runs in header["long_walks"].items():
            columns = arrays.get(f"columns {chain}")
            basis = None if columns is None else Basis(columns, arrays[f"rows {chain}"])
            self.starts[chain] = Start(basis, arrays.get(f"primal {chain}"), long_runs)

    def _restore_model(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        """Whose the file is, and that model's optimum."""
        if header["format_version"] == 1:
            found = Solution(Status.OPTIMAL, float(header["objective"]), arrays["optimum primal"])
            self.earlier = Earlier(header["fingerprint"], found)
            return
        if header["format_version"] == 2:
            self.earlier = Earlier(header["fingerprint"], None)
        else:
            self._likeness = Likeness.from_dict(header["likeness"])
            if header["choices"] != self._choices or not self._likeness.fits(self._problem):
                raise self.refusal()
        point = _point_of(header["optimum"], arrays["capacities"][0])
        self.optimum, self.layout = Optimum(point, header["size"]), header["layout"]


def began_as_funplex(path: Path | None) -> bool:
    """Formats 1 and 2 do not say, but funplex was their only default."""
    try:
        with np.load(path or "", allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
        return bool(header["format_version"] < 3 or header["choices"][0] == "funplex")
    except DAMAGE:
        return False


def _as_list(point: Point) -> list[float]:
    return [*point.coordinates.tolist(), point.cost]


def _point_of(values: list[float], capacities: Floats) -> Point:
    return Point(np.array(values[:-1]), values[-1], capacities)


def _result_as_data(result: BatchResult) -> dict[str, Any]:
    pairs = {name: list(getattr(result, name).items()) for name in BY_DIRECTION}
    pairs["failures"] = [(number, for_a_file(why)) for number, why in pairs["failures"]]
    return vars(result) | pairs | {"points": list(map(_as_list, result.points))}


def _result_of(data: dict[str, Any], point: Callable[[list[float]], Point]) -> BatchResult:
    fields: dict[str, Any] = {name: dict(data.get(name, ())) for name in BY_DIRECTION}
    fields["points"] = list(map(point, data["points"]))
    return BatchResult(**data | fields)
