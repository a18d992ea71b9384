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


class _Hook:
    """One function of a plugin, registered by itself so that pluggy can leave it out of a call."""

    def __init__(self, owner: str, hook: str, function: Any) -> None:
        self.owner = owner
        setattr(self, hook, function)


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
            for attribute in dir(plugin):
                if (options := self.manager.parse_hookimpl_opts(plugin, attribute)) is not None:
                    hook = _Hook(name, options["specname"] or attribute, getattr(plugin, attribute))
                    self.manager.register(hook, f"{name}.{attribute}")
                elif attribute.startswith("esm_ext_"):
                    raise PluginError(f"{attribute} lacks the @esm_ext.hookimpl decorator")
            self.manager.check_pending()
            self.infos[name] = self.call(name, "esm_ext_describe") or PluginInfo(summary="")
        except Exception as error:
            self._forget(name)
            raise PluginError(f"Plugin {name!r} cannot be registered: {error}") from error

    def unregister(self, name: str) -> None:
        self._forget(name)
        del self.infos[name]

    def _forget(self, name: str) -> None:
        for hook in self.manager.get_plugins():
            if hook.owner == name:
                self.manager.unregister(hook)

    def has(self, name: str, hook: str) -> bool:
        return any(each.plugin.owner == name for each in self._implementations(hook))

    def _implementations(self, hook: str) -> Any:
        return getattr(self.manager.hook, hook).get_hookimpls()

    def call(self, name: str, hook: str, **arguments: Any) -> Any:
        """Call one plugin's hook, inside the others' wrappers. None if it does not implement it."""
        if not self.has(name, hook):
            return None
        on = arguments["context"].settings.plugins if "context" in arguments else self.infos
        absent = [
            each.plugin
            for each in self._implementations(hook)
            if each.plugin.owner != name
            and not ((each.wrapper or each.hookwrapper) and each.plugin.owner in on)
        ]
        with blaming(name):
            return self.manager.subset_hook_caller(hook, absent)(**arguments)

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
