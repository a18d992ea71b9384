"""Replacing another package's functions, reversibly. Imported at start-up, so it stays light."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Function = Callable[..., Any]

# The owner, the attribute, and what it held before.
_originals: "list[tuple[Any, str, Any]]" = []
# Puts every wrapper in place. The layer that has them sets it, for those below to call.
install: "Callable[[], None]"


def replace(owner: "Any", name: str, value: "Any") -> None:
    _originals.append((owner, name, getattr(owner, name)))
    setattr(owner, name, value)


def wrap(owner: "Any", name: str, handler: "Function") -> None:
    """Route calls of ``owner.name`` to ``handler(wrapped, *args, **kwargs)``."""
    from functools import wraps

    wrapped = getattr(owner, name)

    @wraps(wrapped)
    def wrapper(*args: "Any", **kwargs: "Any") -> "Any":
        return handler(wrapped, *args, **kwargs)

    replace(owner, name, wrapper)


def unwrapped(owner: "Any", name: str) -> "Any":
    """``owner.name`` as its own package defines it."""
    for wrapped_owner, wrapped_name, original in _originals:
        if wrapped_owner is owner and wrapped_name == name:
            return original
    return getattr(owner, name)


def count() -> int:
    return len(_originals)


def restore(keep: int) -> None:
    while len(_originals) > keep:
        setattr(*_originals.pop())
