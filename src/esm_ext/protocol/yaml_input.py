"""Reading YAML from users: settings files, profiles and ``key=value`` flags."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from esm_ext._state import as_switch
from esm_ext.common.errors import EsmExtError, ModelError, SettingsError
from esm_ext.common.files import decoded
from esm_ext.protocol.registry import registry
from esm_ext.protocol.settings import Settings, as_mapping, merge, nest

logger = logging.getLogger("esm_ext")


class Limits(NamedTuple):
    size: int
    depth: int
    values: int


SETTINGS_LIMITS = Limits(256 * 2**10, 20, 50_000)
# For a model with all that it imports. Calliope takes minutes to read that much.
MODEL_LIMITS = Limits(16 * 2**20, 50, 5_000_000)
_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(yaml.SafeLoader):
    """Safe YAML that, like YAML 1.2, reads ``1e-6`` as a number and takes no key twice."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        lines: dict[str, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in lines:
                    problem = f"{key.value!r} stands in line {lines[key.value]} too. Join the two"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                lines[key.value] = key.start_mark.line + 1
        return node


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def read_yaml(path: Path) -> Any:
    """Read a YAML file in UTF-8 or UTF-16, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(SETTINGS_LIMITS.size + 1)
    except OSError as error:
        raise SettingsError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > SETTINGS_LIMITS.size:
        raise SettingsError(
            f"{path} is larger than {SETTINGS_LIMITS.size // 1024} KiB, the limit for settings. "
            "Check that it is the right file."
        )
    return parse_yaml(decoded(data, path, SettingsError), str(path))


def parse_yaml(text: str, source: str) -> Any:
    try:
        _enforce_limits(yaml.parse(text, _Loader), source, SETTINGS_LIMITS, SettingsError)
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, SettingsError):
            raise
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise SettingsError(f"{source}{where}, is not valid YAML: {problem}.") from None


def require_modest_model(path: Path) -> list[Path]:
    """Hold a Calliope YAML, and all that it imports, to limits. Gives those files."""
    room, files = MODEL_LIMITS.size, []

    def visit(file: Path, importers: tuple[Path, ...]) -> None:
        nonlocal room
        files.append(file)
        if file.resolve() in importers:
            raise ModelError(f"{file} imports itself, through {importers[-1].name}. Remove that.")
        if (room := room - file.stat().st_size) < 0:
            raise ModelError(
                f"{file} takes the model's YAML beyond {MODEL_LIMITS.size // 2**20} MiB, which is "
                "the limit. Move its data into data tables, or give the model as NetCDF."
            )
        text = decoded(file.read_bytes(), file, ModelError)
        try:
            _enforce_limits(yaml.parse(text, _Parser), str(file), MODEL_LIMITS, ModelError)
            names = list(_imports(yaml.compose(text, _Parser))) if "import" in text else []
        except yaml.YAMLError:
            return  # Calliope's own parser is the judge of that.
        for name in names:
            visit(file.parent / name, (*importers, file.resolve()))

    visit(path, ())
    return files


def _imports(document: yaml.Node | None) -> Iterator[str]:
    for key, names in document.value if isinstance(document, yaml.MappingNode) else ():
        if key.value == "import" and isinstance(names, yaml.SequenceNode):
            yield from (name.value for name in names.value if isinstance(name, yaml.ScalarNode))


def _enforce_limits(
    events: Iterable[yaml.Event], source: str, limits: Limits, failure: type[EsmExtError]
) -> None:
    """Measure the document as if its aliases were written out, without building it."""
    values = 0
    anchored: dict[str | None, tuple[int, int]] = {}
    # For each open collection: its anchor, the count at its start, and its height so far.
    open_nodes: list[list[Any]] = []
    for event in events:
        height = 0
        if isinstance(event, yaml.CollectionStartEvent):
            anchored[event.anchor] = (limits.values + 1, 0)  # An alias inside itself never ends.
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
        if len(open_nodes) + height > limits.depth:
            raise failure(f"{source} nests deeper than {limits.depth} levels. Flatten it.")
        if values > limits.values:
            raise failure(
                f"{source} holds more than {limits.values} values once its aliases are written "
                "out. Shorten it."
            )


class Preset(NamedTuple):
    """The solver options in a framework's configuration, and the solver that they are for."""

    solver: str | None
    options: dict[str, Any]


def read_config(path: Path) -> tuple[dict[str, Any], Preset | None]:
    """The settings in a file, and any solver options beside them."""
    document, preset = read_yaml(path), None
    if isinstance(document, Mapping):
        preset = _preset(document, path)
        known = {*Settings.model_fields, *registry().infos}
        if "esm_ext" in document and (strays := [key for key in document if key in known]):
            logger.warning(
                "esm-ext: %s: %r stands beside esm_ext, so it is not used. Indent it below that.",
                path,
                strays[0],
            )
        document = framework_settings(document, default=None if preset else document)
    if (document := as_switch(document)) is False:
        return {"plugins": []}, preset
    if not (document is None or document is True or isinstance(document, Mapping)):
        raise SettingsError(f"{path} holds no settings. Write them as 'name: value' lines.")
    return as_mapping(document), preset


def _at(node: Any, *path: Any) -> Any:
    for key in path:
        node = node.get(key) if isinstance(node, Mapping) and isinstance(key, str) else None
    return node


def _solver_blocks(config: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    """The solver and its options, where Calliope and PyPSA-Eur keep them."""
    calliope, solving = _at(config, "config", "solve"), _at(config, "solving")
    preset = _at(solving, "solver_options", _at(solving, "solver", "options"))
    return [
        (_at(calliope, "solver"), _at(calliope, "solver_options")),
        (_at(solving, "solver", "name"), preset),
    ]


def _preset(config: Mapping[str, Any], path: Path) -> Preset | None:
    for solver, options in _solver_blocks(config):
        if isinstance(options, Mapping):
            # Pyomo, which Calliope may solve through, has names such as appsi_highs.
            name = str(solver).lower().removeprefix("appsi_").partition("_")[0] if solver else None
            return Preset(name, {str(k): v for k, v in options.items() if k != "esm_ext"})
    chosen = _at(config, "solving", "solver", "options")
    if chosen or _at(config, "solving", "solver_options"):
        logger.warning(
            "esm-ext: %s: solving.solver.options names no preset of this file, so no solver "
            "options are used. Name one under solving.solver_options.",
            path,
        )
        return Preset(None, {})
    return None


def framework_settings(config: Mapping[str, Any], default: Any = None) -> Any:
    """What stands under ``esm_ext``: at the top, in Calliope's config, or in PyPSA-Eur's preset."""
    for options in (config, *(options for _, options in _solver_blocks(config))):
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
    if not equals or not key.strip() or key.count(".") >= SETTINGS_LIMITS.depth:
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
