"""The MPS format, free or fixed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from esm_ext.adapters.files.draft import CUT_OFF, Draft, unsupported
from esm_ext.adapters.files.words import GAP, LineError, Mask, Places, Words, repeated
from esm_ext.common.errors import did_you_mean
from esm_ext.problems.problem import Floats

# Lazy constraints and cuts are rows that a solver may add late.
SECTIONS = {name: name for name in ("rows", "columns", "rhs", "ranges", "bounds", "endata")} | {
    "lazycons": "rows",
    "usercuts": "rows",
    "quadobj": "quadobj",
    "qsection": "quadobj",
    "qmatrix": "qmatrix",
    "name": "name",
    "objsense": "objsense",
    "objsens": "objsense",
    "objname": "objname",
}
UNSUPPORTED = {
    **dict.fromkeys(("sos", "sets"), "special ordered sets"),
    **dict.fromkeys(("qcmatrix", "csection"), "quadratic constraints"),
    **dict.fromkeys(("pwlobj", "pwlnam", "pwlcon", "pwl"), "piecewise-linear functions"),
    **dict.fromkeys(("delayedrows", "modelcuts"), "delayed rows or model cuts"),
    "indicators": "indicator constraints",
    "gencons": "general constraints",
    "scenarios": "scenarios",
}
SENSES = {start + end: start == "max" for start in ("min", "max") for end in ("", "imize", "imise")}
WITH_VALUE, WITHOUT_VALUE = ("UP", "LO", "FX", "LI", "UI", "SC", "SI"), ("FR", "MI", "PL", "BV")
NO_SPACES = "Write no spaces inside a name or a number."

_COMMENT = re.compile(r"\n\*.*")
_REMARK = re.compile(r"\$(?<=[ \t]\$)[ \t].*")
_FIXED = re.compile(r"( .. )(.{8})  (.{8})(  .{12}   )(.{8})(  .{12}) *")
# Only its numbers tell PuLP 4 from earlier releases, which write 2.000000000000e+00.
_PULP_4 = re.compile(r"\.\d{12}e(?:\d|-\d\b)")


def parse(text: str, path: Path) -> Draft:
    remarks = re.match(r"(?:\*.*\n|\s)*+", text)
    head = remarks[0] if remarks else ""
    body = _REMARK.sub("", _COMMENT.sub("\n", "\n" + text))[1:]
    errors = []
    for reading in _readings(body, by_cplex="* ENCODING=" in head):
        try:
            draft = _Reader(Words.of(reading, path)).read(head, text)
        except LineError as error:
            errors.append(error)
        else:
            return draft
    raise max(errors, key=lambda error: error.line)


def _readings(body: str, *, by_cplex: bool) -> Iterator[str]:
    """The text as free MPS, and then in the layouts that allow a space inside a name."""
    yield body
    lines = []
    for line in body.split("\n"):
        if line.startswith(" ") and "'MARKER'" not in line:
            if not (match := _FIXED.fullmatch(line.ljust(61))):
                break
            fields = list(match.groups())
            for at in (1, 2, 4):
                fields[at] = fields[at].strip().replace(" ", GAP)
            line = " ".join(fields)
        lines.append(line)
    else:
        yield "\n".join(lines)
    if by_cplex:
        yield re.sub(r"(?<=...\S) (?=\S)", GAP, body)


class _Reader:
    def __init__(self, words: Words) -> None:
        self.words = words
        self.starts = np.flatnonzero(words.line_starts())
        self.counts = np.diff(self.starts, append=len(words))
        self.sections: dict[str, list[tuple[int, int]]] = {}
        self._find_sections()

    def _find_sections(self) -> None:
        words, starts = self.words, self.starts
        short = np.flatnonzero(self.counts <= 2)
        headings = list(short[words.among(starts[short], [*SECTIONS, *UNSUPPORTED])])
        # A column may be called NAME, but not above ROWS.
        rows = next((at for at in headings if words[starts[at]].lower() == "rows"), 0)
        headings = sorted({*headings, *np.flatnonzero(words.among(starts[:rows], ["name"]))})
        names = [words[starts[at]].lower() for at in headings]
        if "endata" not in names:
            raise words.error(len(words), CUT_OFF.replace("{}", "ENDATA"))
        if headings[0]:
            raise words.error(0, "an MPS file begins with NAME or ROWS. Put * before a comment.")
        for at, end, name in zip(headings, [*headings[1:], len(starts)], names, strict=True):
            if name in UNSUPPORTED:
                if end > at + 1:
                    raise words.error(starts[at], unsupported(UNSUPPORTED[name]))
            elif name == "endata" and at + 1 < len(starts):
                raise words.error(starts[at + 1], "this stands below ENDATA. Move or remove it.")
            elif name == "name" and end > at + 1:
                raise words.error(starts[at + 1], self._no_section)
            else:
                self.sections.setdefault(SECTIONS[name], []).append((at, end))

    def _no_section(self, place: int) -> str:
        advice = did_you_mean(self.words[place].upper(), map(str.upper, SECTIONS))
        return f"{self.words[place]!r:.60} is no section. {advice} Put * before a comment."

    def _lines(self, section: str, fields: tuple[int, ...], form: str) -> tuple[Places, Places]:
        """Where each line of a section starts, and its number of fields."""
        spans = [np.arange(at + 1, end) for at, end in self.sections.get(section, ())]
        lines = np.concatenate([np.empty(0, np.intp), *spans])
        starts, counts = self.starts[lines], self.counts[lines]
        if len(wrong := np.flatnonzero(~np.isin(counts, fields))):
            message = f"a line of {section.upper()} holds {form}. {NO_SPACES}"
            is_alone = counts[wrong[0]] == 1
            raise self.words.error(starts[wrong[0]], self._no_section if is_alone else message)
        return starts, counts

    def _arguments(self, section: str) -> list[int]:
        """The words after a heading, on its line or below."""
        ends = np.append(self.starts, len(self.words))
        spans = self.sections.get(section, ())
        return [place for at, end in spans for place in range(ends[at] + 1, ends[end])]

    def read(self, head: str, text: str) -> Draft:
        self._rows()
        self._columns()
        self._sides()
        self._bounds()
        self._products()
        self._sense(head, text)
        return self.draft

    def _rows(self) -> None:
        words = self.words
        for at, _ in self.sections.get("rows", ())[:1]:
            if self.counts[at + 1] == 6 and words[self.starts[at + 1]] == "N":
                raise words.error(self.starts[at + 1], unsupported("multiple objectives"))
        starts, _ = self._lines("rows", (2,), "a type and a name")
        kinds = words.each(starts, str.upper, object)
        is_known = np.isin(kinds, list("NLGE"))
        words.refuse(starts[~is_known], "{} is no type of row. Write N, L, G or E.")
        self.declared = names = starts + 1
        words.refuse(names[repeated(words.codes[names])], "the row {} stands twice. Rename one.")
        self.row_of = words.numbering(names)
        free = np.flatnonzero(kinds == "N")
        self.objective = free[0] if len(free) else -1
        if named := self._arguments("objname"):
            self.objective = self._row(np.array(named[:1]))[0]
            if self.objective not in free:
                raise words.error(named[0], "the objective {} is no N row. Make it one.")
        elif len(free):
            words.warn(
                names[free[1:]],
                f"the N row {{}} is left out, as {words[names[free[0]]]!r} is the objective. "
                "Name another under OBJNAME if you mean that.",
            )
        else:
            words.warn(starts[:1], "no row is of type N, so the objective is zero. Add one.")
        self.is_constraint: Mask = kinds != "N"
        self.kinds = kinds[self.is_constraint]
        self.constraint_of = np.cumsum(self.is_constraint) - 1

    def _declared(self, places: Places, numbers: Places, names: Places, section: str) -> Places:
        def message(place: int) -> str:
            word, known = self.words[place], self.words.texts(names)
            same = [name for name in known if name.lower() == word.lower()]
            advice = f"Did you mean {same[0]!r}?" if same else did_you_mean(word, known)
            return f"{word!r:.60} is not in {section}. Add it there, or correct it. {advice}"

        found: Places = numbers[self.words.codes[places]]
        self.words.refuse(places[found < 0], message)
        return found

    def _row(self, places: Places) -> Places:
        return self._declared(places, self.row_of, self.declared, "ROWS")

    def _column(self, places: Places) -> Places:
        return self._declared(places, self.draft.column_of, self.names, "COLUMNS")

    def _columns(self) -> None:
        words = self.words
        starts, counts = self._lines(
            "columns", (3, 5), "a column, and one or two rows with a number each"
        )
        is_marker = words.among(starts + 1, ("'marker'", '"marker"', "marker"))
        is_marker &= self.row_of[words.codes[starts + 1]] < 0
        markers = starts[is_marker] + 2
        said = words.each(markers, lambda word: word.strip("'\"").upper(), object)
        words.refuse(
            markers[said != np.resize(["INTORG", "INTEND"], len(said))],
            "markers take turns, 'INTORG' and then 'INTEND'. Add the one that is missing.",
        )
        if len(markers) % 2:
            words.warn(markers[-1:], "no 'INTEND' follows, so all columns below are integers.")
        marked = (np.cumsum(is_marker) % 2 == 1)[~is_marker]
        starts, counts = starts[~is_marker], counts[~is_marker]
        again = repeated(words.codes[starts])
        self.names = starts[~again]
        self.draft = draft = Draft(words, self.names)
        draft.integer, columns = marked[~again], draft.columns(starts)
        words.refuse(
            starts[draft.integer[columns] != marked],
            "{} stands both inside and outside the integer markers. Keep its lines together.",
        )
        words.warn(
            starts[again & (np.diff(columns, prepend=-1) != 0)],
            "{} stands further up as well, and is read as one column. Keep its lines together.",
        )
        places, line = _pairs(starts + 1, counts - 1)
        rows, values = self._row(places), words.numbers(places + 1)
        places, rows, columns, values = (
            array[values != 0] for array in (places, rows, columns[line], values)
        )
        words.refuse(
            places[repeated(columns * len(self.declared) + rows)],
            "this column has an entry in the row {} already. Remove one, or add them up.",
        )
        draft.row_names = words.texts(self.declared[self.is_constraint])
        at = self.is_constraint[rows]
        draft.set_matrix(places[at], self.constraint_of[rows[at]], columns[at], values[at])
        at = rows == self.objective
        draft.add_costs(places[at], columns[at], values[at])

    def _further(self, sets: Places, has_set: Mask) -> Mask:
        """Which lines are of a further set of bounds, ranges or right-hand sides."""
        names = self.words.codes[sets]
        further: Mask = has_set & (names != names[has_set][0]) if has_set.any() else has_set
        self.words.warn(
            sets[further][~repeated(names[further])],
            "the further set {} counts only where the first says nothing, though other solvers "
            "may leave it out. Keep one set.",
        )
        return further

    def _row_values(self, section: str) -> tuple[Places, Places, Floats]:
        form = "a set's name, and one or two rows with a number each"
        starts, counts = self._lines(section, (2, 3, 4, 5), form)
        has_set = counts % 2 == 1
        bare = starts[~has_set]
        first, second = (self.row_of[self.words.codes[bare + step]] >= 0 for step in (0, 1))
        self.words.refuse(
            bare[second & ~first], f"a line of {section.upper()} holds {form}. {NO_SPACES}"
        )
        places, line = _pairs(starts + has_set, counts - has_set)
        rows, values = self._row(places), self.words.numbers(places + 1)
        further = self._further(starts, has_set)[line]
        used = ~(further & repeated(rows))
        places, rows, values = places[used], rows[used], values[used]
        is_new = ~pd.DataFrame({"row": rows, "value": values}).duplicated().to_numpy()
        self.words.refuse(
            places[repeated(rows) & is_new],
            f"the row {{}} has another value in {section.upper()} above. Remove one.",
        )
        return places[is_new], rows[is_new], values[is_new]

    def _sides(self) -> None:
        draft, kinds = self.draft, self.kinds
        _, rows, values = self._row_values("rhs")
        for constant in values[rows == self.objective]:
            draft.offset = -float(constant)
        side = np.zeros(len(self.declared))
        side[rows] = values
        side = side[self.is_constraint]
        draft.row_lower = np.where(kinds == "L", -np.inf, side)
        draft.row_upper = np.where(kinds == "G", np.inf, side)
        places, rows, values = self._row_values("ranges")
        self.words.refuse(
            places[~self.is_constraint[rows]], "the N row {} can have no range. Remove it."
        )
        rows = self.constraint_of[rows]
        down = (kinds[rows] == "L") | ((kinds[rows] == "E") & (values < 0))
        draft.row_lower[rows[down]] = side[rows[down]] - np.abs(values[down])
        draft.row_upper[rows[~down]] = side[rows[~down]] + np.abs(values[~down])

    def _bounds(self) -> None:
        words, draft = self.words, self.draft
        form = "a type, a set's name, a column and a number"
        starts, counts = self._lines("bounds", (2, 3, 4), form)
        types = (*WITH_VALUE, *WITHOUT_VALUE)
        kinds = words.each(starts, lambda word: (*types, word.upper()).index(word.upper()), int)
        words.refuse(starts[kinds == len(types)], f"{{}} is none of the types {', '.join(types)}.")

        def of_type(*names: str) -> Mask:
            return np.isin(kinds, [types.index(name) for name in names])

        valued = of_type(*WITH_VALUE)
        second, third = (draft.columns(starts + step) >= 0 for step in (1, 2))
        has_set = (counts == 4) | ((counts == 3) & (~second | (third & ~valued)))
        words.refuse(starts[valued & (counts < 3 + has_set)], f"a line of BOUNDS holds {form}.")
        places = starts + 1 + has_set
        columns, values = self._column(places), np.zeros(len(places))
        values[valued] = words.numbers(places[valued] + 1)
        lower, upper = of_type("LO", "LI", "FX", "MI", "FR"), ~of_type("LO", "LI", "MI", "BV")
        further, overruled = self._further(starts + 1, has_set), np.zeros(len(starts), bool)
        for side in (lower, upper):
            overruled[side] |= further[side] & repeated(columns[side])
        lower, upper = lower & ~overruled, upper & ~overruled
        below = np.where(of_type("MI", "FR"), -np.inf, values)
        above = np.where(of_type("PL", "FR"), np.inf, values)
        words.refuse(
            places[upper & (above < 0) & ~np.isin(columns, columns[lower])],
            "solvers differ on the lower bound of {}, as its upper bound is negative. "
            "Add an MI or LO line.",
        )
        unbounded = draft.integer.copy()
        unbounded[columns] = False
        words.warn(
            self.names[unbounded],
            "the integer {} has no bounds, so it is binary. Add a PL line if it may exceed one.",
        )
        draft.set_bounds(draft.lower, places[lower], below[lower])
        draft.set_bounds(draft.upper, places[upper], above[upper])
        draft.make_binary(np.append(columns[of_type("BV")], np.flatnonzero(unbounded)))
        draft.integer[columns[of_type("LI", "UI", "SI")]] = True
        draft.semi[columns[of_type("SC", "SI")]] = True

    def _products(self) -> None:
        words = self.words
        for at, _ in self.sections.get("quadobj", ()):
            if self.counts[at] > 1 and self._row(self.starts[[at]] + 1)[0] != self.objective:
                raise words.error(self.starts[at], unsupported("quadratic constraints"))
        for section in ("quadobj", "qmatrix"):
            starts, counts = self._lines(section, (3, 5), "two columns and a number")
            places, line = _pairs(starts + 1, counts - 1)
            first, second = self._column(starts[line]), self._column(places)
            values = words.numbers(places + 1) / 2
            if section == "quadobj":  # It lists one triangle only.
                first, second = np.minimum(first, second), np.maximum(first, second)
                values *= 1 + (first != second)
            words.refuse(
                places[repeated(first * self.draft.size + second)],
                f"this pair of columns stands in {section.upper()} already. Remove one.",
            )
            self.draft.add_products(first, second, values)

    def _sense(self, head: str, text: str) -> None:
        words, draft = self.words, self.draft
        if "objsense" in self.sections:
            heading = self.starts[self.sections["objsense"][0][0]]
            senses = {SENSES.get(words[at].lower()) for at in self._arguments("objsense")}
            if senses not in ({True}, {False}):
                raise words.error(heading, "one sense must follow OBJSENSE. Write MAX or MIN.")
            draft.maximises = senses == {True}
        elif re.search(r"^\* *SENSE *: *max", head, re.IGNORECASE | re.MULTILINE):
            draft.maximises = True
            if _PULP_4.search(text):
                draft.cost = 0.0 - draft.cost
                words.warnings.append(
                    f"{words.path}, line 1: PuLP 4 negates an objective that it maximises, so "
                    "that is undone. Write the file with with_objsense=True to leave no doubt."
                )


def _pairs(starts: Places, counts: Places) -> tuple[Places, Places]:
    """The place of each pair of a name and a number, and the line that it is from."""
    lines = np.repeat(np.arange(len(starts)), counts // 2)
    return starts[lines] + 2 * (np.diff(lines, prepend=-1) == 0), lines
