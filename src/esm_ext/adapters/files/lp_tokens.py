"""Cutting an LP file into tokens and sections.

Each token has a kind of one character, so that the grammar is a regular expression on the kinds:
``l`` a label, ``v`` a variable, ``n`` a number, ``N`` a number that closes a comparison, ``+``,
``-``, ``<``, ``>``, ``=``, ``[``, ``]``, ``^``, ``*`` and ``/`` themselves, and ``?`` the rest.
"""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.adapters.files.draft import CUT_OFF, unsupported
from esm_ext.adapters.files.words import Mask, Places, Words

_HEADINGS = {
    "min": "minimize|minimise|minimum|min",
    "max": "maximize|maximise|maximum|max",
    # Lazy constraints and cuts are rows that a solver may add late.
    "rows": "subject to|such that|st|s.t.|st.|lazy constraints|user cuts",
    "bounds": "bounds|bound",
    "general": "generals|general|gen|integers|integer",
    "binary": "binaries|binary|bin",
    "semi": "semi - continuous|semi-continuous|semis|semi",
    "end": "end",
    "special ordered sets": "sos",
    "general constraints": "general constraints|general constraint|gencons|g.c.",
    "piecewise-linear functions": "pwlobj|pwl",
    "multiple objectives": "|".join(
        f"{sense} multi{dash}objectives"
        for sense in ("minimize", "maximize")
        for dash in ("-", " - ")
    ),
}
HEADINGS = {words: name for name, spellings in _HEADINGS.items() for words in spellings.split("|")}
LISTS = ("general", "binary", "semi")
READABLE = ("min", "max", "rows", "bounds", *LISTS)

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_OPERATOR = r"[<>]=?|=[<>]?|->"
# Brackets that are joined to a name may hold anything, as in flow[a-b,12:00].
_LETTER = r"[^-+*^<>=:;/()\[\]\n\u2010-\u2015]"
_INSIDE = r"/(?![0-9.\n])|;(?!\n|$)"
_NAME = rf"(?![0-9.,]){_LETTER}(?:{_LETTER}++|\[[^\]\n]*\]|\([^)\n]*\)|[()]|{_INSIDE})*+"
_TOKEN = re.compile(rf"\n|{_NAME}:?|{_NUMBER}:?|{_OPERATOR}|.")
_WHOLE = re.compile(rf";*{_NAME}:?|{_NUMBER}")
_NO_NAME = re.compile(r"[-+*^=\[\]/:]|[0-9.]+,|.*[<>]|.*;$")
# The first lines of Gurobi's and PuLP's files.
_SPACED = re.compile(r"\\ LP format - for model|^\\\* \S* \*\\\nM(in|ax)imize\n")
# Gurobi's level says only when the solver adds these rows.
_LAZY_LEVEL = re.compile(r"lazy constraints (- )?\d+")
_COMMENT = re.compile(r"\\.*")
_LONG_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_SPECIAL = {"=<": "<", "=>": ">", "inf": "n", "infinity": "n", "nan": "?", "->": "?", ".": "?"}
_BY_FIRST_CHARACTER = np.full(0x2017, ord("v"), np.uint8)
_BY_FIRST_CHARACTER[list(b"+-<>=[]^*/:;")] = list(b"+-<>=[]^*/:;")
_BY_FIRST_CHARACTER[list(b"0123456789.")] = ord("n")
_BY_FIRST_CHARACTER[[*b"(),", *range(0x2010, 0x2016)]] = ord("?")


