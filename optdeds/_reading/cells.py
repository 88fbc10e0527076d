"""The cells of a table's column, and their reading as numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optdeds._errors import ProblemError, bad_input
from optdeds._formula.syntax import brief
from optdeds._types import Array, Bools, Floats, Ints

TEXT = np.dtypes.StringDType()
BLOCK = 1 << 16
"""Cells held as Python strings at one time."""

_SHAPE = str.maketrans("123456789", "000000000")
_GROUPING = " '’\u00a0\u2009\u202f"
_MINUS = "−–"
_LONGEST = 100
_NUMBER = {
    mark: re.compile(
        rf"[-+{_MINUS}]?(?=\{mark}?0)(0*|0{{1,3}}([{other}{_GROUPING}]000)+|00?(,00)+,000)"
        rf"(\{mark}0*)?([eE][-+]?0+)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True, eq=False)
class Cells:
    """Trimmed texts, each with the number of its row in the file."""

    texts: Array
    rows: Ints
    source: str

    def __len__(self) -> int:
        return len(self.texts)

    def where(self, kept: Bools) -> "Cells":
        return self if kept.all() else Cells(self.texts[kept], self.rows[kept], self.source)

    def followed_by(self, other: "Cells") -> "Cells":
        texts = np.concatenate([self.texts, other.texts])
        return Cells(texts, np.concatenate([self.rows, other.rows]), self.source)

    def error(self, place: int, message: str, remedy: str) -> ProblemError:
        """The error for one cell. `message` goes on from its text."""
        shown = brief(self.texts[place]) if self.texts[place] else "An empty cell"
        return bad_input(f"row {self.rows[place]}", f"{shown} {message}", remedy, self.source)

    def distinct(self, table: dict[int, int] | None = None) -> tuple[list[str], Ints]:
        """The different texts after translation by `table`, and which of them each cell has."""
        known: dict[str, int] = {}
        which = np.empty(len(self), dtype=np.int64)
        for first in range(0, len(self), BLOCK):
            texts = self.texts[first : first + BLOCK].tolist()
            if table:
                texts = "\0".join(texts).translate(table).split("\0")
            which[first : first + BLOCK] = [known.setdefault(text, len(known)) for text in texts]
        return list(known), which

    def by_shape(self) -> Iterator[tuple[str, Ints]]:
        """Each *shape*, a text with every digit made 0, and the places of the cells that have it.

        A million cells have few shapes, so a pattern is matched once for each, and NumPy does
        the rest.
        """
        shapes, which = self.distinct(_SHAPE)
        order, stops = np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))
        for shape, start, stop in zip(shapes, [0, *stops], stops, strict=False):
            if len(shape) > _LONGEST:
                raise self.error(order[start], "is too long for a number or a time.", "Correct it.")
            yield shape, order[start:stop]


def is_number(text: str) -> bool:
    shape = text.translate(_SHAPE)
    return any(pattern.fullmatch(shape) for pattern in _NUMBER.values())


def read_numbers(cells: Cells, usual_mark: str | None) -> Floats:
    """Numbers that all have one decimal mark. `usual_mark` is that of files like this one."""
    groups = []
    for shape, places in cells.by_shape():
        if not is_number(shape):
            raise cells.error(places[0], "is not a number.", "Write a plain one, with no unit.")
        groups.append((shape, places))
    mark = _decimal_mark(cells, groups, usual_mark)
    plain = {**dict.fromkeys(".," + _GROUPING, ""), **dict.fromkeys(_MINUS, "-"), mark: "."}
    values = np.empty(len(cells))
    for shape, places in groups:
        texts = cells.texts[places]
        for old, new in plain.items():
            if old in shape and old != new:
                texts = np.strings.replace(texts, old, new)
        with np.errstate(over="ignore"):
            values[places] = texts.astype(float)
    if not (finite := np.isfinite(values)).all():
        raise cells.error(int(finite.argmin()), "is too large.", "Correct it.")
    return values


def _decimal_mark(cells: Cells, groups: list[tuple[str, Ints]], usual: str | None) -> str:
    """The mark that some cell proves. 1,234 proves none, but 1,23 and 0,234 do."""
    proofs: dict[str, int] = {}
    doubts: dict[str, int] = {}
    for shape, places in groups:
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(shape)]
        written = [mark for mark in marks if mark in shape]
        if len(marks) == 1:
            proofs.setdefault(marks[0], places[0])
        elif written:
            small = np.strings.startswith(np.strings.lstrip(cells.texts[places], "+-"), "0")
            (proofs if small.any() else doubts).setdefault(written[0], places[small.argmax()])
    if len(proofs) == 2:
        earlier, later = sorted(proofs.values())
        other = f"{cells.texts[earlier]!r} in row {cells.rows[earlier]}"
        raise cells.error(later, f"and {other} differ in their decimal mark.", "Use one of them.")
    if proofs or not doubts:
        return next(iter(proofs), ".")
    # Beside 980, the cell 1.020 may well be a thousand and twenty, whatever is usual.
    if usual and set(doubts) == {usual} and all(shape != "000" for shape, _ in groups):
        return usual
    mark, place = next(iter(doubts.items()))
    text = cells.texts[place]
    raise cells.error(
        place,
        "is ambiguous: the mark may set off decimals or thousands.",
        f"Write {text}0 for decimals, or remove the mark from all thousands, "
        f"as in {text.replace(mark, '')}.",
    )
