"""Derivatives by the parameters that a sweep's two sums do not cover. Each runs only if needed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optdeds.plugin import Array, Floats, Ints
from optdeds.plugin.kernels import (
    Laws,
    kernel,
    lean_helper,
    lean_kernel,
    pull_formula,
    pull_tape,
    run_formula,
)
from optdeds.plugin.network import Plan, Step, time_key

_signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]


@kernel
def pull_draws(
    laws: Laws,
    redrawn: Array,
    moving: Ints,
    entries: Array,
    adjoints: Floats,
    batches: Floats,
    gradient: Floats,
) -> None:
    """Add the derivatives through the times of the `redrawn` places, by drawing them again.

    Consecutive draws go together, a row of `batches` for each place; its last row is scratch.
    """
    firsts, sizes = redrawn * 0, redrawn * 0
    for at in range(len(entries)):
        entry, place = entries[at], _signed(entries[at].station)
        if entry.kind != Step.START or not redrawn[place]:
            continue
        if entry.draw != firsts[place] + sizes[place] or sizes[place] == batches.shape[1]:
            batch = batches[place, : sizes[place]]
            pull_tape(
                laws, place, time_key(place), firsts[place], batch, moving, batches[-1], gradient
            )
            firsts[place], sizes[place] = entry.draw, 0
        batches[place, sizes[place]] = adjoints[at]
        sizes[place] += 1
    for place in range(len(redrawn)):
        if sizes[place]:
            batch = batches[place, : sizes[place]]
            pull_tape(
                laws, place, time_key(place), firsts[place], batch, moving, batches[-1], gradient
            )


class Reading(NamedTuple):
    """A state in which to differentiate formulas, with the scratch space to do it."""

    present: Ints
    registers: Floats
    scratch: Floats


@lean_helper
def _value(plan: Plan, reading: Reading, start: int, stop: int) -> float:
    state, registers = reading.present, reading.registers
    return run_formula(plan.code, _signed(start), _signed(stop), state, plan.parameters, registers)


@lean_helper
def _pull(plan: Plan, reading: Reading, start: int, stop: int, by: float, into: Floats) -> None:
    pull_formula(
        plan.code, _signed(start), _signed(stop), by, reading.registers, reading.scratch, into
    )


@lean_helper
def _moves(entry: Any) -> bool:
    return bool(entry.kind == Step.PASS or entry.kind == Step.RELEASE)


@lean_kernel
def pull_rates(
    plan: Plan, reading: Reading, trace: Array, adjoints: Floats, sums: Floats, gradient: Floats
) -> None:
    """Take each service whose rate follows the state to last its work over its first rate."""
    for at in range(len(trace)):
        entry, node = trace[at], plan.nodes[trace[at].station]
        if _moves(entry):
            reading.present[entry.station] -= 1
            reading.present[entry.to] += 1
        elif entry.kind == Step.START and node.rate_stop:
            rate = _value(plan, reading, node.rate_start, node.rate_stop)
            if rate > 0:
                stretch = adjoints[at] * entry.time / rate
                sums[entry.station, 1] += stretch - adjoints[at] * entry.time
                _pull(plan, reading, node.rate_start, node.rate_stop, -stretch / rate, gradient)


class Bill(NamedTuple):
    """The derivative of the cost so far, at fixed event times."""

    since: Floats
    """When each station was last charged."""
    dwell: Floats
    """(places, numbers present): time yet to be charged, where a cost reads only its station."""
    gradient: Floats


@lean_kernel
def pull_costs(plan: Plan, reading: Reading, trace: Array, bill: Bill) -> None:
    """Charge each cost whenever a number that it reads is about to change."""
    for entry in trace:
        if _moves(entry):
            for changed in (entry.station, entry.to):
                node = plan.nodes[changed]
                for watcher in range(node.first_watcher, node.stop_watcher):
                    place = _signed(plan.watchers[watcher])
                    present, time = reading.present[place], entry.clock - bill.since[place]
                    bill.since[place] = entry.clock
                    if present < plan.nodes[place].remembered:
                        bill.dwell[place, present] += time
                    else:
                        _charge(plan, reading, place, time, bill)
            reading.present[entry.station] -= 1
            reading.present[entry.to] += 1


@lean_kernel
def close_bill(plan: Plan, reading: Reading, now: float, bill: Bill) -> None:
    """Charge what is left. This spoils the state."""
    for place in range(len(plan.nodes)):
        _charge(plan, reading, place, now - bill.since[place], bill)
    for place in range(len(plan.nodes)):
        for present in range(plan.nodes[place].remembered):
            reading.present[place] = present
            _charge(plan, reading, place, bill.dwell[place, present], bill)


@lean_helper
def _charge(plan: Plan, reading: Reading, place: int, time: float, bill: Bill) -> None:
    node = plan.nodes[place]
    if time > 0 and node.cost_stop and reading.present[place]:
        _value(plan, reading, node.cost_start, node.cost_stop)
        _pull(plan, reading, node.cost_start, node.cost_stop, time, bill.gradient)
