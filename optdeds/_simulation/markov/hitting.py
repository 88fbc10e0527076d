"""Times until a condition, and chances of meeting one in time, for many designs on one stream."""

import math
from typing import NamedTuple

import numpy as np

from optdeds._simulation.jit import lean_kernel
from optdeds._simulation.markov.compiling import ZERO
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.nodes import Nodes, follow, restore, save, tick
from optdeds._simulation.markov.stages import (
    MEAN,
    SIZE,
    TAIL,
    VARIANCE,
    add_stage,
    chance_within,
    clear,
)
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.streams import exponential, stream_key, uniform
from optdeds._types import Floats, Ints

FINISHED, FAULT, ENDLESS = 0, 1, 2


class Race(NamedTuple):
    """One replication of every design."""

    starts: Ints
    conditions: Ints
    """(metrics,): the column of each one's condition."""
    within: Floats
    """(designs, metrics): the time allowed; inf for a time until."""
    results: Floats
    """(designs, metrics): NaN while open."""
    stages: Floats
    """(designs, stages.SIZE): the time so far."""
    deadlines: Floats
    """(designs,): the least time allowed among the open metrics."""
    active: Ints
    """The designs with an open metric come first."""


def new_race(form: Form, designs: Floats, starts: Ints) -> Race:
    conditions, within = np.array(form.hitting, dtype=np.int64).T
    return Race(
        starts=np.column_stack([starts, np.arange(len(designs))]),
        conditions=conditions + len(form.transitions),
        within=np.ascontiguousarray(np.where(within == NONE, np.inf, designs[:, within])),
        results=np.empty((len(designs), len(conditions))),
        stages=np.empty((len(designs), SIZE)),
        deadlines=np.empty(len(designs)),
        active=np.empty(len(designs), dtype=np.int64),
    )


@lean_kernel
def run_races(
    tables: Tables,
    nodes: Nodes,
    race: Race,
    seed: int,
    events: int,
    limit: int,
    improved: bool,
    means: Floats,
) -> tuple[int, int, int]:
    """Average the replications that end within `events` transitions, or else the first alone.

    Those that fit are exchangeable given their number, so the average is unbiased; it would not
    be if the one that runs over were finished and counted. Returns FINISHED, or else FAULT or
    ENDLESS; the design to blame; and the transitions made.
    """
    made = replications = 0
    while replications == 0 or made < events:
        allowed = events - made if replications else limit * len(means)
        key = stream_key(seed, replications + 2)
        status, design, moves = _race(tables, nodes, race, key, allowed, limit, improved)
        made += moves
        if status == ENDLESS and replications:
            break
        if status != FINISHED:
            save(nodes)
            return status, design, made
        replications += 1
        for design in range(len(means)):
            for m in range(means.shape[1]):
                means[design, m] += (race.results[design, m] - means[design, m]) / replications
        if moves == 0:
            break
    return FINISHED, NONE, made


@lean_kernel
def _race(
    tables: Tables,
    nodes: Nodes,
    race: Race,
    key: np.uint64,
    allowed: int,
    limit: int,
    improved: bool,
) -> tuple[int, int, int]:
    at, columns, active = nodes.at, nodes.columns, race.active
    restore(tables, nodes, race.starts)
    count = ZERO
    for design in range(len(at)):
        clear(race.stages[design])
        for m in range(len(race.conditions)):
            race.results[design, m] = math.nan
        if _judge(nodes, race, design, improved):
            if not nodes.holds[at[design]] < math.inf:
                return FAULT, design, 0
            active[count] = design
            count += 1
    step = made = 0
    while count:
        if made >= allowed or step >= limit:
            return ENDLESS, active[0], made
        e, depth = tick(tables, nodes, active, count, uniform(key, step))
        unit = 1.0 if improved else exponential(~key, step)
        step += 1
        for place in range(count - 1, -1, -1):
            design = active[place]
            node, stages = np.uint64(at[design]), race.stages[design]
            if not depth < columns[node, np.uint64(e)]:
                continue
            made += 1
            if improved and race.deadlines[design] < math.inf:
                add_stage(stages, nodes.holds[node])
            else:
                stages[MEAN] += unit * nodes.holds[node]
            target = nodes.targets[node, np.uint64(e)]
            if target == NONE:
                target = follow(tables, nodes, at[design], e)
                if target == NONE:
                    return FAULT, design, made
            at[design] = target
            late = stages[MEAN] - race.deadlines[design]
            halted = not nodes.holds[np.uint64(target)] < math.inf
            news = halted or (late > 0 and late * late > TAIL**2 * stages[VARIANCE])
            for column in range(len(nodes.widths), columns.shape[1]):
                news |= columns[np.uint64(target), np.uint64(column)] != 0
            if news and not _judge(nodes, race, design, improved):
                count -= 1
                active[place] = active[count]
            elif halted:
                return FAULT, design, made
    return FINISHED, NONE, made


@lean_kernel
def _judge(nodes: Nodes, race: Race, design: int, improved: bool) -> bool:
    """Close the metrics that a design's state decides, and tell whether any is still open."""
    node, stages = nodes.at[design], race.stages[design]
    time, earliest = stages[MEAN], stages[MEAN] - TAIL * math.sqrt(stages[VARIANCE])
    undecided, deadline = False, math.inf
    for m in range(len(race.conditions)):
        within = race.within[design, m]
        if not math.isnan(race.results[design, m]):
            continue
        if abs(nodes.columns[node, race.conditions[m]]) > 0:
            if within == math.inf:
                race.results[design, m] = time
            else:
                race.results[design, m] = (
                    chance_within(stages, within) if improved else time <= within
                )
        elif within < math.inf and (earliest > within or nodes.holds[node] == math.inf):
            race.results[design, m] = 0.0
        else:
            undecided, deadline = True, min(deadline, within)
    race.deadlines[design] = deadline
    return undecided
