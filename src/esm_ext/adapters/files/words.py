"""A text as arrays of words, so that a file of millions of lines is read without a loop on them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esm_ext.common.errors import ModelError
from esm_ext.problems.problem import Floats

Places = NDArray[np.intp]
Mask = NDArray[np.bool_]
Message = str | Callable[[int], str]
"""A sentence with ``{}`` for the word in question, or a function of that word's place."""

PLAIN_NUMBER = "Write a plain number such as 1234.5, without units or thousands marks."
# Stands for a space inside a name.
GAP = "\x7f"
LONG_WORD = 128
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)


class LineError(ModelError):
    line = 0


@dataclass(eq=False)
class Words:
    """The word at each place is ``vocabulary[codes[place]]``, on the line ``lines[place]``."""

    path: Path
    vocabulary: NDArray[np.object_]
    codes: NDArray[np.int32]
    lines: NDArray[np.int32]
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, text: str, path: Path) -> Words:
        data = f" {text}{' ' * 8}".encode()
        chars = np.frombuffer(data, np.uint8)
        index = np.int32 if len(data) < 2**31 else np.int64
        edges: NDArray[Any] = np.flatnonzero(np.diff(chars > ord(" "))).astype(index)
        if not len(edges):
            raise ModelError(f"{path}, line 1: the file holds no model. Export it again.")
        edges += 1
        starts, ends = edges[::2], edges[1::2]
        breaks = np.searchsorted(starts, np.flatnonzero(chars == ord("\n")).astype(index))
        per_line = np.diff(breaks, prepend=0, append=len(starts))
        lines = np.repeat(np.arange(1, len(per_line) + 1, dtype=np.int32), per_line)
        codes = _numbered(data, starts, ends)
        is_new = np.diff(np.maximum.accumulate(codes), prepend=np.int32(-1)) > 0
        # Each distinct word with the blank after it.
        stretches = np.diff(np.c_[starts[is_new], ends[is_new] + 1].ravel(), prepend=0)
        chosen = np.repeat(np.arange(len(stretches)) % 2 == 1, stretches)
        distinct = np.maximum(chars[: len(chosen)][chosen], ord(" ")).tobytes().decode()
        return cls(path, np.array(distinct[:-1].split(" "), dtype=object), codes, lines)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, place: int | np.integer[Any]) -> str:
        return str(self.vocabulary[self.codes[place]]).replace(GAP, " ")

    def texts(self, places: Places) -> list[str]:
        texts: list[str] = self.vocabulary[self.codes[places]].tolist()
        return [text.replace(GAP, " ") for text in texts] if GAP in "".join(texts) else texts

    def line_starts(self) -> Mask:
        return np.diff(self.lines, prepend=np.int32(0)) > 0

    def each(self, places: Places, meaning: Callable[[str], Any], kind: Any) -> NDArray[Any]:
        """The meaning of the word at each place, asked once for each distinct word."""
        inverse, codes = pd.factorize(self.codes[places])
        meanings = np.array(list(map(meaning, self.vocabulary[codes])), dtype=kind)
        return np.asarray(meanings.take(inverse))

    def among(self, places: Places, words: Iterable[str]) -> Mask:
        """Where the word is one of some lower-case `words`, in any letter case."""
        wanted = set(words)
        return self.each(places, lambda word: word.lower() in wanted, bool)

    def numbers(self, places: Places) -> Floats:
        values = self.each(places, as_number, float)
        self.refuse(places[np.isnan(values)], self.no_number)
        return values

    def no_number(self, place: int) -> str:
        if self[place].lower().lstrip("+-") == "nan":
            return "this holds a NaN. Give it a value."
        return f"{self[place]!r:.60} is not a number. {PLAIN_NUMBER}"

    def numbering(self, places: Places) -> NDArray[np.intp]:
        """For each code, which of the `places` holds it; -1 if none does."""
        numbers = np.full(len(self.vocabulary), -1)
        numbers[self.codes[places]] = np.arange(len(places))
        return numbers

    def error(self, place: int | np.integer[Any], message: Message) -> LineError:
        place = min(int(place), len(self) - 1)
        error = LineError(self._told(place, message))
        error.line = int(self.lines[place])
        return error

    def refuse(self, places: Places, message: Message) -> None:
        """Raise about the first of the places, if there is any."""
        if len(places):
            raise self.error(places.min(), message)

    def warn(self, places: Places, message: Message) -> None:
        if len(places):
            more = f" The file has {len(places) - 1:,} more like it." * (len(places) > 1)
            self.warnings.append(self._told(int(places.min()), message) + more)

    def _told(self, place: int, message: Message) -> str:
        line = self.lines[place]
        first, last = np.searchsorted(self.lines, [line, line + 1])
        shown = " ".join(self.texts(np.arange(max(first, place - 6), min(last, place + 6))))
        if isinstance(message, str):
            said = message.replace("{}", f"{self[place]!r:.60}")
        else:
            said = message(place)
        return f"{self.path}, line {line} ({shown:.80}): {said}"


def _numbered(data: bytes, starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[np.int32]:
    """Number equal words alike, by first appearance.

    They are compared as integers of eight bytes, which is thrice as fast as making them strings.
    """
    eights: NDArray[np.uint64] = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    codes, seen = pd.factorize(eights[starts] & _FIRST_BYTES[np.minimum(ends - starts, 8)])
    at, count = np.arange(len(starts)), len(seen)
    for done in range(8, LONG_WORD + 1, 8):
        at = at[ends[at] - starts[at] > done]
        start, end = starts[at] + done, ends[at]
        if done < LONG_WORD:
            further = eights[start] & _FIRST_BYTES[np.minimum(end - start, 8)]
        else:
            further = np.array([data[a:b] for a, b in zip(start, end, strict=True)], dtype=object)
        parts, seen = pd.factorize(further)
        parts, seen = pd.factorize(codes[at] * len(seen) + parts)
        codes[at], count = count + parts, count + len(seen)
    return np.asarray(pd.factorize(codes)[0], np.int32)


def as_number(word: str) -> float:
    """NaN if it is none."""
    try:
        return float(word)
    except ValueError:
        # Fortran writes 1.5D+3.
        return as_number(word.lower().replace("d", "e")) if "d" in word.lower() else np.nan


def repeated(keys: NDArray[Any]) -> Mask:
    """Where a key has stood before."""
    return np.asarray(pd.Index(keys).duplicated())
