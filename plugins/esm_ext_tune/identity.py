"""What a tuning checkpoint belongs to: the instances, up to rounding, and the user's choices."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from esm_ext.api import Likeness, for_the_record, without_secrets
from esm_ext_tune.instances import Instance


class Choices(NamedTuple):
    """Checkpoints hold a digest of these, so their order stays."""

    settings: Mapping[str, Any]
    solver_name: str
    solver_options: Mapping[str, Any]
    seconds: float
    search: str
    seed: int

    def digest(self) -> str:
        """Without secrets: a digest lets one test guesses, and a licence's key may change."""
        options = without_secrets(self.solver_options)
        return _digest(
            self._replace(settings=for_the_record(self.settings), solver_options=options)
        )


@dataclass(frozen=True, eq=False)
class Identity:
    groups: Mapping[str, list[Instance]]
    choices: Choices

    @cached_property
    def header(self) -> dict[str, Any]:
        instances = {
            partition: {i.name: Likeness.of(i.problem).to_dict() for i in members}
            for partition, members in self.groups.items()
        }
        choices = self.choices
        return {"choices": choices.digest(), "search": choices.search, "instances": instances}

    def names_for(self, header: Mapping[str, Any]) -> dict[str, str] | None:
        """What each instance of a checkpoint is called now; None if it is of another run.

        A name holds the model's path, which may be another on another machine.
        """
        stored = header["instances"]
        sizes = [[(name, len(each[name])) for name in each] for each in (stored, self.groups)]
        # Release 0.3 took the digest of the choices as they were given.
        if (
            header["choices"] not in (self.choices.digest(), _digest(self.choices))
            or sizes[0] != sizes[1]
        ):
            return None
        names = {}
        for partition, members in self.groups.items():
            for name, instance in zip(stored[partition], members, strict=True):
                if not Likeness.from_dict(stored[partition][name]).fits(instance.problem):
                    return None
                names[name] = instance.name
        return names

    def exact_digest(self, *more: Any) -> str:
        """All that formats 1 and 2 hold of this. Format 1 has its search space in it too."""
        layout = {
            partition: [instance.problem.fingerprint() for instance in members]
            for partition, members in self.groups.items()
        }
        return _digest([layout, *more, *self.choices])


def _digest(described: Sequence[Any]) -> str:
    return hashlib.sha256(json.dumps(described, default=str).encode()).hexdigest()
