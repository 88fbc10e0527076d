"""The ends of the services under way at a station, in a binary heap. Each carries a mark."""

import math

import numpy as np

from optdeds._errors import Stopped
from optdeds._models.line.layout import UNUSED, Path
from optdeds._simulation.jit import inline, kernel
from optdeds._types import Floats, Ints

_MOST_HELD = 2**24
_TOO_MANY_HELD = "More than 16 million jobs are in service at one station. Limit its servers."


@inline
def at(index: int) -> np.uint64:
    """An index that numba need not check for a negative sign."""
    return np.uint64(index)


@inline
def push(times: Floats, marks: Ints, heap: int, held: int, end: float, mark: int) -> None:
    """Add an end to the `held` that begin at `heap`."""
    place = held
    while place > 0 and times[at(heap + (place - 1) // 2)] > end:
        above = at(heap + (place - 1) // 2)
        times[at(heap + place)], marks[at(heap + place)] = times[above], marks[above]
        place = (place - 1) // 2
    times[at(heap + place)], marks[at(heap + place)] = end, mark


@inline
def order(a: float, mark_a: int, b: float, mark_b: int) -> tuple[float, int, float, int]:
    """Two marked times in order, `a` first at a tie; with no branch, as none could be foreseen."""
    # All ones or all zeros. From a comparison the compiler would make a branch again.
    swap = (mark_a ^ mark_b) & int(math.copysign(0.5, b - a) - 0.5)
    return min(a, b), mark_a ^ swap, max(a, b), mark_b ^ swap


@inline
def exchange(
    times: Floats, marks: Ints, heap: int, held: int, end: float, mark: int
) -> tuple[float, int]:
    """Add an end to a heap that is not empty, and take out the earliest."""
    place = at(heap)
    earliest, its_mark, end, mark = order(times[place], marks[place], end, mark)
    child = 1
    while child < held:
        if child + 1 < held:
            child += times[at(heap + child + 1)] < times[at(heap + child)]
        below = at(heap + child)
        times[place], marks[place], end, mark = order(times[below], marks[below], end, mark)
        place, child = below, 2 * child + 1
    times[place], marks[place] = end, mark
    return earliest, its_mark


@kernel
def widen(path: Path, stage: int, most: int) -> Path:
    """The path, with a stage's full heap moved to a place twice as large, or of size `most`."""
    queue, used = path.queues[stage], len(path.times)
    if queue.room >= _MOST_HELD:
        raise Stopped("budget", _TOO_MANY_HELD)
    queue.room = min(2 * queue.room, most)
    times, marks = np.zeros(used + queue.room), np.empty(used + queue.room, dtype=np.int64)
    for place in range(len(marks)):
        marks[place] = UNUSED
    for place in range(used):
        held = queue.heap <= place < queue.heap + queue.held
        moved = place + used - queue.heap if held else place
        times[moved], marks[moved] = path.times[place], path.marks[place]
    queue.heap = used
    return Path(path.queues, times, marks)
