"""One table of a problem file.

A method that meets a mistake reports it to the draft and returns a harmless stand-in, so that a
reader stays linear and one pass finds every mistake.
"""

import json
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

from optdeds._contract.distribution import Distribution
from optdeds._errors import Mistake, nearest_spelling, suggest
from optdeds._formula import syntax
from optdeds._formula.graph import Node
from optdeds._formula.lowering import Lowering, Scope, Value, scalar
from optdeds._formula.syntax import FormulaError
from optdeds._reading.distributions import RandomTime, read_time
from optdeds._reading.draft import Draft, Requirement, Rule, subject_of

_BARE_KEY = re.compile(r"[\w-]+")
_SURE_LIKENESS = 0.75
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}


class Names:
    """The names of stations, tasks or the like, which others refer to."""

    def __init__(self, noun: str, names: Iterable[str]) -> None:
        self.noun = noun
        self.places = {name: place for place, name in enumerate(names)}
        self._folded: dict[str, list[int]] = {}
        for name, place in self.places.items():
            self._folded.setdefault(_folded(name), []).append(place)

    def find(self, name: str) -> int | None:
        """The place of a name. Letter case matters only between names that differ by it alone."""
        alike = self._folded.get(_folded(name), [])
        return alike[0] if len(alike) == 1 else self.places.get(name)


