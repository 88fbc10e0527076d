"""From a log's clock to the model's unit of time."""

import math

from optdeds._errors import bad_input, suggest
from optdeds._types import Floats

_SECONDS = {
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86_400.0,
    "weeks": 604_800.0,
}
_SHORT = {
    "us": "microseconds",
    "ms": "milliseconds",
    "s": "seconds",
    "sec": "seconds",
    "m": "minutes",
    "min": "minutes",
    "h": "hours",
    "hr": "hours",
    "d": "days",
    "w": "weeks",
}
_GUESSED = ("milliseconds", "seconds", "minutes", "hours", "days")
_NUMBERED_CLOCKS = (
    ("a spreadsheet's dates", "days", 32_874, 73_051),
    ("Unix times", "seconds", 6.3e8, 4.1e9),
    ("Unix times", "milliseconds", 6.3e11, 4.1e12),
)
"""Timestamps that look like plain numbers: their unit, and their values in 1990 and in 2100."""
_MISFIT = math.log(5)
"""Service times this far from the model's suggest another unit, rather than a rough model."""


def find_unit(written: str) -> str:
    word = written.strip().lower()
    for unit in (_SHORT.get(word), _SHORT.get(word.removesuffix("s")), word, word + "s"):
        if unit in _SECONDS:
            return unit
    message = f"{written!r} is not a unit of time."
    raise bad_input("time_unit", message, suggest(written, _SECONDS), "options")


def scale_to_model(
    times: Floats, stamped: bool, unit: str | None, ratio: float | None
) -> tuple[float, list[str]]:
    """The factor that turns a log's times into the model's, and what to tell the user of it.

    Times that are `stamped` are in seconds. `ratio` is the log's mean service time over the
    model's, if that is known.
    """

    def misfit(scale: float) -> float:
        return abs(math.log(ratio) + math.log(scale)) if ratio else 0.0

    def to_model(tick: float) -> tuple[float, str]:
        guess = min(_GUESSED, key=lambda name: (misfit(tick / _SECONDS[name]), name != "seconds"))
        return tick / _SECONDS[unit or guess], unit or guess

    notes, tick = [], 1.0 if stamped else None
    for clock, clock_unit, least, most in () if stamped else _NUMBERED_CLOCKS:
        fits = misfit(to_model(_SECONDS[clock_unit])[0]) < _MISFIT < misfit(1)
        if fits and least <= times.min() and times.max() <= most:
            tick = _SECONDS[clock_unit]
            notes.append(f"The log's times were read as {clock}, in {clock_unit}.")
    scale, used = (1.0, None) if tick is None else to_model(tick)
    if used and not unit:
        why = ", which fits its service times best" if ratio else ""
        notes.append(
            f"The model's unit of time was taken to be {used}{why}. Set it with --time-unit."
        )
    elif unit and not used:
        notes.append("The log's times are plain numbers, so they are in the model's own unit.")
    if ratio and misfit(scale) > _MISFIT:
        notes.append(
            f"Warning: services in the log take {ratio * scale:.3g} times as long as the model "
            "says. Check the unit of time."
        )
    return scale, notes
