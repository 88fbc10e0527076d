"""Finds the variables that a model cannot do without: at their 0 an event is off, and it stops."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from optdeds._errors import Stopped
from optdeds._types import Floats

_HAIR = 1e-9


class StoppedAtZero(Stopped):
    """A deadlock at a design with new zeros. `floors` are lower bounds that keep clear of them."""

    def __init__(self, message: str, floors: Floats) -> None:
        super().__init__("deadlock", message)
        self.floors = floors


@contextlib.contextmanager
def suspecting_zeros(origin: Floats, points: Sequence[Floats]) -> Iterator[None]:
    """Blame a deadlock on the variables that are positive at `origin`, but 0 at one of `points`.

    Any other deadlock is the model's own, and to steer round it would only hide it.
    """
    try:
        yield
    except Stopped as stop:
        zeroed = (np.abs(points) < _HAIR * origin).any(axis=0)
        if stop.status != "deadlock" or not zeroed.any():
            raise
        raise StoppedAtZero(stop.message, np.where(zeroed, _HAIR * origin, -np.inf)) from stop
