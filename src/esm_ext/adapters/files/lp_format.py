"""The LP format of CPLEX, as PuLP, Pyomo, linopy and Gurobi write it too."""

from __future__ import annotations

import difflib
import re
from pathlib import Path

import numpy as np

from esm_ext.adapters.files.draft import Draft, unsupported
from esm_ext.adapters.files.lp_tokens import HEADINGS, LISTS, Tokens
from esm_ext.adapters.files.words import PLAIN_NUMBER, Places, repeated
from esm_ext.problems.problem import Floats


def _sum_of(term: str) -> str:
    return rf"[-+]*+(?:{term})(?:[-+]++(?:{term}))*+"


# On the kinds of tokens: a whole statement, as much of one as can be right, and an example.
_SUM, _PRODUCTS = _sum_of("nv?|v"), _sum_of(r"n?v(?:\^n|\*v)")
_COST = _sum_of(rf"nv?|v|\[(?:{_PRODUCTS})?\](?:/n)?")
_SIDE, _LIMIT = r"[-+]*+N", r"[-+]*+n"
_GRAMMAR = {
    "cost": (rf"l?(?:{_COST})?$", rf"l?(?:{_COST})?[-+]*", "cost: 30 x + 70 y + [ 2 x ^ 2 ] / 2"),
    "rows": (
        rf"l?(?:(?:{_SUM})?[<>=]|{_LIMIT}<{_SUM}<|{_LIMIT}>{_SUM}>){_SIDE}",
        rf"l?(?:{_SUM})?[-+]*(?:[<>=][-+]*n?)?",
        "demand: 2 x + y >= 1500",
    ),
    "bounds": (
        rf"v(?:f|[<>=]{_SIDE})|{_LIMIT}(?:<v(?:<{_SIDE})?|>v(?:>{_SIDE})?|=v)",
        rf"(?:{_LIMIT}[<>=])?v?(?:[<>=][-+]*n?)?",
        "0 <= x <= 1000 or x free",
    ),
    "list": ("v", "", "x y z"),
}
_GRAMMAR_OF = {"min": "cost", "max": "cost"} | dict.fromkeys(LISTS, "list")
# They list variables that no constraint uses.
_BY_PROGRAM = re.compile(r"m(in|ax)\n\nobj:\n\n|\\ File written by HiGHS")


def parse(text: str, path: Path) -> Draft:
    reader = _Reader(Tokens.of(text, path))
    if not _BY_PROGRAM.match(text):
        reader.mind_unused_variables()
    return reader.draft


