"""Finding plugins and calling their hooks, one plugin at a time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from esm_ext.common.errors import EsmExtError, InternalError, PluginError, is_foreign
from esm_ext.protocol import hookspecs
from esm_ext.protocol.offers import PluginInfo

GROUP, DISTRIBUTION = "esm_ext", "esm-ext"

_built_in: set[str] = set()


@contextmanager
def blaming(plugin: str) -> Iterator[None]:
    """Turn whatever a plugin raises by accident into an error that names it."""
    try:
        yield
    except EsmExtError:
        raise
    except Exception as error:
        if isinstance(error, MemoryError) or is_foreign(error):
            raise
        raise (InternalError if plugin in _built_in else PluginError)(
            f"Plugin {plugin!r} raised {type(error).__name__}: {error}. Your model is unchanged. "
            f"Switch the plugin off with the setting '{plugin}: false', or report this to its "
            "authors."
        ) from error


class Registry:
    """The plugins that are installed, and the errors of those that would not load."""

    def __init__(self) -> None:
        self.manager = pluggy.PluginManager(GROUP)
        self.manager.add_hookspecs(hookspecs)
        self.infos: dict[str, PluginInfo] = {}
        self.broken: dict[str, str] = {}

    def register(self, plugin: object, name: str) -> None:
        """Add a plugin that has no entry point, such as one defined in a notebook."""
        if name in self.infos:
            raise PluginError(f"A plugin named {name!r} is already registered. Pick another name.")
        try:
            self.manager.register(plugin, name)
            self.manager.check_pending()
            for hook in dir(plugin):
                if hook.startswith("esm_ext_") and not self._implementations(name, hook):
                    raise PluginError(f"{hook} lacks the @esm_ext.hookimpl decorator")
            self.infos[name] = self.call(name, "esm_ext_describe") or PluginInfo(summary="")
        except Exception as error:
            self._forget(name)
            raise PluginError(f"Plugin {name!r} cannot be registered: {error}") from error

    def unregister(self, name: str) -> None:
        self._forget(name)
        del self.infos[name]

    def _forget(self, name: str) -> None:
        if self.manager.has_plugin(name):
            self.manager.unregister(name=name)

    def _implementations(self, name: str, hook: str) -> list[pluggy.HookImpl]:
        caller = getattr(self.manager.hook, hook, None)
        return [i for i in caller.get_hookimpls() if i.plugin_name == name] if caller else []

    def has(self, name: str, hook: str) -> bool:
        return bool(self._implementations(name, hook))

    def call(self, name: str, hook: str, **arguments: Any) -> Any:
        """Call one plugin's hook; None if it does not implement it."""
        for implementation in self._implementations(name, hook):
            with blaming(name):
                return implementation.function(*(arguments[a] for a in implementation.argnames))
        return None

    def collect(self, hook: str, **arguments: Any) -> list[Any]:
        """The results of every plugin that implements a hook."""
        results = (self.call(name, hook, **arguments) for name in self.ordered())
        return [result for result in results if result is not None]

    def ordered(self) -> list[str]:
        return sorted(self.infos, key=lambda name: (self.infos[name].stage, name))


@cache
def registry() -> Registry:
    """The registry of this process."""
    found = Registry()
    for entry in entry_points(group=GROUP):
        if entry.name in found.infos:
            continue
        if entry.dist and entry.dist.name == DISTRIBUTION:
            _built_in.add(entry.name)
        try:
            found.register(entry.load(), entry.name)
        except Exception as error:  # One broken package must not stop the solves that omit it.
            found.broken[entry.name] = f"{type(error).__name__}: {error}"
    return found
