"""What a result says, as plain text in a shape that both the terminal and a page can show."""

from collections.abc import Sequence
from dataclasses import dataclass

MOST_ROWS = 60
"""A longer table is abridged."""

_MOST_CHARACTERS = 200
_NAMES_LISTED = 8


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    figures: Sequence[int] = ()
    """The columns that hold numbers, and are set flush right."""
    footnote: str = ""


@dataclass(frozen=True)
class Summary:
    headline: str
    facts: Sequence[tuple[str, str]] = ()
    tables: Sequence[Table] = ()


def table(
    title: str,
    columns: Sequence[str],
    rows: Sequence[Sequence[str]],
    *,
    figures: Sequence[int] = (),
    footnote: str = "",
    total: int = 0,
    kept: str = "the first",
) -> Table:
    """A table without its empty columns, and cut short if it is long.

    A caller that has cut it already gives the `total` of rows, and says which were `kept`.
    """
    total, rows = max(total, len(rows)), rows[:MOST_ROWS]
    if total > len(rows):
        cut = f"Abridged to {len(rows)} of {total:,} rows: {kept}. The JSON has them all."
        footnote = f"{footnote} {cut}".strip()
    used = [place for place in range(len(columns)) if any(row[place] for row in rows)]
    return Table(
        title,
        [columns[place] for place in used],
        [[row[place] for place in used] for row in rows],
        [new for new, place in enumerate(used) if place in figures],
        footnote,
    )


def clipped(text: str, most: int = _MOST_CHARACTERS) -> str:
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most - 3]}..."


def listed(names: Sequence[str], most: int = _NAMES_LISTED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
