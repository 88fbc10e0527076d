"""Propagation: the perturbed path's tapes, written while following the nominal path.

The queue-length perturbation ΔC decides whether a nominal service is copied or skipped, and when
a fresh one is inserted. Each decision is made before the pair (time, u) is looked at, so whatever
ΔC says, the tapes are independent draws and the perturbed path has exactly its own law. The
nearer ΔC is to the truth, the sooner the two paths fall back in step.
"""

import numpy as np

from optdeds.plugin import Array
from optdeds.plugin.kernels import Laws, fill_tape, lean_helper, lean_kernel, stream_key, uniform
from optdeds.plugin.network import ENDLESS, Path, Plan, Status, Step, advance, pick_link, weigh_row
from optdeds_routing_pa._generation import Record, perturbed_link, redirect, unsigned
from optdeds_routing_pa._ledger import SKIPPED, Ledger, Rule

_NOWHERE = -1
_INSERTED = 1
"""The seed of the streams for inserted pairs. Those of the nominal path have seed 0."""


@lean_kernel
def follow(
    nominal: Plan,
    plan: Plan,
    laws: Laws,
    rule: Rule,
    path: Path,
    ledger: Ledger,
    trace: Array,
    least: int,
) -> Status:
    """Run the perturbed `path` a little behind a nominal `trace`, and for at least `least` steps.

    Where its tape runs out it waits for the nominal path, unless that would hold up a full tape.
    """
    head, progress = path.head[0], ledger.progress[0]
    while True:
        full = _write_tapes(nominal, plan, laws, rule, path, ledger, trace)
        goal = max(progress.due, least)
        while True:
            head.traced = 0
            status = advance(plan, path, ledger.echo, ENDLESS, goal)
            _settle(plan, rule, ledger, head.traced)
            place = unsigned(head.station)
            if status == Status.STARVED:
                pressed = head.steps < least or (
                    full != _NOWHERE and _is_full(path, unsigned(full))
                )
                if not (pressed or _has_extra(plan, ledger, place)):
                    break
                _insert(plan, laws, rule, path, ledger, place)
            elif status == Status.UNROUTED:
                if not _route(nominal, plan, path, ledger, place):
                    return Status.INVALID
            elif status == Status.DONE:
                break
            elif status != Status.TRACE_FULL:
                return status
        if progress.cursor == len(trace):
            return Status.DONE


@lean_helper
def _write_tapes(
    nominal: Plan, plan: Plan, laws: Laws, rule: Rule, path: Path, ledger: Ledger, trace: Array
) -> int:
    """Follow the trace until the perturbed path should run. Returns a full tape's place, if any."""
    progress = ledger.progress[0]
    while True:
        if not rule.lockstep:
            _copy_while_alike(rule, path, ledger, trace)
        if progress.cursor == len(trace):
            break
        entry = trace[np.uint64(progress.cursor)]
        place = entry.station
        progress.cursor += 1
        if entry.kind == Step.START:
            _copy_or_skip(nominal, plan, rule, path, ledger, entry)
            if _is_full(path, place):
                return int(place)
        elif entry.kind != Step.RELEASE:
            target = _end_service(plan, rule, ledger, entry)
            # Where only the perturbed path can tell who went where, it is heard first.
            extra = _has_extra(plan, ledger, place) | _has_extra(plan, ledger, target)
            if extra and not rule.unsure[place]:
                for changed in (place, target):
                    _serve_extras(plan, laws, rule, path, ledger, changed)
            if rule.lockstep:
                break
    return _NOWHERE


@lean_helper
def _copy_while_alike(rule: Rule, path: Path, ledger: Ledger, trace: Array) -> None:
    """Pass over the entries that leave ΔC as it is, which are most, in a loop kept small.

    No u is copied: only a row that follows the state reads it, and that is run in lockstep.
    """
    progress, tapes, length = ledger.progress[0], path.tapes, path.tapes.times.shape[1]
    cursor, due = progress.cursor, progress.due
    while cursor < len(trace):
        entry = trace[np.uint64(cursor)]
        place, here = entry.station, ledger.accounts[entry.station]
        if entry.kind == Step.START:
            station = path.stations[place]
            written = station.written
            if here.gap + here.queue <= 0 or entry.u >= rule.kept_below[entry.to]:
                break
            if written - station.read >= length - 1:
                break
            at = np.uint64(written & (length - 1))
            tapes.times[place, at], tapes.links[place, at] = entry.time, entry.to
            station.written = written + 1
            here.queue -= 1
            here.active += 1
        elif entry.kind != Step.RELEASE:
            if min(here.gap, 1 - here.queue) > 0 or ledger.detours[entry.slot]:
                break
            here.active -= 1
            ledger.accounts[entry.to].queue += 1
            due += 1
        cursor += 1
    progress.cursor, progress.due = cursor, due


@lean_helper
def _copy_or_skip(
    nominal: Plan, plan: Plan, rule: Rule, path: Path, ledger: Ledger, start: Record
) -> None:
    """A nominal service begins. It is copied if the perturbed station has someone to serve."""
    place, link, limit = unsigned(start.station), unsigned(start.to), rule.kept_below[start.to]
    here = ledger.accounts[place]
    if here.gap > min(-here.queue, -1) and not _is_full(path, place):
        if start.u >= limit:
            link = redirect(plan, place, link, start.u - limit, nominal.chances, plan.chances)
            ledger.detours[start.slot] = plan.links[link].target + 1
        _append(path, place, start.time, start.u, link)
    else:
        ledger.detours[start.slot] = SKIPPED
        here.gap += 1
    here.queue -= 1
    here.active += 1


