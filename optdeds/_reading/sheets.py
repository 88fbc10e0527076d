"""Tables in CSV, as spreadsheets and shop systems export them."""

import csv
import io
import itertools
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from optdeds import _limits
from optdeds._errors import ProblemError, bad_input, suggest
from optdeds._reading.cells import TEXT, Cells, read_numbers
from optdeds._reading.text import encoding_of, read_bytes
from optdeds._types import Array, Floats

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 100
_LONGEST_HEADER = 100_000
_ROWS_AT_ONCE = 500
"""Few enough to be freed before the garbage collector has looked at them twice."""
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_COMMENT = re.compile(r"#(?!\w)|```")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum(me)?|average|mean|gesamt|合计|总计", re.IGNORECASE)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


@dataclass(frozen=True)
class Sheet:
    """Some columns of a table, without its empty rows."""

    columns: tuple[Cells, ...]
    usual_mark: str | None
    """The decimal mark that goes with the table's separator."""
    last_row: tuple[str, ...]
    """All the cells of the last row."""


@dataclass(frozen=True)
class _Header:
    line: int
    separator: str
    cells: list[str]
    places: list[int]
    """Where the wanted columns are."""


def read_column(path: Path, column: str) -> Floats:
    """The numbers under a heading. Empty cells are left out."""
    sheet = read_sheet(path, [column])
    (cells,) = sheet.columns
    if cells.texts[-1] and any(_SUMMARY.fullmatch(c.strip(" :")) for c in sheet.last_row):
        raise cells.error(-1, "seems to be a total, not an observation.", "Delete that row.")
    cells = cells.where(cells.texts != "")
    if not len(cells):
        raise bad_input("", f"The column {column!r} is empty.", "Fill it in.", str(path))
    values = read_numbers(cells, sheet.usual_mark)
    if values.min() < 0:
        raise cells.error(int((values < 0).argmax()), "is negative.", "A time is 0 or more.")
    return values


def read_sheet(
    path: Path, headings: Sequence[str], synonyms: Mapping[str, str] | None = None
) -> Sheet:
    """The columns under `headings`, or under `synonyms` of them, with at least one row."""
    source, data = str(path), read_bytes(path, _limits.DATA_FILE_BYTES, regular=True)
    lines = io.TextIOWrapper(io.BytesIO(data), encoding_of(data, source))
    top = list(itertools.islice(lines, _HEADER_WITHIN))
    header = _find_header(top, headings, synonyms or {}, source)
    body = _Body(itertools.chain(top[header.line :], lines), header, source)
    blocks = list(body.blocks())
    if not blocks:
        raise bad_input("", "There are no rows under the header.", "Add the data.", source)
    rows, *columns = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return Sheet(
        columns=tuple(Cells(texts, rows, source) for texts in columns),
        usual_mark="," if header.separator == ";" else ".",
        last_row=tuple(body.last_row),
    )


def as_text(name: str) -> str:
    """A cell that a spreadsheet shows as `name`, and does not take for a formula."""
    return "'" + name if name.startswith(_FORMULA_STARTS) else name


