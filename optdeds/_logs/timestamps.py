"""Dates and times of day, in their usual spellings."""

import re
from collections.abc import Iterator

import numpy as np

from optdeds._reading.cells import BLOCK, Cells, is_number
from optdeds._types import Floats, Ints

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_ZONES = {
    **dict.fromkeys(("z", "ut", "utc", "gmt", "wet"), 0),
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
"""Hours ahead of UTC. They matter only between cells that name different zones."""

# The patterns match shapes, in which every digit is 0.
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_YEAR, _NAME, _DAY = (
    "(?P<year>00(?:00)?)",
    r"(?P<name>[a-z]{3,9})\.?",
    "(?P<day>00?)(?:st|nd|rd|th)?",
)
_DATES = (
    r"(?P<year>0000)[-/.年]\s?(?P<month>00?)[-/.月]\s?(?P<day>00?)日?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"(?P<day>00?)\.\s?(?P<month>00?)\.\s?{_YEAR}",
    rf"(?P<first>00?)[-/](?P<second>00?)[-/]{_YEAR}",
    rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_FRACTION = r"(?:[.,](?P<fraction>0{1,9})0*)?"
_CLOCK = (
    rf"(?P<hour>00?)(?P<colon>[:.]?)(?P<minute>00)(?:(?P=colon)(?P<seconds>00){_FRACTION})?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r"\s*(?P<zone>(?![ap]m\b)[a-z]{1,5})?\s*"
    r"(?:(?P<sign>[-+−])(?P<ahead>00?)(?::?(?P<ahead_minutes>00))?(?:\s*[\[(].*[\])]|\s[a-z]+)?)?"
)
_SPELLINGS = (
    *(rf"{_WEEKDAY}{date}(?:(?:[t_:]|,?\s+(?:at\s)?){_CLOCK}{_ZONE})?" for date in _DATES),
    rf"{_WEEKDAY}{_NAME}\s+{_DAY}\s{_CLOCK}{_ZONE}\s(?P<year>0000)",
    rf"(?=0{{14}})(?P<year>0000)(?P<month>00)(?P<day>00){_CLOCK}{_ZONE}",
    rf"(?=00?:){_CLOCK}{_ZONE}",
    rf"(?P<hour>0{{3,6}}):(?P<minute>00):(?P<seconds>00){_FRACTION}",
)
_ALL_DIGITS = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){2}(\.\d+)?")
_REMEDY = "Write it as 2024-03-25 14:30:00."
_DAY_SECONDS = 86_400


def are_timestamps(cells: Cells) -> bool:
    """Whether most cells look like timestamps, rather than numbers or words."""
    sample = cells.texts[:: len(cells) // 100 + 1].tolist()
    alike = (_ALL_DIGITS.fullmatch(t) or not (is_number(t) or t.isalpha()) for t in sample)
    return 2 * sum(map(bool, alike)) > len(sample)


def read_timestamps(cells: Cells) -> Floats:
    """Seconds since the earliest whole second."""
    days, seconds = np.empty((2, len(cells))), np.empty(len(cells), dtype=np.int64)
    fractions = np.empty(len(cells))
    kinds: dict[str, int] = {}
    short_years = False
    for group in _groups(cells):
        kinds.setdefault(group.kind, group.places[0])
        if len(kinds) > 1:
            (kind, earlier), (_, later) = kinds.items()
            message = f"has {group.kind}, but row {cells.rows[earlier]} has {kind}."
            raise cells.error(later, message, "Write all times alike.")
        short_years |= group.has_short_year
        days[:, group.places] = group.days()
        seconds[group.places], fractions[group.places] = group.seconds(), group.fraction()
    dates = _settle_order(cells, days).astype(np.int64)
    # If the year in fact comes first, as in 24-03-25, successive days seem a year apart.
    if short_years and np.diff(np.unique(dates)).max(initial=0) >= 365:
        message = "is ambiguous: the year may come first or last."
        raise cells.error(int(dates.argmax()), message, _REMEDY)
    whole = dates * _DAY_SECONDS + seconds
    return (whole - whole.min()) + fractions


def _groups(cells: Cells) -> Iterator["_Group"]:
    for shape, places in cells.by_shape():
        matches = (re.fullmatch(spelling, shape, re.IGNORECASE) for spelling in _SPELLINGS)
        if (match := next(filter(None, matches), None)) is None:
            raise cells.error(places[0], "is not a timestamp, as other times here are.", _REMEDY)
        for first in range(0, len(places), BLOCK):
            yield _Group(cells, places[first : first + BLOCK], match)


def _settle_order(cells: Cells, days: Floats) -> Floats:
    """Choose between the days as read day first and as read month first."""
    impossible = np.isnan(days)
    if (neither := impossible.all(axis=0)).any():
        raise cells.error(int(neither.argmax()), "is not a date in the calendar.", _REMEDY)
    if impossible.any(axis=1).all():
        earlier, later = sorted(impossible.argmax(axis=1))
        message = f"and row {cells.rows[earlier]} differ in whether day or month comes first."
        raise cells.error(later, message, _REMEDY)
    # Within one date it does not matter which is meant.
    if not impossible.any() and np.ptp(days[0] - days[1]):
        message = "is ambiguous: the day or the month may come first."
        raise cells.error(int((days[0] != days[1]).argmax()), message, _REMEDY)
    return days[int(impossible[0].any())]


class _Group:
    """Cells of one shape, whose fields therefore stand in the same columns of characters."""

    def __init__(self, cells: Cells, places: Ints, match: re.Match[str]) -> None:
        self._cells, self.places, self._match = cells, places, match
        self._fields = {name: text.lower() for name, text in match.groupdict().items() if text}
        characters = cells.texts[places].astype(f"U{len(match.string)}")
        self._characters = characters.view(np.uint32).reshape(len(places), -1)

    @property
    def kind(self) -> str:
        """What all the times of one log must have in common."""
        zone = self._fields.get("zone", "")
        if "year" not in self._fields:
            return "no date" + (" and a time zone" if zone or "sign" in self._fields else "")
        if "sign" in self._fields or zone in _ZONES:
            return "a time zone"
        return f"the time zone {zone.upper()}" if zone else "a date and no time zone"

    @property
    def has_short_year(self) -> bool:
        return len(self._fields.get("year", "")) == 2

    def days(self) -> Floats:
        """(2, cells): days since 1970 if day or month comes first; NaN where that is no date."""
        if "year" not in self._fields:
            return np.zeros((2, 1))
        if "first" in self._fields:
            first, second = self._number("first"), self._number("second")
            return np.array([self._days(second, first), self._days(first, second)])
        month = self._number("month")
        if name := self._fields.get("name"):
            month += next((m for m, full in enumerate(_MONTHS, 1) if full.startswith(name)), 0)
        return self._days(month, self._number("day"))[None]

    def seconds(self) -> Ints:
        """Since midnight in UTC."""
        hour, minute, second = map(self._number, ("hour", "minute", "seconds"))
        wrong = (minute > 59) | (second > 60)
        if half := self._fields.get("half"):
            wrong |= hour > 12
            hour = hour % 12 + 12 * (half == "p")
        elif "year" in self._fields:
            wrong |= 60 * hour + minute > 24 * 60
        if wrong.any():
            raise self._cells.error(self.places[wrong.argmax()], "is not a time of day.", _REMEDY)
        ahead = 60 * self._number("ahead") + self._number("ahead_minutes")
        if "sign" not in self._fields:
            ahead += 60 * _ZONES.get(self._fields.get("zone", ""), 0)
        elif self._fields["sign"] != "+":
            ahead = -ahead
        return 3600 * hour + 60 * (minute - ahead) + second

    def fraction(self) -> Floats:
        return self._number("fraction") / 10.0 ** len(self._fields.get("fraction", ""))

    def _days(self, month: Ints, day: Ints) -> Floats:
        year = self._number("year")
        if self.has_short_year:
            year += np.where(year < 69, 2000, 1900)
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        begins, ends = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
        exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= ends - begins)
        return np.where(exists, begins + day - 1, np.nan)

    def _number(self, field: str) -> Ints:
        """A field of digits in each cell, or 0 if the shape has no such field."""
        start, stop = self._match.span(field) if field in self._fields else (0, 0)
        digits = self._characters[:, start:stop].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(stop - start)[::-1]
