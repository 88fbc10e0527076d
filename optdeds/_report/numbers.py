"""Numbers as people read them: no more digits than are known."""

import math
from typing import Any

from optdeds._numerics.statistics import student_quantile
from optdeds._studies.results import Estimate

ERRORS_PER_INTERVAL = student_quantile(0.975, 15)
"""Half a 95% interval, in standard errors. Runs have 16 paths or more, unless told otherwise."""
UNKNOWN = "-"

_MOST_DIGITS = 7
_ENTRIES_SHOWN = 8


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return UNKNOWN
    if isinstance(value, int) or 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def with_interval(estimate: Estimate | None) -> tuple[str, str]:
    """The value and "± half its 95% interval", both rounded to the latter's second digit."""
    if estimate is None or estimate.value is None:
        return UNKNOWN, ""
    value, half = estimate.value, ERRORS_PER_INTERVAL * (estimate.stderr or 0.0)
    if not math.isfinite(value + half):
        return number(value), ""
    if half <= 1e-12 * abs(value):
        return number(value, _MOST_DIGITS), "± 0"
    first = _magnitude(max(abs(value), half))
    last = _magnitude(half) - 1
    if first - last >= _MOST_DIGITS:
        return number(value, _MOST_DIGITS), f"± {half:.2g}"
    shown = [round(part, -last) + 0.0 for part in (value, half)]
    if -5 <= first < 9:
        return f"{shown[0]:,.{max(-last, 0)}f}", f"± {shown[1]:,.{max(-last, 0)}f}"
    scaled = [f"{part / 10.0**first:.{first - last}f}e{first:+03d}" for part in shown]
    return scaled[0], f"± {scaled[1]}"


def in_one(estimate: Estimate | None) -> str:
    return " ".join(with_interval(estimate)).strip()


def count(value: float | None) -> str:
    """A number of events, as in "4.21 million"."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if value >= 0.9995 * size:
            return f"{number(value / size, 3)} {word}"
    return f"{value:,.0f}"


def duration(seconds: float | None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return UNKNOWN
    if seconds < 100:
        return f"{seconds:.{2 if seconds < 10 else 3}g} s"
    return "{} min {} s".format(*divmod(round(seconds), 60))


def setting(value: Any) -> str:
    """A number, a formula or a list, as it was given to --set, --to or --vary."""
    if isinstance(value, list | tuple):
        more = ", ..." if len(value) > _ENTRIES_SHOWN else ""
        return f"[{', '.join(map(setting, value[:_ENTRIES_SHOWN]))}{more}]"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(value))
