"""Reading YAML from users: settings files, profiles and ``key=value`` flags."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from esm_ext.common.errors import SettingsError
from esm_ext.common.files import decoded
from esm_ext.protocol.settings import as_mapping, merge, nest

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
MAX_VALUES = 50_000


class _Loader(yaml.SafeLoader):
    """Safe YAML that, like YAML 1.2, reads ``1e-6`` as a number."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def read_yaml(path: Path) -> Any:
    """Read a YAML file in UTF-8 or UTF-16, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise SettingsError(
            f"{path} is larger than {MAX_BYTES // 1024} KiB, the limit for settings. "
            "Check that it is the right file."
        )
    return parse_yaml(decoded(data, path, SettingsError), str(path))


def parse_yaml(text: str, source: str) -> Any:
    try:
        _enforce_limits(text, source)
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, SettingsError):
            raise
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise SettingsError(f"{source}{where}, is not valid YAML: {problem}.") from None


def _enforce_limits(text: str, source: str) -> None:
    """Measure the document as if its aliases were written out, without building it."""
    values = 0
    anchored: dict[str | None, tuple[int, int]] = {}
    # For each open collection: its anchor, the count at its start, and its height so far.
    open_nodes: list[list[Any]] = []
    for event in yaml.parse(text, _Loader):
        height = 0
        if isinstance(event, yaml.CollectionStartEvent):
            anchored[event.anchor] = (MAX_VALUES + 1, 0)  # An alias inside itself never ends.
            open_nodes.append([event.anchor, values, 1])
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start, height = open_nodes.pop()
            anchored[anchor] = (values - start, height)
        elif isinstance(event, yaml.AliasEvent):
            size, height = anchored.get(event.anchor, (1, 0))
            values += size
        else:
            values += 1
        if open_nodes:
            open_nodes[-1][2] = max(open_nodes[-1][2], height + 1)
        if len(open_nodes) + height > MAX_DEPTH:
            raise SettingsError(f"{source} nests deeper than {MAX_DEPTH} levels. Flatten it.")
        if values > MAX_VALUES:
            raise SettingsError(
                f"{source} holds more than {MAX_VALUES} values once its aliases are written out. "
                "Shorten it."
            )


def read_settings(path: Path) -> dict[str, Any]:
    """Read settings from the top of a file, or from where a framework's YAML holds them."""
    document = read_yaml(path)
    if isinstance(document, Mapping):
        document = framework_settings(document, default=document)
    if document is False:
        return {"plugins": []}
    if not (document is None or document is True or isinstance(document, Mapping)):
        raise SettingsError(f"{path} holds no settings. Write them as 'name: value' lines.")
    return as_mapping(document)


def framework_settings(config: Mapping[str, Any], default: Any = None) -> Any:
    """What stands under ``esm_ext``: at the top, in Calliope's config, or in PyPSA-Eur's preset."""

    def at(*path: Any) -> Any:
        node: Any = config
        for key in path:
            node = node.get(key) if isinstance(node, Mapping) and isinstance(key, str) else None
        return node

    for options in (
        config,
        at("config", "solve", "solver_options"),
        at("solving", "solver_options", at("solving", "solver", "options")),
    ):
        if isinstance(options, Mapping) and "esm_ext" in options:
            return options["esm_ext"]
    return default


def parse_duration(duration: str | float) -> float:
    """Seconds, from a number or from text such as ``90s``, ``30m`` or ``1.5h``."""
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(s|m|min|h|d|)\s*", str(duration))
    if not match or not float(match[1]):
        raise SettingsError(f"{duration!r} is not a length of time. Write it as 90s, 30m or 2h.")
    return float(match[1]) * {"m": 60, "min": 60, "h": 3600, "d": 86400}.get(match[2], 1)


def split_assignment(assignment: str) -> tuple[str, Any]:
    """Read ``key=value``, the value as YAML."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip() or key.count(".") >= MAX_DEPTH:
        raise SettingsError(
            f"{assignment!r:.80} is not of the form key=value, as in crossover.solution=vertex."
        )
    return key.strip(), parse_yaml(text, f"The value of {key}")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read ``plugin.name=value`` flags as nested settings."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        settings = merge(settings, nest(*split_assignment(assignment)))
    return settings
