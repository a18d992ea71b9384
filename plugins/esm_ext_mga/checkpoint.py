"""The journal of an exploration, and its file: a NumPy archive of plain arrays and JSON."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from esm_ext.api import Basis, EsmExtError, Solution, Status, atomic_path, require_writable
from esm_ext_mga.space import Point
from esm_ext_mga.walk import Leg, Start

FORMAT_VERSION = 1


class ForeignCheckpointError(EsmExtError):
    """The checkpoint was written for other numbers than these."""


class Journal:
    """The optimum, every finished leg by chain, and where the latest chains stand."""

    OPTIMUM = "optimum"

    def __init__(self, path: Path | None, fingerprint: str) -> None:
        self.path, self.fingerprint = path, fingerprint
        self.optimum: Solution | None = None
        self.transformed = True
        self.legs: dict[str, list[Leg]] = {}
        self.starts: dict[str, Start] = {}
        if path is not None:
            require_writable(path)
            if path.exists():
                self._load(path)

    def record(self, chain: str, leg: Leg, start: Start | None) -> None:
        self.legs.setdefault(chain, []).append(leg)
        if start is not None:
            self.starts[chain] = start
        self.save()

    def release(self, chains: Iterable[str]) -> None:
        """Forget where some chains stand, so that memory does not grow with the directions."""
        for chain in chains:
            self.starts.pop(chain, None)

    def save(self) -> None:
        if self.path is None or self.optimum is None:
            return
        arrays: dict[str, Any] = {
            "optimum primal": self.optimum.primal,
            "optimum duals": self.optimum.duals,
        }
        for chain, start in self.starts.items():
            arrays[f"primal {chain}"] = start.primal
            if start.basis:
                arrays[f"columns {chain}"], arrays[f"rows {chain}"] = (
                    start.basis.columns,
                    start.basis.rows,
                )
        header = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.fingerprint,
            "objective": self.optimum.objective,
            "transformed": self.transformed,
            "long_walks": {chain: start.long_walks for chain, start in self.starts.items()},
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
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise EsmExtError(
                f"{path} is not an exploration's checkpoint. Name another file."
            ) from error

    def _restore(self, header: dict[str, Any], arrays: dict[str, Any]) -> None:
        if header["format_version"] > FORMAT_VERSION:
            raise EsmExtError(f"{self.path} comes from a newer esm-ext. Upgrade to resume it.")
        if header["fingerprint"] != self.fingerprint:
            raise ForeignCheckpointError(
                f"{self.path} belongs to another model or other settings. Name another file, or "
                "delete this one to start again."
            )
        primal, duals = arrays["optimum primal"], arrays.get("optimum duals")
        self.optimum = Solution(Status.OPTIMAL, header["objective"], primal, duals)
        self.transformed = header["transformed"]
        self.legs = {chain: list(map(_leg_of, legs)) for chain, legs in header["legs"].items()}
        for chain, long_walks in header["long_walks"].items():
            columns = arrays.get(f"columns {chain}")
            basis = None if columns is None else Basis(columns, arrays[f"rows {chain}"])
            self.starts[chain] = Start(basis, arrays.get(f"primal {chain}"), long_walks)


def _leg_as_data(leg: Leg) -> dict[str, Any]:
    points = [[*point.coordinates.tolist(), point.cost] for point in leg.points]
    return vars(leg) | {"points": points, "optima": list(leg.optima.items())}


def _leg_of(data: dict[str, Any]) -> Leg:
    points = [Point(np.array(values[:-1]), values[-1]) for values in data["points"]]
    fields: dict[str, Any] = data | {"points": points, "optima": dict(data["optima"])}
    return Leg(**fields)