class Section:
    """A table, and the key that leads to it."""

    def __init__(self, draft: Draft, key: str, content: object) -> None:
        self.draft = draft
        self.key = key
        self._content: dict[str, Any] = {}
        self._tables: dict[str, Section] = {}
        self._muted = False
        if isinstance(content, Mapping):
            self._content = {str(name): value for name, value in content.items()}
        elif isinstance(content, list) and content and isinstance(content[0], Mapping):
            self.report("", "This is a list of tables.", "Write its [header] in single brackets.")
        else:
            self.report(
                "", "This must be a table.", "Write it as { key = value }, or under a [header]."
            )
        self._muted = not isinstance(content, Mapping)  # Its keys are not really missing.

    def __contains__(self, name: str) -> bool:
        return name in self._content

    def names(self) -> list[str]:
        """The keys, in the file's order."""
        return list(self._content)

    def raw(self, name: str, default: object = None) -> Any:
        return self._content.get(name, default)

    def key_of(self, name: str) -> str:
        """The full key of an entry, as TOML spells it."""
        if name and not _BARE_KEY.fullmatch(name):
            name = json.dumps(name, ensure_ascii=False)
        return f"{self.key}.{name}" if self.key and name else self.key or name

    def report(self, name: str, message: str, remedy: str) -> None:
        """Report a mistake at an entry, or with an empty name at the table itself."""
        if not self._muted:
            self.draft.report(Mistake(self.key_of(name), message, remedy))

    def expect(self, *allowed: str) -> None:
        """Report every key but these, and accept these in any letter case."""
        written, self._content, misspelt = self._content, {}, {}
        for name, value in written.items():
            plain = name.strip().casefold().replace("-", "_").replace(" ", "_")
            plain = _SPELLINGS.get(plain, plain)
            if plain in self._content:
                self.report(name, f"The key {plain!r} is given twice.", "Remove one.")
            elif plain in allowed:
                self._content[plain] = value
            else:
                self.report(name, "Unknown key.", suggest(name, allowed))
                if meant := nearest_spelling(plain, allowed, _SURE_LIKENESS):
                    misspelt[meant] = value
        # Reading on as the user meant spares them "missing" beside "unknown".
        self._content = misspelt | self._content

    def needs(self, name: str, example: str) -> bool:
        """Whether a key is there. If not, that is reported with an example of its value."""
        if name not in self:
            self.report(name, "This key is missing.", f"Add it, as in {name} = {example}.")
        return name in self

    def is_usable_name(self, name: str) -> bool:
        """Whether a formula could mention this key. If not, that is reported."""
        if not syntax.is_name(name):
            self.report(
                name,
                f"A formula cannot mention {name!r}.",
                "Rename it with letters, digits and _, starting with a letter.",
            )
        return syntax.is_name(name)

    def table(self, name: str) -> "Section":
        """The table at a key; an empty one if there is none."""
        if name not in self._tables:
            self._tables[name] = Section(self.draft, self.key_of(name), self.raw(name, {}))
            self._tables[name]._muted |= self._muted
        return self._tables[name]

    def tables(self, name: str, most: int) -> dict[str, "Section"]:
        """The named tables under a key, such as the stations: from one to `most` of them."""
        group = self.table(name)
        if not group.names():
            group.report("", f"There are no {name}.", f"Add a table [{group.key}.NAME].")
        if len(group.names()) > most:
            self.report(name, f"There are more than {most:,} {name}.", "Make the model smaller.")
            self.draft.finish()
        return {entry: group.table(entry) for entry in group.names()}

    def text(self, name: str, default: str = "") -> str:
        raw = self.raw(name, default)
        if not isinstance(raw, str):
            self.report(name, "This must be text.", "Put it in quotes.")
            return default
        return raw

    def texts(self, name: str) -> list[str]:
        """A list of texts. One text alone is a list of one, and a whole number is a name."""
        raw = self.raw(name, [])
        items = raw if isinstance(raw, list | tuple) else [raw]
        self.draft.graph.spend(len(items))
        if not all(isinstance(item, str) or type(item) is int for item in items):
            self.report(name, "This must be a list of texts.", 'Write it as ["...", "..."].')
            return []
        return [str(item) for item in items]

    def flag(self, name: str) -> bool:
        word = str(self.raw(name, False)).strip().lower()
        if word not in ("true", "false"):
            self.report(name, "This must be true or false.", f"Write {name} = true.")
        return word == "true"

    def refer(self, key: str, name: str, names: Names) -> int | None:
        """The place of the thing called `name`, which the entry `key` mentions."""
        if (place := names.find(name)) is None:
            self.report(key, f"There is no {names.noun} {name!r}.", suggest(name, names.places))
        return place

    def value(self, name: str, default: object = None, scope: Scope | None = None) -> Value | None:
        """A number, a formula, or a list of them. None after a mistake."""
        with self.draft.reporting(self.key_of(name)):
            return self._lower(self.raw(name, default), scope or self.draft.scope)
        return None

    def node(self, name: str, default: object = None, scope: Scope | None = None) -> Node | None:
        """One number or formula. None after a mistake."""
        value = self.value(name, default, scope)
        with self.draft.reporting(self.key_of(name)):
            return None if value is None else scalar(value)
        return None

    def parameter(self, name: str, rule: Rule = Rule.FINITE, default: float | None = None) -> int:
        """Make an entry a parameter of the model, and return its index."""
        node = self.node(name, default) if default is not None or self.needs(name, "1") else None
        if node is None:
            return self.draft.add_parameter(self.draft.graph.one)
        self.draft.require(Requirement(node, rule, self.key_of(name), subject_of(self.raw(name))))
        return self.draft.add_parameter(node)

    def count(
        self, name: str, default: float, low: int, high: int, *, unlimited: bool = False
    ) -> int:
        """As `parameter`, for a whole number in a range, or infinity if that is allowed."""
        node = self.node(name, default)
        if node is None:
            return self.draft.add_parameter(self.draft.graph.constant(default))
        key, subject = self.key_of(name), subject_of(self.raw(name))
        self.draft.require(Requirement(node, Rule.WHOLE, key, subject, low, high, unlimited))
        return self.draft.add_parameter(node)

    def time(self, name: str, scope: Scope | None = None) -> RandomTime:
        """A distribution whose rate may follow the state in `scope`, if it is exponential."""
        key = self.key_of(name)
        if self.needs(name, '"exponential(mean = 1)"'):
            with self.draft.reporting(key):
                raw = self.raw(name)
                text = raw if isinstance(raw, str) else repr(_as_number(raw))
                return read_time(self.draft, key, text, scope or self.draft.scope)
        return read_time(self.draft, key, "exponential(mean = 1)", Scope({}))

    def distribution(self, name: str) -> Distribution:
        """A distribution, or a fixed time."""
        return self.time(name).distribution

    def interval(self, name: str) -> Distribution:
        """The distribution of the time between arrivals, which cannot always be 0."""
        law = self.distribution(name)
        mean = self.draft.parameters[law.mean]
        if not law.memoryless:
            self.draft.require(Requirement(mean, Rule.POSITIVE, self.key_of(name), "The mean"))
        return law

    def _lower(self, raw: object, scope: Scope) -> Value:
        if hasattr(raw, "tolist"):  # A NumPy array or scalar.
            raw = raw.tolist()
        if isinstance(raw, str):
            return Lowering(self.draft.graph, scope)(self.draft.parse(raw))
        if not isinstance(raw, list | tuple):
            return self.draft.graph.constant(_as_number(raw))
        if not raw:
            raise FormulaError("The list is empty.", "List some numbers.")
        return tuple(self._lower(item, scope) for item in raw)


def _folded(name: str) -> str:
    return " ".join(syntax.canonical(name).casefold().split())


def _as_number(raw: object) -> float:
    if isinstance(raw, bool) or not isinstance(raw, numbers.Real):
        raise FormulaError("This is not a number.", "Write a number, or a formula in quotes.")
    try:
        return float(raw)
    except OverflowError:
        return math.nan
