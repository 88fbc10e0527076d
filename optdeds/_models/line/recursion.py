"""Takes blocks of jobs through a line, a segment at a time, and adds up its *totals*.

Total 0 is the time by which the last departure advanced. Total `i` is the time that counted jobs
spent at station `i`.
"""

import numpy as np

from optdeds._models.line.heaps import widen
from optdeds._models.line.layout import ENDLESS, NO_LAW, UNUSED, Job, Path
from optdeds._models.line.rounds import ORIGIN, Block, Cursor, latest, run_alone, run_rounds
from optdeds._simulation.jit import inline, kernel
from optdeds._simulation.streams import stream_key
from optdeds._simulation.tapes import Laws, fill_standard
from optdeds._types import Array, Floats

_BLOCK_EVENTS = 8192


@kernel
def _add_edge(stages: Array, path: Path, block: Block, sign: float, totals: Floats) -> None:
    """Count the jobs still held at each station up to its latest entry, and the line's clock."""
    edge = block.edges[int(sign > 0)]
    for stage in range(len(stages)):
        queue, multiple = path.queues[stage], int(stage == 0)
        for place in range(queue.heap, queue.heap + queue.held):
            multiple += path.marks[place] & 1
        clock = latest(stages, path, stage - 1 if stage > 0 else len(stages) - 1)
        totals[stage] += sign * multiple * path.times[clock]
        edge[stage, 0], edge[stage, 1] = path.marks[clock] >> 1, sign * multiple


@inline
def _zero() -> int:
    """For a literal 0, numba would compile each kernel that is given it a second time."""
    return int(np.int64(0))


@inline
def _held(path: Path, head: int, last: int) -> int:
    held = 0
    for i in range(head, last + 1):
        held += path.queues[i].held
    return held


@kernel
def _release(job: Job, path: Path, block: Block, goal: int) -> int:
    """Put the next jobs before the source, and return how many."""
    released, departed = path.queues[0].departed, path.queues[-1].departed
    jobs = goal - (released if job.batch else departed)
    if not job.batch and departed == 0:  # The line is still filling: take ever more at a time.
        jobs += released
    jobs = min(jobs, len(block.times))
    for k in range(jobs):
        block.times[k], block.marks[k] = -np.inf, 2 * ORIGIN + (released + k >= job.skip)
    return jobs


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
) -> tuple[Path, int]:
    """Run one block towards `goal` departures. Returns the path, and the number of events.

    Service `k` of a station takes draw `k + offset` of its stream.
    """
    _add_edge(stages, path, block, -1.0, totals)
    queues, jobs = path.queues, _release(job, path, block, goal)
    count = head = zero = _zero()
    for last in range(len(stages)):
        if last + 1 < len(stages) and stages[last + 1].capacity != ENDLESS:
            continue
        rounds, all_in = jobs, queues[head].departed + queues[head].held + jobs == goal
        if job.batch and all_in:
            rounds = min(2 * jobs + _held(path, head, last), len(block.times))
        for i in range(head, last + 1):
            law, started = stages[i].law, queues[i].departed + queues[i].held
            block.first_draws[i], block.sums[i] = started + offset, 0.0
            if law != NO_LAW:
                tape = block.tapes[i, : min(rounds, goal - started) if job.batch else rounds]
                fill_standard(laws, law, stream_key(job.seed, law), started + offset, tape)
        cursor, segment = Cursor(zero, zero, count), (head, last)
        if head == last and queues[head].held == stages[head].servers - 1:
            run_alone(stages, path, block, last, jobs, cursor.events, first_event)
            cursor = Cursor(jobs, jobs, count + jobs)
        while cursor.rounds < rounds and (cursor.rounds < jobs or _held(path, head, last) > 0):
            cursor, full = run_rounds(
                stages, laws, job, path, block, segment, jobs, rounds, offset, first_event, cursor
            )
            if full != UNUSED:
                path = widen(path, full, stages[full].servers - 1)
        jobs, count, head = cursor.departures, cursor.events, last + 1
    _add_edge(stages, path, block, 1.0, totals)
    for i in range(1, len(stages)):
        totals[i] += block.sums[i] - block.sums[i - 1]
    now = path.times[latest(stages, path, len(stages) - 1)]
    for place in range(len(path.times)):  # Keep the clock near 0, where it is precise.
        path.times[place] -= now
    return path, count


@kernel
def new_block(job: Job, path: Path) -> Block:
    """Small enough for the cache, yet long enough to pay for the work done between blocks."""
    stages, remembered = len(path.queues), len(path.times)
    rounds = max(_BLOCK_EVENTS // stages, 16 * remembered // stages, min(1024, 2**19 // stages), 64)
    if job.batch or path.queues[-1].departed > 0:
        rounds = min(rounds, job.jobs * (1 + job.batch))
    rounds |= 8  # Strides of 2**n would collide in the cache.
    # One allocation, which malloc keeps between calls. Several would be paged in anew each time.
    size = stages * rounds
    memory = np.empty(3 * size)
    for place in range(size):
        memory[place] = 0.0
    return Block(
        np.empty(rounds),
        np.empty(rounds, dtype=np.int64),
        memory[:size].reshape(stages, rounds),
        np.empty(stages, dtype=np.int64),
        memory[size:].view(np.int32).reshape(size, 4),
        np.empty((2, stages, 2), dtype=np.int64),
        np.empty(stages),
    )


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
    block, totals = new_block(job, path), np.zeros(len(stages))
    for replication in range(job.replications):
        goal, offset = begin(stages, job, path, replication)
        while path.queues[-1].departed < goal:
            path, _ = advance(stages, laws, job, path, block, goal, offset, _zero(), totals)
    return path, totals
