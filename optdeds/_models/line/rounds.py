"""Any line, as a recursion in the order of starts and departures, with no calendar of events.

At a station with c servers, followed by one with K places,

    start[k]     = max(departure upstream[k], departure[k - c])
    end[k]       = start[k] + draw[k]
    departure[k] = max(the earliest end not yet used, departure downstream[k - K])

A *round* takes one job into a segment and carries one departure through each of its stages in
turn. An end is known to be the earliest once c are held, or once no later start can come before
it. Queues are never stored, so memory does not depend on their length.
"""

from typing import NamedTuple

import numpy as np

from optdeds._errors import Stopped
from optdeds._models.line.heaps import at, exchange, order, push
from optdeds._models.line.layout import ENDLESS, UNUSED, Job, Path
from optdeds._simulation.jit import inline, kernel
from optdeds._simulation.streams import random_bits, stream_key
from optdeds._simulation.tapes import Laws, fill_tape
from optdeds._types import Array, Floats, Ints

ORIGIN = 0
"""The event that stands for time 0. Nothing depends on its derivative."""
PARENT, CAUSE, STAGE, DRAW = range(4)
"""The columns of `Block.events`: the event whose end let this service start; the one whose end let
the stage's next job depart, or ORIGIN if that is not counted; the stage; the place on its tape."""

_MOST_LOST = 1_000_000
_TOO_MANY_LOST = "A million arrivals in a row were lost. Remove arrivals: the line never starves."
_SIMULTANEOUS = 1e-9


class Block(NamedTuple):
    """Some jobs on their way through the line, and the record of it for a backward sweep."""

    times: Floats
    marks: Ints
    """With `times`, the jobs that enter a segment. Those that leave it take their places."""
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


class Cursor(NamedTuple):
    """How far a block has come."""

    rounds: int
    departures: int
    """From the present segment."""
    events: int


@inline
def latest(stages: Array, path: Path, stage: int) -> int:
    """Where a stage's latest departure stands in `path.times`."""
    return stages[stage].ring + ((path.queues[stage].departed - 1) & stages[stage].mask)


@kernel
def run_alone(
    stages: Array, path: Path, block: Block, i: int, jobs: int, count: int, first_event: int
) -> None:
    """The rounds of one stage that is never blocked and holds c - 1 ends: Lindley's recursion."""
    queues, times, marks = path
    stage, queue, tape, events = stages[i], queues[i], block.tapes[i], block.events[count:]
    shift, scale, heap, held = stage.shift, stage.scale, queue.heap, queue.held
    time, mark = times[latest(stages, path, i)], marks[latest(stages, path, i)]
    total = 0.0
    for k in range(jobs):
        entry = block.marks[k]
        _, _, start, parent = order(time, mark, block.times[k], entry)
        time, mark = start + (shift + scale * tape[k]), 2 * (first_event + count + k) + (entry & 1)
        if held > 0:
            time, mark = exchange(times, marks, heap, held, time, mark)
        block.times[k], block.marks[k] = time, mark
        total += time * (mark & 1)
        events[k, PARENT], events[k, CAUSE] = parent >> 1, (mark >> 1) * (mark & 1)
        events[k, STAGE], events[k, DRAW] = i, k
    block.sums[i], queue.departed = total, queue.departed + jobs
    for place in range(stage.ring, stage.ring + stage.mask + 1):  # Only the latest matters now.
        times[place], marks[place] = time, mark


@kernel
def _next_admitted(laws: Laws, law: int, job: Job, k: int, arrival: float, opens: float) -> float:
    """The first arrival once a place `opens`. One at that very moment gets it."""
    key, gaps = random_bits(stream_key(job.seed, law + 1), k), np.empty(4)
    wait = 0.0 if job.memoryless else opens - arrival
    for lost in range(_MOST_LOST):
        if lost % len(gaps) == 0:
            fill_tape(laws, law, key, lost, gaps)
        wait -= gaps[lost % len(gaps)]
        if wait <= _SIMULTANEOUS * gaps[lost % len(gaps)]:
            return opens + max(-wait, 0.0)
    raise Stopped("budget", _TOO_MANY_LOST)


@kernel
def run_rounds(
    stages: Array,
    laws: Laws,
    job: Job,
    path: Path,
    block: Block,
    segment: tuple[int, int],
    jobs: int,
    rounds: int,
    offset: int,
    first_event: int,
    cursor: Cursor,
) -> tuple[Cursor, int]:
    """Run a segment up to round `rounds`. Those past its `jobs` only let out what it still holds.

    Stops early at a stage whose heap must grow, and returns that stage too; or else UNUSED.
    """
    queues, times, marks = path
    tapes, events, sums = block.tapes, block.events, block.sums
    (head, last), (_, departures, count) = segment, cursor
    for turn in range(cursor.rounds, rounds):
        draining = turn >= jobs
        while draining and head <= last and queues[at(head)].held == 0:
            head += 1
        if head > last:
            break
        time, mark = block.times[at(turn)], block.marks[at(turn)]
        for i in range(head, last + 1):
            stage, queue, event = stages[at(i)], queues[at(i)], at(count)
            k, held = queue.departed, queue.held
            count += 1
            events[event, STAGE] = i
            if draining and i == head:
                queue.held = held = held - 1
                time, mark = times[at(queue.heap + held)], marks[at(queue.heap + held)]
                marks[at(queue.heap + held)] = UNUSED
                events[event, PARENT], events[event, DRAW] = ORIGIN, 0
            else:
                start, parent = time, mark
                if stage.servers != ENDLESS:
                    freed = at(stage.ring + ((k + held - stage.servers) & stage.mask))
                    _, _, start, parent = order(times[freed], marks[freed], time, mark)
                draw = k + held + offset - block.first_draws[at(i)]
                time = start + (stage.shift + stage.scale * tapes[at(i), at(draw)])
                mark = 2 * (first_event + count - 1) + (mark & 1)
                events[event, PARENT], events[event, DRAW] = parent >> 1, draw
                if held < stage.servers - 1 and (
                    time > start and (held == 0 or times[at(queue.heap)] > start)
                ):
                    push(times, marks, queue.heap, held, time, mark)
                    queue.held, events[event, CAUSE] = held + 1, ORIGIN
                    if queue.held == queue.room < stage.servers - 1:
                        return Cursor(turn + 1, departures, count), i
                    break
            if held > 0:
                time, mark = exchange(times, marks, queue.heap, held, time, mark)
            counted = mark & 1
            if i < last:
                ahead = stages[at(i + 1)]
                freed = at(ahead.ring + ((k - ahead.capacity) & ahead.mask))
                if job.losing and i == 0 and times[freed] - time > _SIMULTANEOUS * stage.scale:
                    time = _next_admitted(laws, stage.law, job, k + offset, time, times[freed])
                _, _, time, mark = order(times[freed], marks[freed], time, mark)
                mark = (mark & ~1) | counted
            slot = at(stage.ring + (k & stage.mask))
            times[slot], marks[slot], queue.departed = time, mark, k + 1
            sums[at(i)] += time * counted
            events[event, CAUSE] = (mark >> 1) * counted
        else:
            block.times[at(departures)], block.marks[at(departures)] = time, mark
            departures += 1
    return Cursor(rounds, departures, count), UNUSED