@dataclass(eq=False)
class Tokens:
    words: Words
    kinds: NDArray[np.uint8]

    @classmethod
    def of(cls, text: str, path: Path) -> Tokens:
        body = _LONG_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), _COMMENT.sub("", text))
        tokens = _cut(Words.of(body, path), is_spaced=bool(_SPACED.search(text, 0, 1000)))
        kinds, colons = tokens.kinds, np.flatnonzero(tokens.are(":")[1:])
        labels = colons[tokens.are("vn")[colons]]
        kinds[labels], kinds[labels + 1] = ord("l"), ord(";")
        closes = np.append(tokens.words.line_starts() | tokens.are("l;"), True)[1:]
        sides = np.flatnonzero(tokens.are("<>=")[:-1]) + 1
        is_sign = np.append(tokens.are("+-")[:-1], False)
        for _ in range(2):
            sides += is_sign[sides]
        kinds[sides[tokens.are("n")[sides] & closes[sides]]] = ord("N")
        words, kept = tokens.words, ~tokens.are(";")
        if kept.all() or not kept.any():
            return tokens
        return cls(Words(path, words.vocabulary, words.codes[kept], words.lines[kept]), kinds[kept])

    def are(self, kinds: str, start: int = 0, end: int | None = None) -> Mask:
        part = self.kinds[start:end]
        found: Mask = np.logical_or.reduce([part == kind for kind in kinds.encode()])
        return found

    def sections(self) -> list[tuple[str, int, int]]:
        """Each section's name, and the places at which its content starts and ends."""
        words = self.words
        starts = np.flatnonzero(words.line_starts() & self.are("v"))
        found: list[tuple[str, int, int]] = []
        for at in starts[words.among(starts, {heading.split()[0] for heading in HEADINGS})]:
            line = np.arange(at, min(at + 5, len(words)))
            said = [
                word.lower() for word in words.texts(line[words.lines[line] == words.lines[at]])
            ]
            size = next((n for n in range(len(said), 0, -1) if " ".join(said[:n]) in HEADINGS), 0)
            if _LAZY_LEVEL.fullmatch(" ".join(said)):
                found.append(("rows", at, at + len(said)))
            elif size > 1 or (size and not (found and self._is_variable(at, said, *found[-1]))):
                found.append((HEADINGS[" ".join(said[:size])], at, at + size))
        if "end" not in [name for name, _, _ in found]:
            raise words.error(len(words), CUT_OFF.replace("{}", "END"))
        if found[0][1]:
            message = "an LP file begins with Minimize or Maximize. Put \\ before a comment."
            raise words.error(0, message)
        sections: list[tuple[str, int, int]] = []
        ends = [*(at for _, at, _ in found[1:]), len(words)]
        for (name, at, start), end in zip(found, ends, strict=True):
            if name == "end" and start < len(words):
                raise words.error(start, "this stands below END. Move or remove it.")
            if name in ("min", "max") and {"min", "max"} & {name for name, _, _ in sections}:
                raise words.error(at, "this is a second objective. Keep one.")
            if name in READABLE:
                sections.append((name, start, end))
            elif start < end:
                raise words.error(at, unsupported(name))
        return sections

    def _is_variable(
        self, at: int, line: list[str], section: str, heading: int, start: int
    ) -> bool:
        """Whether a word such as gen or bin, first on its line, is a variable and no heading."""
        words = self.words
        if at + 1 == len(words):
            return False
        before, after = chr(self.kinds[at - 1]), chr(self.kinds[at + 1])
        if section in LISTS:
            is_used = bool((words.codes[:heading] == words.codes[at]).any())
            if is_used and words[heading].lower() in ("gen", "bin"):
                raise words.error(at, "{} is both a variable and a heading. Rename the variable.")
            return is_used
        goes_on = len(line) > 1 and after in "+-"
        if section not in ("min", "max"):
            return before in "+-l" or after in "<>=" or goes_on or line[1:2] == ["free"]
        # An objective may be empty.
        may_be_first = goes_on or HEADINGS[line[0]] not in ("rows", "bounds")
        return before in "+-*[" or ((at == start or before == "l") and may_be_first)


def _kinds(tokens: NDArray[np.object_]) -> NDArray[np.uint8]:
    first = tokens.astype("U1").view(np.uint32)
    kinds = _BY_FIRST_CHARACTER[np.minimum(first, len(_BY_FIRST_CHARACTER) - 1)]
    is_label = np.fromiter(map(str.endswith, tokens, itertools.repeat(":")), bool, len(tokens))
    kinds[is_label & (first != ord(":"))] = ord("l")
    for at in np.flatnonzero(np.isin(first, [ord(c) for c in "=-.iInN"]) & ~is_label):
        kinds[at] = ord(_SPECIAL.get(tokens[at].lower()) or chr(kinds[at]))
    # A semicolon ends a statement only if nothing is joined to it on the right.
    kinds[(kinds == ord(";")) & (tokens != ";")] = ord("v")
    return kinds


def _cut(words: Words, *, is_spaced: bool) -> Tokens:
    """Cut each distinct word, such as ``3x+y<=5``, only once."""
    vocabulary = words.vocabulary
    whole = np.fromiter(map(bool, map(_WHOLE.fullmatch, vocabulary)), bool, len(vocabulary))
    signed = _names_with_signs(words, np.flatnonzero(~whole)) if is_spaced else []
    whole[signed] = True
    pieces = np.array(_TOKEN.findall("\n".join([*vocabulary[~whole], ""])), dtype=object)
    ends, count = np.flatnonzero(pieces == "\n"), int(whole.sum())
    texts = np.append(vocabulary[whole], pieces)
    # For each word, how many tokens it has and where in `texts` they end.
    sizes, stops = np.ones(len(whole), np.int32), np.cumsum(whole, dtype=np.int32)
    sizes[~whole], stops[~whole] = np.diff(ends, prepend=-1) - 1, count + ends
    codes, distinct = pd.factorize(texts)
    kinds = _kinds(distinct)
    odd = codes[stops[signed] - 1]
    kinds[odd] = np.where(kinds[odd] == ord("l"), ord("l"), ord("v"))
    counts = sizes[words.codes]
    chosen = np.repeat(stops[words.codes] - np.cumsum(counts), counts)
    chosen += np.arange(len(chosen))
    codes = codes.astype(np.int32)[chosen]
    return Tokens(Words(words.path, distinct, codes, np.repeat(words.lines, counts)), kinds[codes])


def _names_with_signs(words: Words, codes: Places) -> list[int]:
    """Gurobi and PuLP set every token apart, and write names such as Generator-p as they are."""
    found, known = [], set(words.vocabulary)
    for code, word in zip(codes.tolist(), words.vocabulary[codes], strict=True):
        names = set(re.findall(_NAME, word)) if not _NO_NAME.match(word) else set()
        if names and names <= known:
            raise words.error(
                (words.codes == code).argmax(),
                "{} may be a name or an expression. Put spaces into an expression, or write "
                "the model as an MPS file.",
            )
        if names:
            found.append(code)
    return found
