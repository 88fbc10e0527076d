"""The public surface only grows, and only on purpose."""

from pathlib import Path

from tests.surface.listing import surface

_LINES = Path(__file__).with_name("released.txt").read_text().splitlines()
RELEASED = {name: parts.split() for name, _, parts in (line.partition(":") for line in _LINES)}


def _lacking(one, other):
    """What the first has and the second has not."""
    missing = [name for name in one if name not in other]
    return missing + [
        (n, p) for n in one.keys() & other.keys() for p in one[n] if p not in other[n]
    ]


def test_nothing_released_has_gone():
    assert _lacking(RELEASED, surface()) == []


def test_nothing_is_public_by_accident():
    """What is meant to be kept for ever goes into released.txt. The rest starts with `_`."""
    assert _lacking(surface(), RELEASED) == []
