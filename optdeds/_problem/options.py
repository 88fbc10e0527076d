"""The options of a run: `[solver]` gives defaults, and a caller's own take their place."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optdeds._reading.draft import Draft
from optdeds._reading.plain import plain_tables
from optdeds._reading.section import Section

EVERY_VARIABLE = ""
"""The key in `Options.estimator` for a choice that names no variable."""


@dataclass(frozen=True)
class Options:
    estimator: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For a variable, or for EVERY_VARIABLE, the estimators to try in order."""
    tolerance: float = 1e-3
    absolute_tolerance: float = 0.0
    seed: int = 1
    events: int | None = None
    time_limit: float | None = None
    workers: int | None = None
    # For experts.
    paths: int | None = None
    batch: int | None = None
    warm_up: int | None = None
    step: float = 1.0

    def overridden(self, source: str = "", **given: object) -> "Options":
        """With a caller's options, checked as the file's are. None leaves one as it is."""
        draft = Draft(source, None)
        content = {name: value for name, value in given.items() if value is not None}
        options = read_options(Section(draft, "", plain_tables(content, source)), self)
        draft.finish()
        return options


# For each number: whether it is whole, and its least and greatest values.
_RANGES = {
    "tolerance": (False, 1e-12, 0.5),
    "absolute_tolerance": (False, 0, 1e300),
    "seed": (True, 0, 2**64 - 1),
    "events": (True, 1, 10**18),
    "time_limit": (False, 1e-3, 1e9),
    "workers": (True, 1, 1024),
    "paths": (True, 8, 1024),
    "batch": (True, 1, 10**15),
    "warm_up": (True, 0, 10**15),
    "step": (False, 1e-6, 1),
}
OPTION_KEYS = ("estimator", *_RANGES)


def read_options(section: Section, defaults: Options) -> Options:
    section.expect(*OPTION_KEYS)
    found: dict[str, Any] = {}
    for name, (whole, least, most) in _RANGES.items():
        if name not in section or (value := _number(section, name)) is None:
            continue
        if least <= value <= most and (not whole or value == int(value)):
            found[name] = int(value) if whole else float(value)
        else:
            kind = "a whole number" if whole else "a number"
            section.report(name, "This is out of range.", f"Use {kind} from {least:g} to {most:g}.")
    if "estimator" in section:
        found["estimator"] = _read_estimators(section)
    return replace(defaults, **found)


def _number(section: Section, name: str) -> float | None:
    raw = section.raw(name)
    if type(raw) is int or (isinstance(raw, str) and re.fullmatch(r"\s*[0-9]{1,30}\s*", raw)):
        return int(raw)  # A large seed would lose digits as a float.
    if (node := section.node(name)) is None:
        return None
    value = section.draft.graph.number(node)
    return math.nan if value is None else value


def _read_estimators(section: Section) -> dict[str, tuple[str, ...]]:
    """From a name, a list of `NAME` or `VARIABLE=NAME`, or a table of variables."""
    if isinstance(section.raw("estimator"), Mapping):
        table = section.table("estimator")
        pairs = [(variable, table.text(variable)) for variable in table.names()]
    else:
        pairs = [text.rpartition("=")[::2] for text in section.texts("estimator")]
    chosen: dict[str, list[str]] = {}
    for variable, name in pairs:
        chosen.setdefault(variable.strip(), []).append(name.strip())
    return {variable: tuple(names) for variable, names in chosen.items()}
