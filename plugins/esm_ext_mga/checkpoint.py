"""The journal of an exploration, and its file: a NumPy archive of plain arrays and JSON.

All of it is in the user's units, except where the chains stand. That is only a head start, and
is dropped if the transformed model has changed.
"""

from __future__ import annotations

import json
import logging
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
    Solution,
    Status,
    atomic_path,
    require_writable,
)
from esm_ext_mga.legs import Leg, Start
from esm_ext_mga.space import Optimum, Point

logger = logging.getLogger("esm_ext")

FORMAT_VERSION = 2
BY_DIRECTION = ("optima", "excess", "failures", "seconds")


@dataclass(frozen=True)
class Identity:
    """What a checkpoint belongs to.

    Attributes
    ----------
    fingerprint
        Of the user's model and choices.
    from_version_1
        That version has its fingerprint, and its optimum, in transformed units. Given those and
        whether they are transformed, this finds the Optimum and the fingerprint of that Problem;
        or None if they belong to another model.
    """

    fingerprint: str
    from_version_1: Callable[[str, Solution, bool], tuple[Optimum, str] | None]


class Journal:
    """The optimum, each round's directions, every leg by chain, and where the latest chains stand.

    A round's key is ``slack/number``, and a chain's adds its own number.
    """

    OPTIMUM = "optimum"

    def __init__(self, path: Path | None, identity: Identity) -> None:
        self.path, self._identity = path, identity
        self.optimum: Optimum | None = None
        self.transformed, self._layout = True, ""
        self.rounds: dict[str, list[Floats]] = {}
        self.legs: dict[str, list[Leg]] = {}
        self.starts: dict[str, Start] = {}
        if path is not None:
            require_writable(path)
            if path.exists():
                self._load(path)

    def use_layout(self, fingerprint: str) -> None:
        """Say which transformed Problem the chains stand in from now on."""
        if fingerprint != self._layout:
            self.starts, self._layout = {}, fingerprint

    def record(self, chain: str, leg: Leg, start: Start | None) -> None:
        self.legs.setdefault(chain, []).append(leg)
        if start is not None:
            self.starts[chain] = start
        self.save()

    def legs_of(self, prefix: str) -> list[Leg]:
        """Of a round, in the order of its chains."""
        chains = [key for key in self.legs if key.rpartition("/")[0] == prefix]
        chains.sort(key=lambda key: int(key.rpartition("/")[2]))
        return [leg for key in chains for leg in self.legs[key]]

    def release(self, chains: Iterable[str]) -> None:
        """Forget where some chains stand, so that memory does not grow with the directions."""
        for chain in chains:
            self.starts.pop(chain, None)

    def require_within(self, slack: str, is_affordable: Callable[[float], bool]) -> None:
        """Forget a slack's legs if they were found under a larger budget."""
        own = [
            key for key in (*self.legs, *self.rounds, *self.starts) if key.startswith(f"{slack}/")
        ]
        points = (point for key in own for leg in self.legs.get(key, []) for point in leg.points)
        if not all(is_affordable(point.cost) for point in points):
            logger.warning(
                "esm-ext: %s has a larger budget, so this slack starts again.", self.path
            )
            for key in own:
                for kept in (self.legs, self.rounds, self.starts):
                    kept.pop(key, None)

    def save(self) -> None:
        if self.path is None or self.optimum is None:
            return
        points = [point for legs in self.legs.values() for leg in legs for point in leg.points]
        arrays: dict[str, Any] = {
            "capacities": np.array([point.capacities for point in (self.optimum.point, *points)])
        }
        for chain, start in self.starts.items():
            arrays[f"primal {chain}"] = start.primal
            if start.basis:
                arrays[f"columns {chain}"] = start.basis.columns
                arrays[f"rows {chain}"] = start.basis.rows
        header = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self._identity.fingerprint,
            "layout": self._layout,
            "optimum": _as_list(self.optimum.point),
            "size": self.optimum.size,
            "transformed": self.transformed,
            "long_walks": {chain: start.long_walks for chain, start in self.starts.items()},
            "rounds": {key: [c.tolist() for c in chains] for key, chains in self.rounds.items()},
            "legs": {chain: list(map(_leg_as_data, legs)) for chain, legs in self.legs.items()},
        }
        present = {name: a for name, a in arrays.items() if a is not None}
        with atomic_path(self.path) as scratch, scratch.open("wb") as file:
            np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **present)

    def _load(self, path: Path) -> None:
        try:
            with np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
            self._restore(json.loads(arrays["header"].tobytes()), arrays)
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise EsmExtError(
                f"{path} is not an exploration's checkpoint. Name another file."
            ) from error

    def _restore(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        if header["format_version"] > FORMAT_VERSION:
            raise EsmExtError(f"{self.path} comes from a newer esm-ext. Upgrade to resume it.")
        if (found := self._optimum_in(header, arrays)) is None:
            raise EsmExtError(
                f"{self.path} belongs to another model or other settings. Name another file, or "
                "delete this one to start again."
            )
        self.optimum, self._layout = found
        self.transformed = header["transformed"]
        unknown = np.full_like(self.optimum.point.capacities, np.nan)
        capacities = list(arrays.get("capacities", [None])[:0:-1])

        def point(values: list[float]) -> Point:
            return _point_of(values, capacities.pop() if "capacities" in arrays else unknown)

        self.legs = {
            chain: [_leg_of(leg, point) for leg in legs] for chain, legs in header["legs"].items()
        }
        rounds = header.get("rounds", {})
        self.rounds = {key: list(map(np.array, chains)) for key, chains in rounds.items()}
        for chain, long_walks in header["long_walks"].items():
            columns = arrays.get(f"columns {chain}")
            basis = None if columns is None else Basis(columns, arrays[f"rows {chain}"])
            self.starts[chain] = Start(basis, arrays.get(f"primal {chain}"), long_walks)

    def _optimum_in(
        self, header: dict[str, Any], arrays: dict[str, Any]
    ) -> tuple[Optimum, str] | None:
        if header["format_version"] == 1:
            found = Solution(Status.OPTIMAL, header["objective"], arrays["optimum primal"])
            return self._identity.from_version_1(
                header["fingerprint"], found, header["transformed"]
            )
        if header["fingerprint"] != self._identity.fingerprint:
            return None
        point = _point_of(header["optimum"], arrays["capacities"][0])
        return Optimum(point, header["size"]), header["layout"]


def _as_list(point: Point) -> list[float]:
    return [*point.coordinates.tolist(), point.cost]


def _point_of(values: list[float], capacities: Floats) -> Point:
    return Point(np.array(values[:-1]), values[-1], capacities)


def _leg_as_data(leg: Leg) -> dict[str, Any]:
    pairs = {name: list(getattr(leg, name).items()) for name in BY_DIRECTION}
    return vars(leg) | pairs | {"points": list(map(_as_list, leg.points))}


def _leg_of(data: dict[str, Any], point: Callable[[list[float]], Point]) -> Leg:
    fields: dict[str, Any] = {name: dict(data.get(name, ())) for name in BY_DIRECTION}
    fields["points"] = list(map(point, data["points"]))
    return Leg(**data | fields)
