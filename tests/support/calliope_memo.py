"""Stock Calliope spends half of a small build on parsing the same strings with the same names."""

from functools import cache

from calliope.backend import expression_parser, where_parser
from calliope.backend.parsing import ParsedBackendComponent


def once_for_each_set_of_names(generate):
    made = {}

    def grammar(*groups, **named):
        key = (*map(frozenset, groups), *((kind, frozenset(of)) for kind, of in named.items()))
        if key not in made:
            made[key] = generate(*groups, **named)
            # A string that fails raises, and so is parsed again for its message.
            made[key].parse_string = cache(made[key].parse_string)
        return made[key]

    return grammar


GRAMMARS = {
    (module, name): once_for_each_set_of_names(getattr(module, name))
    for module, name in (
        (where_parser, "generate_where_string_parser"),
        (expression_parser, "generate_sub_expression_parser"),
        (expression_parser, "generate_slice_parser"),
    )
}
PARSERS = {
    group: once_for_each_set_of_names(generate)
    for group, generate in ParsedBackendComponent.PARSERS.items()
}


def remember_parses(monkeypatch):
    for (module, name), grammar in GRAMMARS.items():
        monkeypatch.setattr(module, name, grammar)
    monkeypatch.setattr(ParsedBackendComponent, "PARSERS", PARSERS)
