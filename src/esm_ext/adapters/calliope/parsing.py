"""Calliope's own parser, spared the work that it would repeat."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from calliope.backend import parsing, where_parser
from pyparsing import ParserElement

from esm_ext.common.heap import without_garbage_collection

# What has been parsed: by the names that were known, and then by the string and its kind.
ParsedStrings = dict[Any, dict[tuple[str, ...], Any]]


@lru_cache(maxsize=8)
def _where_parser(names: tuple[tuple[str, frozenset[str]], ...]) -> Any:
    return where_parser.generate_where_string_parser(**{kind: set(of) for kind, of in names})


@lru_cache(maxsize=8)
def _equation_parser(group: str, names: frozenset[str]) -> Any:
    return parsing.ParsedBackendComponent.PARSERS[group](set(names))


@contextmanager
def _remembering_everything() -> Iterator[None]:
    """pyparsing's default cache is too small for nested brackets, which it then parses again."""
    size = getattr(ParserElement.packrat_cache, "size", None)
    ParserElement.enable_packrat(None, force=True)
    try:
        with without_garbage_collection():
            yield
    finally:
        ParserElement.enable_packrat(size, force=True)


class Parsed(parsing.ParsedBackendComponent):  # type: ignore[misc]
    """Builds each grammar once, and parses each string once."""

    def __init__(
        self, group: str, name: str, definition: Any, names: Mapping[str, Any], known: ParsedStrings
    ) -> None:
        super().__init__(group, name, definition, names)
        self.equation_expression_parser = lambda valid: _equation_parser(group, frozenset(valid))
        self._names = tuple((kind, frozenset(of)) for kind, of in self._where_components.items())
        self._parsed_before = known.setdefault(self._names, {})

    def parse_where_string(self, where_string: str = "True") -> Any:
        self._tracker["expr_or_where"] = "where"
        return self._parse_string(_where_parser(self._names), where_string)

    def _parse_string(self, parser: Any, parse_string: str) -> Any:
        key: tuple[str, ...] = (parse_string,)
        if self._tracker["expr_or_where"] != "where":
            key += (self.group, self._tracker["expression_group"].partition("[")[0])
        # A string that failed left an empty result, and has to fail again for its message.
        if not self._parsed_before.get(key):
            with _remembering_everything():
                self._parsed_before[key] = super()._parse_string(parser, parse_string)
        return self._parsed_before[key]
