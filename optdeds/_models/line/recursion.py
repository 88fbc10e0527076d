"""Any line, as a recursion in the order of starts and departures, with no calendar of events.

At a station with c servers, followed by one with K places,

    start[k]     = max(departure upstream[k], departure[k - c])
    end[k]       = start[k] + draw[k]
    departure[k] = max(the earliest end not yet used, departure downstream[k - K])

A *round* takes one job from the source and carries one departure through each station in turn. An
end is known to be the earliest once c are held, or once no later start can come before it. Queues
are never stored, so memory is bounded even where one grows without bound.

The totals are: 0, the time by which the last departure advanced; and `i`, the time that counted
jobs spent at station `i`.
"""

from typing import NamedTuple

import numpy as np

from optdeds._errors import Stopped
from optdeds._models.line.layout import ENDLESS, NO_LAW, UNUSED, Job, Path
from optdeds._simulation.jit import inline, kernel
from optdeds._simulation.streams import random_bits, stream_key
from optdeds._simulation.tapes import Laws, fill_standard, fill_tape
from optdeds._types import Array, Floats, Ints

ORIGIN = 0
"""The event that stands for time 0. Nothing depends on its derivative."""
PARENT, CAUSE, STAGE, DRAW = range(4)
"""The columns of `Block.events`: the event whose end let this service start; the one whose end let
the stage's next counted job depart, or ORIGIN; the stage; and the place on its tape."""

_BLOCK_EVENTS = 8192
_MOST_HELD = 2**24
_MOST_LOST = 1_000_000
_TOO_MANY_HELD = "More than 16 million jobs are in service at one station. Limit its servers."
_TOO_MANY_LOST = (
    "A million arrivals in a row were lost. Remove the arrivals: the line never starves."
)
_SIMULTANEOUS = 1e-9


class Block(NamedTuple):
    """The record of some rounds, for a backward sweep."""

    tapes: Floats
    """(stages, rounds): standard draws."""
    first_draws: Ints
    """(stages,): the number in its stream of each tape's first draw."""
    events: Array
    edges: Ints
    """(2, stages, 2): at the start and the end, the event and the multiple of its time that each
    total takes for the jobs that are then under way."""
    sums: Floats
    """(stages,): of the departure times of counted jobs."""


@inline
def _at(index: int) -> np.uint64:
    """An index that numba need not check for a negative sign."""
    return np.uint64(index)


@inline
def _latest(stages: Array, path: Path, stage: int) -> int:
    """Where a stage's latest departure stands in `times`."""
    return stages[stage].ring + ((path.queues[stage].departed - 1) & stages[stage].mask)


