"""Settings, which replace the values of constants and the starts of variables."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from optdeds._errors import Mistake, suggest
from optdeds._formula import syntax
from optdeds._formula.lowering import BROKEN
from optdeds._problem.values import describe, read_numbers
from optdeds._reading.draft import Draft
from optdeds._reading.section import Section
from optdeds._types import Floats

INFINITE_START = ("This is not finite.", "Start from a finite number.")


class Settings:
    """Values that replace constants or starts: whole, as "mu", or by entry, as "mu[2]"."""

    def __init__(self, draft: Draft, given: Mapping[str, object]) -> None:
        self._draft = draft
        self._section = Section(draft, "", given)
        self._unused: dict[str, list[tuple[str, tuple[int, ...]]]] = {}
        for written in self._section.names():
            match = re.fullmatch(r"(.*?)\s*\[(\s*\d{1,9}\s*(?:,\s*\d{1,9}\s*)*)\]", written.strip())
            name, places = (match[1], match[2].split(",")) if match else (written.strip(), [])
            place = tuple(int(text) - 1 for text in places)
            self._unused.setdefault(syntax.canonical(name), []).append((written, place))
        self._given = set(self._unused)

    def touched(self, name: str) -> bool:
        return syntax.canonical(name) in self._given

    def touches_only(self, names: Iterable[str]) -> bool:
        return not self._given.difference(map(syntax.canonical, names))

    def apply(self, name: str, values: Floats, *, reshape: bool) -> Floats:
        for written, place in self._unused.pop(name, ()):
            if (new := read_numbers(self._section, written)) is None:
                continue
            self._draft.graph.spend(values.size // 100)
            if not reshape and not np.isfinite(new).all():
                self._draft.report(Mistake(written, *INFINITE_START))
                continue
            if reshape and not place and (new.ndim or not values.ndim):
                values = new
                continue
            try:
                values = values.copy()
                if -1 in place or new.shape not in ((), values[place].shape):
                    raise IndexError
                values[place] = new
            except IndexError:
                self._draft.report(
                    Mistake(
                        written,
                        f"The new value does not fit {name}, which is {describe(values.shape)}.",
                        "Give a value of that form, or one entry, counted from 1.",
                    )
                )
        return values

    def report_unused(self) -> None:
        for name in self._unused:
            if self._draft.names.get(name) is BROKEN:
                continue
            message = "There is no such constant or variable to set."
            self._draft.report(Mistake(name, message, suggest(name, self._draft.names)))
