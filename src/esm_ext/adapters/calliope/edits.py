"""Which of a Calliope model's inputs were edited since its build, which the backend never sees."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

_at_build: WeakKeyDictionary[Any, dict[str, int]] = WeakKeyDictionary()


def note(model: Any) -> None:
    """Call this as soon as ``build`` has run."""
    _at_build[model.backend] = _hashes(model)


def edited_inputs(model: Any) -> list[str]:
    """None are known of a copy, whose build was not seen."""
    if not hasattr(model, "backend") or (then := _at_build.get(model.backend)) is None:
        return []
    return sorted({name for name, _ in then.items() ^ _hashes(model).items()})


def _hashes(model: Any) -> dict[str, int]:
    return {name: hash(array.values.tobytes()) for name, array in model.inputs.data_vars.items()}