def from_text(cell: str) -> str:
    """The name that `as_text` wrote as `cell`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _plain(heading: str) -> str:
    return " ".join(re.sub(r"[_\ufeff]", " ", heading).casefold().split()).lstrip("# ")


def _split(line: str, separator: str) -> list[str]:
    rows = csv.reader([line[:_LONGEST_HEADER]], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(rows, [])]


def _find_header(
    top: list[str], headings: Sequence[str], synonyms: Mapping[str, str], source: str
) -> _Header:
    """The first line that holds every heading, under the separator that splits it most."""
    declared = _DECLARATION.fullmatch(top[0]) if top else None
    separators = declared[1] if declared and declared[1] in _SEPARATORS else _SEPARATORS
    wanted = [_plain(heading) for heading in headings]
    nearest: tuple[int, int, list[str], list[str]] = (0, 0, [], list(headings))
    for number, line in enumerate(top, start=1):
        splits = [(separator, _split(line, separator)) for separator in separators]
        for separator, cells in sorted(splits, key=lambda split: -len(split[1])):
            names = list(map(_plain, cells))
            names = [
                synonyms[n] if n in synonyms and synonyms[n] not in names else n for n in names
            ]
            missing = [h for h, name in zip(headings, wanted, strict=True) if name not in names]
            if not missing:
                for heading, name in zip(headings, wanted, strict=True):
                    if names.count(name) > 1:
                        message = f"There are two columns called {heading!r}."
                        raise bad_input(f"row {number}", message, "Rename one.", source)
                # In a table of one column, a comma can only be part of a number.
                separator = separator if len(cells) > 1 else "\t"
                return _Header(number, separator, cells, list(map(names.index, wanted)))
            words = [cell for cell in cells if any(map(str.isalpha, cell))]
            if (likeness := (len(wanted) - len(missing), len(words))) > nearest[:2]:
                nearest = (*likeness, words, missing)
    *_, words, missing = nearest
    remedy = f"Put a header above the data, with {', '.join(headings)}."
    if words and len(headings) == 1:
        remedy = suggest(missing[0], words)
    raise bad_input("", f"There is no column {' or '.join(map(repr, missing))}.", remedy, source)


class _Body:
    """The rows under a header."""

    def __init__(self, lines: Iterator[str], header: _Header, source: str) -> None:
        self._reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True)
        self._header, self._source = header, source
        self._number = header.line
        self._first_width = 0
        self.last_row: list[str] = []

    def blocks(self) -> Iterator[list[Array]]:
        """For some rows at a time: their numbers, and then the wanted columns."""
        rows, count = self._rows(), 0
        while block := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            if (count := count + len(block)) > _limits.DATA_ROWS:
                raise self._error(f"There are more than {_limits.DATA_ROWS:,} rows.", "Use fewer.")
            numbers, *columns = zip(*block, strict=True)
            yield [np.array(numbers), *(np.strings.strip(np.array(c, TEXT)) for c in columns)]

    def _rows(self) -> Iterator[tuple[int | str, ...]]:
        header, reader = self._header, self._reader
        width, first = len(header.cells), header.places[0]
        pick = operator.itemgetter(-1, *header.places)
        lines, heading = 0, header.cells[first]
        try:
            for self._number, row in enumerate(reader, start=header.line + 1):
                if (lines := lines + 1) != reader.line_num:
                    lines = reader.line_num
                    self._check_quotes(row)
                odd = len(row) != width or row[first].strip() in ("", heading) or "#" in row[0]
                if odd and not self._mend(row):
                    continue
                self._first_width = self._first_width or width
                self.last_row = row
                yield pick([*row, self._number])
        except csv.Error:
            self._number += 1
            raise self._error("A cell is too long.", "Close its quotes.") from None

    def _mend(self, row: list[str]) -> bool:
        """Give a row the header's width. False if it is empty, a comment or the header again."""
        header, width = self._header, len(self._header.cells)
        cells = [cell.strip() for cell in row]
        if not any(cells) or cells == header.cells:
            return False
        if _COMMENT.match(cells[0]) and (len(cells) < width or not any(cells[1:])):
            return False
        self._first_width = self._first_width or len(row)
        shifted = header.separator == "," and len(row) > max(width, self._first_width)
        if any(cells[width:]) or shifted:
            raise self._error(
                f"There are {len(row)} cells, and the header has {width}.",
                f"Write decimals with a point, and quote a cell that holds {header.separator!r}.",
            )
        row[:] = (row + [""] * width)[:width]
        return True

    def _check_quotes(self, row: list[str]) -> None:
        """A cell may span lines, but a stray quote must not swallow whole rows."""
        separator, width = self._header.separator, len(self._header.cells)
        lines = (line for cell in row for line in cell.split("\n")[1:])
        if any(line.count(separator) == width - 1 and re.search(r"\d", line) for line in lines):
            raise self._error("A quote opens here, and takes in the next rows.", "Close it.")

    def _error(self, message: str, remedy: str) -> ProblemError:
        return bad_input(f"row {self._number}", message, remedy, self._source)
