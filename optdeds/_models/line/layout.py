"""A line as its kernels see it. Stage 0 is the source of jobs, and stage `i` is station `i`.

The source is a single server that never starves. Its service is the time between arrivals; in a
line with no arrivals that is 0, and it is blocked until the first station has a free server.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optdeds._contract.sampling import PathState
from optdeds._models.line.model import Line
from optdeds._types import Array, Floats, Ints

ENDLESS = 2**60
UNUSED = -1
NO_LAW = -1
_FIRST_HEAP = 16

STAGE = np.dtype(
    [
        ("law", np.int64),
        ("shift", np.float64),
        ("scale", np.float64),
        ("servers", np.int64),  # ENDLESS if unlimited, and so is the capacity
        ("capacity", np.int64),
        ("ring", np.int64),  # where the latest departures begin in the path's `times`
        ("mask", np.int64),  # one less than their number, a power of 2
    ]
)
QUEUE = np.dtype(
    [
        ("departed", np.int64),
        ("held", np.int64),  # services that have started and are not yet known to be next out
        ("heap", np.int64),  # where their ends begin in the path's `times`
        ("room", np.int64),
    ]
)


class Path(NamedTuple):
    """All of the past that the future of a line depends on."""

    queues: Array
    """(stages,) of QUEUE."""
    times: Floats
    """The rings and heaps of all stages."""
    marks: Ints
    """For each time, twice the event whose end it is, plus 1 if its job is counted; or UNUSED."""


class Job(NamedTuple):
    """What one call of a kernel is to do."""

    seed: int
    jobs: int
    """How many are to leave the line, in each replication."""
    replications: int
    batch: bool
    skip: int
    losing: bool
    """Whether an arrival that finds the first station full is lost."""
    memoryless: bool
    """Whether the time between arrivals is."""


def lay_out(line: Line, parameters: Floats) -> tuple[Array, PathState]:
    """The stages, and the state of an empty line."""
    count = len(line.stations)
    most = math.inf if line.jobs is None else parameters[line.jobs]
    servers, capacities = np.ones(count + 1), np.full(count + 1, math.inf)
    servers[1:], capacities[1:] = line.servers(parameters), line.capacities(parameters)
    if line.arrivals is None:
        capacities[1] = servers[1]
    stages = np.zeros(count + 1, dtype=STAGE)
    stages["law"] = (count if line.arrivals else NO_LAW, *range(count))
    timed = stages["law"] != NO_LAW
    shifts, scales = parameters[line.shifts_and_scales[:, stages["law"]]] * timed
    stages["shift"], stages["scale"] = shifts, scales
    memory = np.ones(count + 1)
    for field, limits in (("servers", servers), ("capacity", capacities)):
        binding = limits < most
        stages[field] = np.where(binding, limits.round(), ENDLESS)
        memory = np.where(binding, np.maximum(memory, limits.round()), memory)
    stages["servers"][0] = 1
    rings = 2 ** np.ceil(np.log2(memory)).astype(np.int64)
    stages["ring"], stages["mask"] = np.cumsum(rings) - rings, rings - 1
    return stages, _empty(stages, int(rings.sum()))


def _empty(stages: Array, in_rings: int) -> PathState:
    queues = np.zeros(len(stages), dtype=QUEUE)
    rooms = np.minimum(stages["servers"] - 1, _FIRST_HEAP)
    queues["heap"], queues["room"] = in_rings + np.cumsum(rooms) - rooms, rooms
    marks = np.full(in_rings + rooms.sum(), UNUSED, dtype=np.int64)
    marks[:in_rings] = 0
    return {"queues": queues.view(np.int64), "times": np.zeros(len(marks)), "marks": marks}


def resume(state: PathState) -> Path:
    """A path that a kernel may change."""
    return Path(state["queues"].copy().view(QUEUE), state["times"].copy(), state["marks"].copy())


def suspend(path: Path) -> dict[str, Array]:
    return {"queues": path.queues.view(np.int64), "times": path.times, "marks": path.marks}


def join_states(label: str, states: Sequence[PathState]) -> dict[str, Array]:
    """Several paths as the state of one."""
    return {
        f"{label} {place}/{name}": array
        for place, state in enumerate(states)
        for name, array in state.items()
    }


def split_state(label: str, state: PathState, count: int) -> list[PathState]:
    """The paths that were joined under a label."""
    states: list[dict[str, Array]] = [{} for _ in range(count)]
    for key, array in state.items():
        if key.startswith(label):
            place, _, name = key.removeprefix(label).partition("/")
            states[int(place)][name] = array
    return list(states)
