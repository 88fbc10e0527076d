"""The backward sweep.

An event's time is that of the event which started its service, plus the service time. Events thus
form a tree, and the derivative of a metric by a service time is the sum, over all the events that
descend from it, of the derivative by the event's own time. For a metric that averages f(state),
that is f before the event minus f after it.
"""

from typing import Any

import numpy as np

from optdeds.plugin import Array, Floats, Ints
from optdeds.plugin.kernels import lean_helper, lean_kernel
from optdeds.plugin.network import ENDLESS, Path, Plan, Step

# By kind of entry. The sweep multiplies by these, since a branch on the kind is a toss-up.
_STARTS = np.array([kind == Step.START for kind in Step], dtype=np.float64)
_ENDS = np.array([kind in (Step.PASS, Step.HOLD, Step.LOSE) for kind in Step], dtype=np.float64)
_MOVES = np.array([kind in (Step.PASS, Step.RELEASE) for kind in Step], dtype=np.uint32)

PRESENT = len(Step)
"""The column of `jumps` for f per customer present. The others are for each kind of entry."""


@lean_kernel
def weigh_state(plan: Plan, path: Path, values: Floats, weights: Floats, jumps: Floats) -> float:
    """Find the f whose integral moves as the weighted metrics do, times the stretch's length.

    Its jumps go to `jumps`, (places, kinds + 1), and its present value is returned. A time average
    A / T moves as (dA - (A / T) dT) / T, so f has each such metric's own value taken off.
    """
    outside = len(plan.nodes) - 1
    whole, found = weights[5 * outside :], values[5 * outside :]
    level, everywhere = whole[0] * (path.head[0].cost - found[0]), 0.0
    if len(whole) > 1:
        level -= whole[1] * found[1] + whole[2] * found[2]
        everywhere = whole[2] + (whole[3] / found[1] if found[1] else 0.0)
    for place in range(outside):
        weight, value = weights[5 * place :], values[5 * place :]
        servers, present = plan.nodes[place].servers, path.present[place]
        per_server = 1 / servers if servers < ENDLESS else 1.0
        staying = everywhere + weight[1] + (weight[2] / value[0] if value[0] else 0.0)
        working, waiting = weight[3] * per_server, weight[4] * per_server
        jump = jumps[place]
        jump[PRESENT] = staying
        jump[Step.START.value] = -working
        jump[Step.PASS.value] = working + staying
        jump[Step.HOLD.value] = working - waiting
        jump[Step.RELEASE.value] = waiting + staying
        blocked = path.stations[place].blocked
        level += staying * present + working * (min(present, servers) - blocked) + waiting * blocked
        for average in (0, 1, 3, 4):
            level -= weight[average] * value[average]
    for place in path.pending[: path.head[0].pending]:
        level += jumps[place, Step.START.value]
    return level


@lean_kernel
def sweep(
    history: Array,
    trace: Array,
    jumps: Floats,
    level: float,
    cost: float,
    cost_weight: float,
    by_slot: Floats,
    adjoints: Floats,
    sums: Floats,
) -> None:
    """Differentiate the integral of f over `trace`, at whose end f is `level`.

    `adjoints` gets the derivative by each entry's service time, for `history` and then `trace`.
    `sums`, (places, 2), gains the derivatives by a shift and by a relative stretch of each
    place's times.
    """
    by_slot[:] = 0.0
    carried = level
    for at in range(len(trace) - 1, -1, -1):
        entry = trace[np.uint64(at)]
        moves = _MOVES[entry.kind]
        jump = jumps[entry.station, entry.kind] - moves * jumps[entry.to * moves, PRESENT]
        jump += cost_weight * (entry.cost - cost)
        cost = entry.cost
        level += jump
        carried, adjoints[np.uint64(len(history) + at)] = _pass_back(
            entry, carried + jump, by_slot, sums
        )
    carried -= level  # The integral's lower end moves too, with the last event of the history.
    for at in range(len(history) - 1, -1, -1):
        carried, adjoints[at] = _pass_back(history[at], carried, by_slot, sums)


@lean_helper
def _pass_back(entry: Any, carried: float, by_slot: Floats, sums: Floats) -> tuple[float, float]:
    """An end leaves what is `carried` in its slot; a start takes it on to the event before."""
    starts, ends = _STARTS[entry.kind], _ENDS[entry.kind]
    adjoint = starts * by_slot[entry.slot]
    by_slot[entry.slot] = ends * carried
    sums[entry.station, 0] += adjoint
    sums[entry.station, 1] += adjoint * entry.time
    return (carried + adjoint) * (1.0 - ends), adjoint


_UNSEEN, _WANTED, _PASSED = range(3)


@lean_kernel
def prune(plan: Plan, path: Path, history: Array, trace: Array, marks: Ints, kept: Array) -> int:
    """Keep the ancestors of the services under way, back to the one that they all share.

    That is all that a later sweep can reach: a shift of every event changes no long-run metric, so
    the derivatives add up to 0 from there back. They fill `kept` from the place returned.
    """
    lines = 1 - path.head[0].pending  # The last event is one, and each service under way another.
    for place in range(len(plan.nodes)):
        lines += min(path.present[place], plan.nodes[place].servers) - path.stations[place].blocked
    marks[:] = _UNSEEN
    first, cause_wanted = len(kept), True
    for part in (trace, history):
        for at in range(len(part) - 1, -1, -1):
            if lines == 1 or first == 0:
                return first
            entry = part[at]
            if (marks[entry.slot] == _PASSED and not cause_wanted) or entry.kind == Step.RELEASE:
                continue
            if entry.kind == Step.START:
                keep = marks[entry.slot] != _PASSED
                lines -= keep and cause_wanted
                marks[entry.slot], cause_wanted = _PASSED, cause_wanted or keep
            else:
                keep = cause_wanted
                marks[entry.slot], cause_wanted = _WANTED if keep else _PASSED, False
            if keep:
                first -= 1
                kept[first] = entry
    return first