@lean_helper
def _end_service(plan: Plan, rule: Rule, ledger: Ledger, end: Record) -> int:
    """A nominal service ends, and ΔC follows equation 12. Returns the place that gains."""
    outside, detour = _outside(plan), unsigned(ledger.detours[end.slot])
    reached = outside if end.kind == Step.LOSE else unsigned(end.to)
    ledger.accounts[end.station].active -= 1
    ledger.detours[end.slot] = 0
    ledger.accounts[reached].queue += 1
    ledger.accounts[reached].gap -= 1
    if detour == SKIPPED:
        return outside
    # Where the state decides, the best guess is that both customers fare alike.
    guess = unsigned(detour - 1) if detour else reached
    return _credit(plan, rule, ledger, unsigned(end.station), guess)


@lean_helper
def _outside(plan: Plan) -> int:
    return unsigned(len(plan.nodes) - 1)


@lean_helper
def _is_full(path: Path, place: int) -> bool:
    return bool(path.stations[place].written - path.stations[place].read == path.tapes.u.shape[1])


@lean_helper
def _append(path: Path, place: int, time: float, u: float, link: int) -> None:
    tapes, station = path.tapes, path.stations[place]
    at = np.uint64(station.written & (tapes.u.shape[1] - 1))
    tapes.times[place, at], tapes.u[place, at], tapes.links[place, at] = time, u, link
    station.written += 1


@lean_helper
def _has_extra(plan: Plan, ledger: Ledger, place: int) -> bool:
    """Whether ΔC > 0 at a station that has an idle server on the nominal path."""
    here = ledger.accounts[place]
    # A least value needs one branch, which is seldom taken; three tests would be toss-ups.
    return bool(min(here.gap, 1 - here.queue, plan.nodes[place].servers - here.active) > 0)


@lean_helper
def _serve_extras(
    plan: Plan, laws: Laws, rule: Rule, path: Path, ledger: Ledger, start: int
) -> None:
    """Move each extra customer at an idle station on, until it meets a busy one."""
    place = start
    while _has_extra(plan, ledger, place) and not _is_full(path, place):
        place = _insert(plan, laws, rule, path, ledger, place)
        if not _has_extra(plan, ledger, place):
            place = start


@lean_helper
def _insert(plan: Plan, laws: Laws, rule: Rule, path: Path, ledger: Ledger, place: int) -> int:
    """Append a fresh pair to a tape, and return the place to which its customer moves in ΔC."""
    progress = ledger.progress[0]
    at = path.stations[place].written & (path.tapes.u.shape[1] - 1)
    time, u = (
        path.tapes.times[place][at : at + 1],
        uniform(stream_key(_INSERTED, 0), progress.fresh),
    )
    fill_tape(laws, place, stream_key(_INSERTED, 1), progress.fresh, time)
    link = unsigned(len(plan.links) - 1)
    if not plan.nodes[place].routes_by_state:
        link = unsigned(pick_link(plan, place, plan.chances, u))
    _append(path, place, time[0], u, link)
    progress.fresh += 1
    ledger.accounts[place].gap -= 1
    # An undecided customer is put outside, until the perturbed path reports where it went.
    target = min(unsigned(plan.links[link].target), _outside(plan))
    return _credit(plan, rule, ledger, place, target)


@lean_helper
def _credit(plan: Plan, rule: Rule, ledger: Ledger, place: int, target: int) -> int:
    """Count a perturbed move to `target`. Returns the place whose ΔC took it."""
    here = ledger.accounts[place]
    ledger.progress[0].due += 1
    if rule.unsure[place]:
        here.guessed += 1
        if here.guessed <= here.settled:  # The real move is in ΔC already.
            return _outside(plan)
        ledger.guesses[place, here.guessed % ledger.guesses.shape[1]] = target
    ledger.accounts[target].gap += 1
    return target


@lean_helper
def _settle(plan: Plan, rule: Rule, ledger: Ledger, count: int) -> None:
    """Replace guesses in ΔC by the moves that the perturbed path has just made."""
    for entry in ledger.echo[:count]:
        if entry.kind == Step.START or entry.kind == Step.RELEASE or not rule.unsure[entry.station]:
            continue
        here = ledger.accounts[entry.station]
        here.settled += 1
        if here.settled <= here.guessed:
            guess = ledger.guesses[entry.station, here.settled % ledger.guesses.shape[1]]
            ledger.accounts[guess].gap -= 1
        if entry.kind != Step.LOSE:
            ledger.accounts[entry.to].gap += 1


@lean_helper
def _route(nominal: Plan, plan: Plan, path: Path, ledger: Ledger, place: int) -> bool:
    """Apply the generation rule in the perturbed path's own state. False if a row is invalid."""
    old, new = ledger.old_chances, path.chances
    if not (weigh_row(nominal, path, place, old) and weigh_row(plan, path, place, new)):
        return False
    server = path.slots[path.stations[place].heap]
    server.target = plan.links[perturbed_link(plan, place, server.u, old, new)].target
    return True
