"""The errors esm-ext raises. Each message names the cause and the remedy."""

from __future__ import annotations

import difflib
import importlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

FOREIGN = "esm_ext_foreign"
MORE_MEMORY = "Give the command more memory, or make the model smaller."
_NO_MEMORY = re.compile(
    "out of memory|allocate memory|memory allocation|bad_alloc|failed to map segment", re.I
)


class EsmExtError(Exception):
    """Base of every error that esm-ext raises on purpose."""


class SettingsError(EsmExtError, ValueError):
    """A setting, or a settings file, is not valid."""


class ModelError(EsmExtError, ValueError):
    """A model, or a model file, cannot be used."""


class PluginError(EsmExtError, RuntimeError):
    """A plugin raised, or broke the contract of a hook."""


class InternalError(PluginError):
    """One of esm-ext's own plugins raised by accident."""


class RefusedCallError(ModelError):
    """HiGHS refused a call, which may be due to a transformation and not to the user's model."""


class ImmovableError(SettingsError):
    """Something that the user gave cannot go to another process."""


class ClusterError(EsmExtError):
    """A Dask cluster cannot do the work. The model may be too large to solve here instead."""


class MissingExtraError(EsmExtError, ImportError):
    """An optional dependency is not installed."""


class UnsupportedModelError(EsmExtError):
    """The model is valid, but holds something that a Problem cannot."""


@contextmanager
def foreign() -> Iterator[None]:
    """Mark errors as a solver's or linopy's own, so that no plugin is blamed for them."""
    try:
        yield
    except Exception as error:
        setattr(error, FOREIGN, True)
        raise


def is_foreign(error: BaseException) -> bool:
    return bool(getattr(error, FOREIGN, False))


def is_accident(error: BaseException) -> bool:
    """Whether esm-ext's own machinery failed, so that a solve should go on without that part.

    With ``ESM_EXT_DEBUG=1`` nothing counts as one, and the error arrives with its traceback.
    """
    if os.environ.get("ESM_EXT_DEBUG") == "1" or is_foreign(error):
        return False
    if isinstance(error, EsmExtError):
        return isinstance(error, InternalError | RefusedCallError)
    return isinstance(error, Exception)


def lacks_memory(error: BaseException | None) -> bool:
    """Libraries say so in their own ways, and wrap one another's errors."""
    if error is None:
        return False
    is_named = isinstance(error, MemoryError) or bool(_NO_MEMORY.search(str(error)))
    return is_named or lacks_memory(error.__cause__ or error.__context__)


def in_one_line(error: BaseException) -> str:
    cause = error.__cause__ if isinstance(error, InternalError) and error.__cause__ else error
    return f"{type(cause).__name__}: {' '.join(str(cause).split())[:300].rstrip('.')}"


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the closest choice, or lists them all."""
    known = sorted(choices)
    if close := difflib.get_close_matches(word, known, n=1):
        return f"Did you mean {close[0]!r}?"
    shown = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    return f"Choose from: {shown or '(none)'}."


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"This needs {error.name or module}, which is not installed. "
            f"Install the extra: pip install 'esm-ext[{extra}]'."
        ) from error
