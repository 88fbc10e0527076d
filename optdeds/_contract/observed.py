"""A path that was observed in a real system."""

from dataclasses import dataclass

from optdeds._types import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class ObservedPath:
    """One entry for each service or outside arrival, in the order in which they ended."""

    station: Ints
    """The place of the station; one past the last station for an arrival."""
    start: Floats
    end: Floats
    next: Ints
    """The place of the station that came next, or -1 for the exit."""