@inline
def _push(times: Floats, marks: Ints, heap: int, held: int, end: float, mark: int) -> None:
    place = held
    while place > 0 and times[_at(heap + (place - 1) // 2)] > end:
        above = _at(heap + (place - 1) // 2)
        times[_at(heap + place)], marks[_at(heap + place)] = times[above], marks[above]
        place = (place - 1) // 2
    times[_at(heap + place)], marks[_at(heap + place)] = end, mark


@inline
def _order(a: float, mark_a: int, b: float, mark_b: int) -> tuple[float, int, float, int]:
    """Two marked times in order, `a` first at a tie; with no branch, as none could be foreseen."""
    swap = (mark_a ^ mark_b) & -np.int64(b < a)
    return min(a, b), mark_a ^ swap, max(a, b), mark_b ^ swap


@inline
def _exchange(
    times: Floats, marks: Ints, heap: int, held: int, end: float, mark: int
) -> tuple[float, int]:
    """Add an end to a heap that is not empty, and take out the earliest."""
    place = _at(heap)
    earliest, its_mark, end, mark = _order(times[place], marks[place], end, mark)
    child = 1
    while child < held:
        if child + 1 < held:
            child += times[_at(heap + child + 1)] < times[_at(heap + child)]
        below = _at(heap + child)
        times[place], marks[place], end, mark = _order(times[below], marks[below], end, mark)
        place, child = below, 2 * child + 1
    times[place], marks[place] = end, mark
    return earliest, its_mark


@kernel
def _next_admitted(laws: Laws, law: int, job: Job, k: int, arrival: float, opens: float) -> float:
    """The first arrival once a place `opens`. One at that very moment gets it."""
    key, gaps = random_bits(stream_key(job.seed, law + 1), k), np.empty(4)
    if job.memoryless:
        arrival = opens
    gap = opens - arrival
    for lost in range(_MOST_LOST):
        if lost % len(gaps) == 0:
            fill_tape(laws, law, key, lost, gaps)
        gap -= gaps[lost % len(gaps)]
        if gap <= _SIMULTANEOUS * gaps[lost % len(gaps)]:
            return opens + max(-gap, 0.0)
    raise Stopped("budget", _TOO_MANY_LOST)


@kernel
def _run_rounds(
    stages: Array,
    laws: Laws,
    job: Job,
    path: Path,
    block: Block,
    rounds: int,
    goal: int,
    offset: int,
    first_event: int,
) -> int:
    """Run until `goal` jobs have left, or a heap is full. Returns the number of events."""
    queues, times, marks = path
    tapes, first_draws, events, _, sums = block
    last, count, head = len(stages) - 1, 0, 0
    for _ in range(rounds):
        # Once a batch has all started, the first station that holds any jobs lets them out.
        while job.batch and queues[_at(head)].departed == goal:
            head += 1
        time, mark = -np.inf, np.int64(queues[0].departed >= job.skip)
        for i in range(head, last + 1):
            stage, queue, event = stages[_at(i)], queues[_at(i)], _at(count)
            k, held = queue.departed, queue.held
            count += 1
            events[event, STAGE] = i
            if i == head and head > 0:
                queue.held = held = held - 1
                time, mark = times[_at(queue.heap + held)], marks[_at(queue.heap + held)]
                marks[_at(queue.heap + held)] = UNUSED
                events[event, PARENT], events[event, DRAW] = ORIGIN, 0
            else:
                start, parent = time, mark
                if stage.servers != ENDLESS:
                    freed = _at(stage.ring + ((k + held - stage.servers) & stage.mask))
                    _, _, start, parent = _order(times[freed], marks[freed], time, mark)
                draw = k + held + offset - first_draws[_at(i)]
                time = start + (stage.shift + stage.scale * tapes[_at(i), _at(draw)])
                mark = 2 * (first_event + count - 1) + (mark & 1)
                events[event, PARENT], events[event, DRAW] = parent >> 1, draw
                if (
                    held < stage.servers - 1
                    and time > start
                    and (held == 0 or times[_at(queue.heap)] > start)
                ):
                    _push(times, marks, queue.heap, held, time, mark)
                    queue.held, events[event, CAUSE] = held + 1, ORIGIN
                    if queue.held == queue.room < stage.servers - 1:
                        return count
                    break
            if held > 0:
                time, mark = _exchange(times, marks, queue.heap, held, time, mark)
            counted = mark & 1
            if i < last and stages[_at(i + 1)].capacity != ENDLESS:
                ahead = stages[_at(i + 1)]
                freed = _at(ahead.ring + ((k - ahead.capacity) & ahead.mask))
                if i == 0 and job.losing and times[freed] - time > _SIMULTANEOUS * stage.scale:
                    time = _next_admitted(laws, stage.law, job, k + offset, time, times[freed])
                _, _, time, mark = _order(times[freed], marks[freed], time, mark)
                mark = (mark & ~1) | counted
            slot = _at(stage.ring + (k & stage.mask))
            times[slot], marks[slot], queue.departed = time, mark, k + 1
            sums[_at(i)] += time * counted
            events[event, CAUSE] = (mark >> 1) * counted
        if queues[_at(last)].departed == goal:
            break
    return count


@kernel
def _add_edge(stages: Array, path: Path, sign: int, totals: Floats, edge: Ints) -> None:
    """Count the jobs still held at each station up to its latest entry, and the line's clock."""
    for stage in range(len(stages)):
        queue, multiple = path.queues[stage], int(stage == 0)
        for place in range(queue.heap, queue.heap + queue.held):
            multiple += path.marks[place] & 1
        clock = _latest(stages, path, stage - 1 if stage > 0 else len(stages) - 1)
        totals[stage] += sign * multiple * path.times[clock]
        edge[stage, 0], edge[stage, 1] = path.marks[clock] >> 1, sign * multiple


@kernel
def advance(
    stages: Array,
    laws: Laws,
    job: Job,
    path: Path,
    block: Block,
    goal: int,
    offset: int,
    first_event: int,
    totals: Floats,
) -> int:
    """Run one block towards `goal` departures, and return the number of its events.

    Service `k` of a station takes draw `k + offset` of its stream.
    """
    queues, times, _ = path
    rounds = min(block.tapes.shape[1], goal - queues[-1].departed + len(times))
    for i in range(len(stages)):
        law, started = stages[i].law, queues[i].departed + queues[i].held
        block.first_draws[i], block.sums[i] = started + offset, 0.0
        if law != NO_LAW:
            tape = block.tapes[i, : min(rounds, goal - started) if job.batch else rounds]
            fill_standard(laws, law, stream_key(job.seed, law), started + offset, tape)
    _add_edge(stages, path, np.int64(-1), totals, block.edges[0])
    count = _run_rounds(stages, laws, job, path, block, rounds, goal, offset, first_event)
    _add_edge(stages, path, np.int64(1), totals, block.edges[1])
    for i in range(1, len(stages)):
        totals[i] += block.sums[i] - block.sums[i - 1]
    now = times[_latest(stages, path, len(stages) - 1)]
    for place in range(len(times)):  # Keep the clock near 0, where it is precise.
        times[place] -= now
    return count


@kernel
def new_block(path: Path, jobs: int) -> Block:
    """Small enough for the cache, yet long enough to pay for the work done between blocks."""
    stages, remembered = len(path.queues), len(path.times)
    rounds = max(_BLOCK_EVENTS // stages, 16 * remembered // stages, min(256, 2**20 // stages))
    rounds = min(rounds, jobs + remembered) | 8  # Strides of 2**n would collide in the cache.
    return Block(
        np.zeros((stages, rounds)),
        np.empty(stages, dtype=np.int64),
        np.empty((stages * rounds, 4), dtype=np.int32),
        np.empty((2, stages, 2), dtype=np.int64),
        np.empty(stages),
    )


@kernel
def with_room(stages: Array, path: Path) -> Path:
    """The path, with each heap that may overflow moved to a place twice as large."""
    queues, times, marks = path
    for i in range(len(stages)):
        queue = queues[i]
        if queue.held == queue.room < stages[i].servers - 1:
            if queue.room >= _MOST_HELD:
                raise Stopped("budget", _TOO_MANY_HELD)
            used, queue.room = len(times), min(2 * queue.room, stages[i].servers - 1)
            wider_times = np.zeros(used + queue.room)
            wider_marks = np.empty(used + queue.room, dtype=np.int64)
            for place in range(len(wider_marks)):
                wider_marks[place] = UNUSED
            for place in range(used):
                held = queue.heap <= place < queue.heap + queue.held
                moved = place + used - queue.heap if held else place
                wider_times[moved], wider_marks[moved] = times[place], marks[place]
            times, marks, queue.heap = wider_times, wider_marks, used
    return Path(queues, times, marks)


@kernel
def begin(stages: Array, job: Job, path: Path, replication: int) -> tuple[int, int]:
    """Start a batch afresh, or a stretch of a long run. Returns `goal` and `offset`."""
    if not job.batch:
        return path.queues[-1].departed + job.jobs, -path.queues[-1].departed
    for i in range(len(stages)):
        path.queues[i].departed = 0
        for place in range(stages[i].ring, stages[i].ring + stages[i].mask + 1):
            path.times[place], path.marks[place] = 0.0, 2 * ORIGIN
    return job.jobs, replication * job.jobs


@kernel
def simulate_line(stages: Array, laws: Laws, job: Job, path: Path) -> tuple[Path, Floats]:
    """The path at the end, and the totals over all replications."""
    block, totals = new_block(path, job.jobs), np.zeros(len(stages))
    for replication in range(job.replications):
        goal, offset = begin(stages, job, path, replication)
        while path.queues[-1].departed < goal:
            advance(stages, laws, job, path, block, goal, offset, np.int64(ORIGIN), totals)
            path = with_room(stages, path)
    return path, totals
