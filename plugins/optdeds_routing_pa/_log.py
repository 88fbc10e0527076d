"""An observed path, as the trace that the simulator would have left."""

from typing import NamedTuple

import numpy as np

from optdeds.plugin import Array, Floats, Ints, ObservedPath
from optdeds.plugin.kernels import lean_helper, lean_kernel
from optdeds.plugin.models import EXIT
from optdeds.plugin.network import ENDLESS, STEP, Design, Path, Plan, Run, Status, Step, weigh_row
from optdeds_routing_pa._generation import Record

_NONE = -1
_TALLY = np.dtype(
    [
        ("queue", "i8"),  # customers here or on their way, yet to start
        ("unseen", "i8"),  # services that began for a customer whom the log never brought
        ("first_held", "i8"),  # the rows of customers blocked by this station
        ("last_held", "i8"),
    ]
)


class Rows(NamedTuple):
    """The log. An arrival is a service of the outside, which lasts from the arrival before."""

    station: Ints
    target: Ints
    time: Floats
    u1: Floats
    """The uniform draws of equation 14."""
    order: Ints
    """2 * row for each start and 2 * row + 1 for each end, in the order in which they happened."""


def read_rows(log: ObservedPath, outside: int, seed: int) -> Rows:
    station, count = log.station.astype(np.int64), len(log.station)
    start, arrival = log.start.astype(np.float64), station == outside
    start[arrival] = np.append(start.min(), log.end[arrival])[:-1]
    time = log.end - start
    # At one instant, ends come before starts, except the start of a service that takes no time.
    clock, late = (
        np.column_stack((start, log.end)),
        np.column_stack((time > 0, np.zeros(count, bool))),
    )
    order = np.lexsort((late.ravel(), clock.ravel()))
    target = np.where(log.next == EXIT, outside, log.next).astype(np.int64)
    return Rows(station, target, time, np.random.default_rng(seed).random(count), order)


def trace_rows(design: Design, rows: Rows) -> tuple[Ints, Array]:
    """The number at each station when the log begins, and its trace. A slot is a row."""
    trace = np.zeros(len(rows.order), STEP)
    nobody = np.zeros(len(design.network.stations), np.int64)
    present = _with_all_customers(design, rows, _trace(design, rows, nobody, trace, routed=False))
    _trace(design, rows, present, trace, routed=True)
    return present, trace


def _trace(design: Design, rows: Rows, present: Ints, trace: Array, *, routed: bool) -> Ints:
    """Fill in `trace`, and return the customers that must have been there besides `present`."""
    run = Run(design, design.state_with(np.zeros_like(present)))
    run.path.present[:-1] = present
    tallies = np.zeros(len(present) + 1, _TALLY)
    tallies["queue"], tallies["first_held"] = [*present, ENDLESS], _NONE
    scratch = np.empty(len(rows.station), np.int64)
    run.attend(_walk(design.plan, run.path, rows, tallies, scratch, trace, routed))
    return tallies["unseen"][:-1]


def _with_all_customers(design: Design, rows: Rows, present: Ints) -> Ints:
    """Those of a closed network whom the log never needs waited at its busiest stations."""
    if design.network.customers is None:
        return present
    customers, nodes = round(design.plan.parameters[design.network.customers]), design.plan.nodes
    loads = np.bincount(rows.station, rows.time, len(nodes)) / nodes["servers"]
    for place in np.argsort(-loads[:-1]):
        room = max(nodes["capacity"][place] - present[place], 0)
        present[place] += np.clip(customers - present.sum(), -present[place], room)
    return present


@lean_kernel
def _walk(
    plan: Plan, path: Path, rows: Rows, tallies: Array, scratch: Ints, trace: Array, routed: bool
) -> Status:
    """Write the trace, keeping count of the state, which losses and some routes depend on.

    `scratch` holds a row's place in the trace while it is served, and then the row behind it.
    """
    outside = len(plan.nodes) - 1
    for at in range(len(trace)):
        row, entry = rows.order[at] >> 1, trace[at]
        place, target = rows.station[row], rows.target[row]
        entry.station, entry.slot = place, row
        if not rows.order[at] & 1:
            entry.kind, entry.time, scratch[row] = Step.START.value, rows.time[row], at
            if tallies[place].queue:
                tallies[place].queue -= 1
            else:
                tallies[place].unseen += 1
                path.present[place] += 1
            continue
        if routed and not _recover_u(plan, path, target, rows.u1[row], trace[scratch[row]]):
            return Status.INVALID
        entry.kind, entry.to = Step.PASS.value, target
        if target == place or path.present[target] < plan.nodes[target].capacity:
            _move(path.present, rows, tallies, scratch, row)
        elif place == outside:
            entry.kind = Step.LOSE.value
            continue
        else:
            entry.kind = Step.HOLD.value
            _hold(tallies[target], scratch, row)
        tallies[target].queue += 1
    return Status.DONE


@lean_helper
def _recover_u(plan: Plan, path: Path, target: int, u1: float, start: Record) -> bool:
    """Equation 14: give a service a draw from the interval of the route that it took."""
    node, chances = plan.nodes[start.station], plan.chances
    if node.routes_by_state:
        chances = path.chances
        if not weigh_row(plan, path, start.station, chances):
            return False
    lower = 0.0
    for link in range(node.first_link, node.stop_link):
        if plan.links[link].target == target:
            start.u = lower + chances[link] * u1
            start.to = len(plan.links) - 1 if node.routes_by_state else link
            return True
        lower += chances[link]
    raise ValueError("The log has a move for which the model has no route.")


@lean_helper
def _hold(full: Record, behind: Ints, row: int) -> None:
    behind[row] = _NONE
    if full.first_held == _NONE:
        full.first_held = row
    else:
        behind[full.last_held] = row
    full.last_held = row


@lean_helper
def _move(present: Ints, rows: Rows, tallies: Array, behind: Ints, row: int) -> None:
    """Move the customer of a row, and then those whom that unblocks."""
    while row != _NONE and rows.station[row] != rows.target[row]:
        freed = rows.station[row]
        present[freed] -= 1
        present[rows.target[row]] += 1
        row = tallies[freed].first_held
        if row != _NONE:
            tallies[freed].first_held = behind[row]