class _Reader:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens, self.words = tokens, tokens.words
        self.sections = tokens.sections()
        names = self._find("v", "bounds")
        second = names[1:][(np.diff(names) == 1) & (np.diff(self.words.lines[names]) == 0)]
        tokens.kinds[second[self.words.among(second, ["free"])]] = ord("f")
        for name, start, end in self.sections:
            self._check(_GRAMMAR_OF.get(name, name), start, end)
        self.values = self._signed_values()
        order = (("min", "max"), ("rows",), ("bounds",), *zip(LISTS))
        names = np.concatenate([self._find("v", *sections) for sections in order])
        self.names = names[~repeated(self.words.codes[names])]
        self.draft = draft = Draft(self.words, self.names)
        self._objective()
        self._rows()
        self._bounds()
        general, binary, semi = (draft.columns(self._find("v", section)) for section in LISTS)
        draft.integer[general], draft.semi[semi] = True, True
        draft.make_binary(binary)

    def _find(self, kinds: str, *sections: str) -> Places:
        """The places of some kinds of token in some sections."""
        spans = [(start, end) for name, start, end in self.sections if name in sections]
        found = [start + np.flatnonzero(self.tokens.are(kinds, start, end)) for start, end in spans]
        return np.concatenate([np.empty(0, np.intp), *found])

    def _check(self, section: str, start: int, end: int) -> None:
        statement, beginning, example = _GRAMMAR[section]
        kinds = self.tokens.kinds[start:end].tobytes().decode()
        right = _length(rf"(?:{statement})*+" if section != "cost" else statement, kinds)
        if right < len(kinds):
            place = start + right + _length(beginning, kinds[right:])
            # What is missing at the end of a statement belongs to the line that it ends on.
            is_short = place > start + right and (place == end or kinds[place - start] == "l")
            advice = self._advice(place, section, is_short) or "{} cannot stand here."
            raise self.words.error(place - is_short, f"{advice} Write it like {example}.")

    def _advice(self, place: int, section: str, is_short: bool) -> str | None:
        words = self.words
        word, pair = words[place], self.tokens.kinds[place - 1 : place + 1].tobytes().decode()
        starts = {heading.split()[0]: heading.title() for heading in HEADINGS if len(heading) > 4}
        for near in (word, words[place - 1]):
            meant = difflib.get_close_matches(near.lower(), starts, 1, 0.8)
            if meant and meant[0] != near.lower():
                return f"{near!r} is no heading. Did you mean {starts[meant[0]]!r}?"
        if is_short:
            return "this is not complete."
        if word.lower() == "nan":
            return words.no_number(place)
        if word == "->" or (word == "<" and words[place + 1] == "->"):
            raise words.error(place, unsupported("indicator constraints"))
        if word == "[" and section == "rows":
            raise words.error(place, unsupported("quadratic constraints"))
        if pair == "nn" or (pair[0] == "n" and word[0] in ",.'_%"):
            return f"this is not a number. {PLAIN_NUMBER}"
        if set(self.tokens.kinds[place - 2 : place].tobytes()) & set(b"<>=") and section == "rows":
            return "one number, and then the end of the line, must follow the sign."
        return "a + or - is missing before {}." if pair in ("vv", "vn") else None

    def _signed_values(self) -> Floats:
        """For a number its value, and for any other token one, times the signs before it."""
        values = np.ones(len(self.words))
        numbers = self._find("nN", "min", "max", "rows", "bounds")
        values[numbers] = self.words.numbers(numbers)
        signs = np.flatnonzero(self.tokens.are("+-"))
        is_last = np.diff(signs, append=-1) != 1
        minuses = np.diff(np.cumsum(self.tokens.kinds[signs] == ord("-"))[is_last], prepend=0)
        values[signs[is_last][minuses % 2 == 1] + 1] *= -1
        return values

    def _terms(self, *sections: str) -> tuple[Places, Floats, Places]:
        """The variables with their coefficients, and the numbers that stand alone."""
        names, numbers = self._find("v", *sections), self._find("n", *sections)
        kinds = self.tokens.kinds
        factors = self.values[names - (kinds[names - 1] == ord("n"))]
        alone = numbers[~np.isin(numbers + 1, names)]
        return names, factors, alone

    def _objective(self) -> None:
        words, draft, kinds = self.words, self.draft, self.tokens.kinds
        draft.maximises = any(name == "max" for name, _, _ in self.sections)
        names, factors, alone = self._terms("min", "max")
        powers, divisors = (self._find(kind, "min", "max") + 1 for kind in "^/")
        words.refuse(powers[self.values[powers] != 2], "the only power is ^ 2. Correct it.")
        words.refuse(divisors[self.values[divisors] == 0], "this divides by zero. Write / 2.")
        alone = np.setdiff1d(alone, np.append(powers, divisors))
        words.refuse(alone[np.isinf(self.values[alone])], "a cost is infinite. Make it finite.")
        draft.offset = float(self.values[alone].sum())
        opens, closes = (self._find(kind, "min", "max") for kind in "[]")
        bracket = np.searchsorted(closes, names)
        linear = np.searchsorted(opens, names) == bracket
        draft.add_costs(names[linear], draft.columns(names[linear]), factors[linear])
        divisor = np.where(
            np.isin(closes + 2, divisors), self.values.take(closes + 2, mode="clip"), 1
        )
        first = ~linear & (kinds[names - 1] != ord("*"))
        names, factors = (
            names[first],
            factors[first] * (self.values[opens] / divisor)[bracket[first]],
        )
        partners = np.where(kinds[names + 1] == ord("*"), names + 2, names)
        draft.add_products(draft.columns(names), draft.columns(partners), factors)

    def _rows(self) -> None:
        words, draft, kinds = self.words, self.draft, self.tokens.kinds
        ends, labels, signs = (self._find(kind, "rows") for kind in ("N", "l", "<>="))
        names, factors, alone = self._terms("rows")
        row_names = np.full(len(ends), None)
        row_names[np.searchsorted(ends, labels)] = words.texts(labels)
        draft.row_names = [
            name.removesuffix(":") if name else f"HiGHS_R{row}"
            for row, name in enumerate(row_names.tolist())
        ]
        words.warn(
            labels[repeated(words.codes[labels])],
            "an earlier constraint has the name {} too. Both hold; rename one.",
        )
        rows, columns = np.searchsorted(ends, names), draft.columns(names)
        draft.set_matrix(names, rows, columns, factors)
        if draft.matrix.nnz < np.count_nonzero(factors):
            words.warn(
                names[repeated(rows * draft.size + columns)],
                "{} stands twice in this constraint, so its coefficients are added up.",
            )
        # A range, as in 1 <= x + y <= 5, has two signs.
        rows = np.searchsorted(ends, signs)
        opens = np.append(rows[1:] == rows[:-1], False)[: len(rows)]
        alone = np.setdiff1d(alone, signs[opens] - 1)
        words.refuse(alone[np.isinf(self.values[alone])], "{} belongs right of the sign. Move it.")
        constant = np.bincount(np.searchsorted(ends, alone), self.values[alone], len(ends))
        side, sign = self.values[ends], kinds[signs[~opens]]
        lower = np.where(sign == ord("<"), -np.inf, side)
        upper = np.where(sign == ord(">"), np.inf, side)
        for limits, kind in ((lower, "<"), (upper, ">")):
            at = opens & (kinds[signs] == ord(kind))
            limits[rows[at]] = self.values[signs[at] - 1]
        draft.row_lower, draft.row_upper = lower - constant, upper - constant

    def _bounds(self) -> None:
        draft, kinds = self.draft, self.tokens.kinds
        signs, free = self._find("<>=", "bounds"), self._find("f", "bounds") - 1
        sides = self._find("N", "bounds")
        name_first = kinds[signs - 1] == ord("v")
        names = np.where(name_first, signs - 1, signs + 1)
        numbers = signs - 1
        numbers[name_first] = sides
        for side, kind, far in ((draft.lower, ">", -np.inf), (draft.upper, "<", np.inf)):
            at = (kinds[signs] == ord("=")) | ((kinds[signs] == ord(kind)) == name_first)
            values = np.append(self.values[numbers[at]], np.full(len(free), far))
            draft.set_bounds(side, np.append(names[at], free), values)

    def mind_unused_variables(self) -> None:
        """The format declares a variable wherever it stands, so a misspelt one is a new one."""
        words, draft = self.words, self.draft
        used = np.zeros(draft.size, bool)
        used[draft.columns(self._find("v", "min", "max", "rows"))] = True
        names = np.array(draft.column_names, dtype=object)
        for sections in (("bounds",), LISTS):
            listed = self._find("v", *sections)
            if len(unused := listed[~used[draft.columns(listed)]]):
                missing = np.setdiff1d(np.flatnonzero(used), draft.columns(listed))
                self._refuse_misspelt(unused, set(names[missing]))
        words.warn(
            self.names[~used],
            "{} is in neither the objective nor a constraint. Check its spelling, or remove it.",
        )

    def _refuse_misspelt(self, unused: Places, candidates: set[str]) -> None:
        """Names that differ in their indices only are of one family, and no slip of the hand."""
        families = {_family(name): name for name in sorted(candidates, reverse=True)}
        by_form = {heading: heading.title() for heading in HEADINGS if len(heading) > 4}
        by_form |= {family.lower(): name for family, name in families.items()}
        for place in unused[:20]:
            family = _family(self.words[place])
            close = difflib.get_close_matches(family.lower(), by_form, 1, 0.75)
            if close and family not in families:
                meant = by_form[close[0]]
                raise self.words.error(
                    place,
                    f"{{}} is in neither the objective nor a constraint. Did you mean {meant!r}? "
                    "Correct or remove it.",
                )


def _family(name: str) -> str:
    return re.sub(r"[(\[].*[)\]]|\d+", "", name)


def _length(pattern: str, kinds: str) -> int:
    found = re.match(pattern, kinds)
    return found.end() if found else 0
