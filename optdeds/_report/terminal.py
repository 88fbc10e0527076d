"""Sets a summary as lines of text, for a terminal of any width and encoding."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from optdeds._report.summary import Summary, Table

_INDENT = _GUTTER = "  "
_NARROWEST = 18
"""A column of text is not wrapped to less than this."""
_BIDI_CONTROLS = frozenset(map(chr, (*range(0x202A, 0x202F), *range(0x2066, 0x206A))))


@dataclass(frozen=True)
class Terminal:
    width: int | None = None
    """None for a file or a pipe, where no line is broken."""
    encoding: str = "utf-8"
    styled: bool = False

    def show(self, summary: Summary) -> str:
        blocks = [
            [self._bold(line) for line in self._paragraph(summary.headline)],
            list(self._facts(summary.facts)),
            *(list(self._table(table)) for table in summary.tables if table.rows),
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"

    def safe(self, text: str) -> str:
        """One line that holds no control code, and only characters that the encoding has."""
        if text.isascii() and text.isprintable():
            return text
        text = "".join(ascii(c)[1:-1] if _is_control(c) else c for c in text)
        if not "±".encode(self.encoding, "ignore"):
            text = text.replace("±", "+/-")
        return text.encode(self.encoding, "backslashreplace").decode(self.encoding)

    def _paragraph(self, text: str, indent: str = "") -> list[str]:
        room = None if self.width is None else self.width - len(indent)
        return [indent + line for line in wrap(self.safe(text), room) if line]

    def _facts(self, facts: Sequence[tuple[str, str]]) -> Iterator[str]:
        rows = [[self.safe(cell) for cell in fact] for fact in facts]
        if widths := self._widths(rows, ()):
            for row in rows:
                yield from _row(row, widths, ())
        else:
            for label, text in facts:
                yield from self._paragraph(f"{label}: {text}", _INDENT)

    def _table(self, table: Table) -> Iterator[str]:
        yield from map(self._bold, self._paragraph(table.title))
        head, *rows = ([self.safe(cell) for cell in row] for row in (table.columns, *table.rows))
        if widths := self._widths([head, *rows], table.figures):
            yield from map(self._faint, _row(head, widths, table.figures))
            for row in rows:
                yield from _row(row, widths, table.figures)
        else:
            for row in rows:
                yield from self._record(head, row)
        yield from map(self._faint, self._paragraph(table.footnote, _INDENT))

    def _record(self, head: Sequence[str], row: Sequence[str]) -> Iterator[str]:
        """A row as a list of its cells, where the columns do not fit side by side."""
        cells = [
            f"{name}: {cell}" if name else cell
            for name, cell in zip(head, row, strict=True)
            if cell
        ]
        for place, cell in enumerate(cells):
            yield from self._paragraph(cell, _INDENT * (2 if place else 1))

    def _widths(self, rows: Sequence[Sequence[str]], figures: Sequence[int]) -> list[int] | None:
        """The columns' widths, with the widest texts wrapped to fit. None if they cannot."""
        widths = [max(map(columns_of, column)) for column in zip(*rows, strict=True)]
        if self.width is None:
            return widths
        room = self.width - len(_GUTTER) * len(widths)
        for most in range(self.width, _NARROWEST - 1, -1):
            fitted = [w if place in figures else min(w, most) for place, w in enumerate(widths)]
            if sum(fitted) <= room:
                return fitted
        return None

    def _bold(self, line: str) -> str:
        return f"\x1b[1m{line}\x1b[0m" if self.styled else line

    def _faint(self, line: str) -> str:
        return f"\x1b[2m{line}\x1b[0m" if self.styled else line


def columns_of(text: str) -> int:
    """The columns that a text takes: two for a wide character, none for a combining one."""
    if text.isascii():
        return len(text)
    return sum(
        0
        if unicodedata.category(c) in ("Mn", "Me", "Cf")
        else 1 + (unicodedata.east_asian_width(c) in ("W", "F"))
        for c in text
    )


def wrap(text: str, width: int | None) -> list[str]:
    """Break at spaces where possible. `textwrap` would count characters rather than columns."""
    lines = []
    while width is not None and len(text) > 1 and columns_of(text) > width:
        end = max(width, 1)
        while end > 1 and columns_of(text[:end]) > width:
            end -= 1
        if (space := text.rfind(" ", 1, end + 1)) > 0:
            end = space
        lines.append(text[:end].rstrip())
        text = text[end:].lstrip()
    return [*lines, text]


def _row(cells: Sequence[str], widths: Sequence[int], figures: Sequence[int]) -> Iterator[str]:
    wrapped = [wrap(cell, width) for cell, width in zip(cells, widths, strict=True)]
    for line in range(max(map(len, wrapped))):
        pieces = []
        for place, (lines, width) in enumerate(zip(wrapped, widths, strict=True)):
            text = lines[line] if line < len(lines) else ""
            padding = " " * (width - columns_of(text))
            pieces.append(padding + text if place in figures else text + padding)
        yield (_INDENT + _GUTTER.join(pieces)).rstrip()


def _is_control(character: str) -> bool:
    return character in _BIDI_CONTROLS or unicodedata.category(character) in (
        "Cc",
        "Cs",
        "Zl",
        "Zp",
    )
