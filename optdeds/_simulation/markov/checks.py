"""Why a path cannot go on, in words. These run in Python, on one state, between stretches."""

import math
from typing import NoReturn

import numpy as np

from optdeds._errors import Stopped
from optdeds._formula.program import StateFormula, value_in
from optdeds._formula.syntax import brief
from optdeds._simulation.markov.form import Form, Term
from optdeds._simulation.markov.moves import LARGEST, fire
from optdeds._simulation.markov.tables import NONE
from optdeds._simulation.markov.terms import ROUNDING, count_of, evaluate_state
from optdeds._types import Floats, Ints

_DRIFT_AFTER = 5_000
_DRIFT_SIGMAS = 5
_FAR = 10**10


def explain(form: Form, state: Ints, parameters: Floats) -> NoReturn:
    """Raise the error for a state that a kernel could not leave. `parameters` are extended."""
    shown = form.describe(state)

    def value(formula: StateFormula | None) -> float:
        return 1.0 if formula is None else value_in(formula, form.code, state, parameters)

    def checked(term: Term, least: float, expected: str) -> float:
        record = {"factor": term.factor, "station": term.station}
        count = getattr(count_of, "py_func", count_of)
        result = count(form.tables.stations, record, state, parameters)
        parts = ((term.rate, least, expected), (term.chance, 0, "part of a row that adds up to 1"))
        for formula, low, wanted in parts if result else ():
            part = value(formula)
            if formula and not (math.isfinite(part) and part >= low - ROUNDING):
                raise formula.invalid(part, shown, wanted)
            result *= part
        return result

    rates = [checked(t.term, 0, "a finite number, 0 or more,") for t in form.transitions]
    for term in (term for reward in form.rewards for term in reward):
        checked(term, -math.inf, "a finite number")
    for transition, rate in zip(form.transitions, rates, strict=True):
        for variable, formula in transition.updates if rate > 0 else ():
            new = value(formula)
            if abs(new) > LARGEST:
                raise _drifts(form.names[variable], f"it has outgrown {LARGEST:.0e}")
            if math.isnan(new) or abs(new - round(new)) >= 1e-9:
                raise formula.invalid(new, shown, "a whole number")
    if not math.isfinite(sum(rates)):
        raise Stopped("unstable", f"The rates overflow when {shown}. Make them smaller.")
    raise stuck(form, state)


def stuck(form: Form, state: Ints) -> Stopped:
    """The error for a state from which some part of the model never moves again."""
    shown = form.describe(state)
    if form.stations:
        return Stopped(
            "deadlock",
            f"The network is deadlocked when {shown}: its stations block one another, or serve "
            "at a rate of 0. Raise a capacity or a rate, or have fewer customers.",
        )
    remedy = (
        "The condition is not met there, so the time until it is infinite. Use `reaches`, or"
        if form.hitting
        else "A long-run average needs a chain that keeps moving. Use `time_until`, or"
    )
    return Stopped(
        "deadlock",
        f"The chain stops when {shown}: no event leads on from there. "
        f"{remedy} add an event that leaves this state.",
    )


def never_reached(form: Form, condition: int, evidence: str) -> Stopped:
    """The error for a hitting metric whose condition may never be met."""
    formula = form.rewards[condition][0].rate
    assert formula is not None
    return Stopped(
        "budget",
        f"{formula.key}: the condition {brief(formula.text)} {evidence}. Check that it can be "
        "met. If it is only rare, give more events, use `reaches` with a time, or try the "
        "estimator 'exact'.",
    )


def suspects(form: Form, states: Ints, starts: Ints, ages: Ints) -> list[int]:
    """Of many paths, those for which `check_progress` could raise."""
    doubtful = np.abs(states - starts).max(axis=1) > _DRIFT_SIGMAS * np.sqrt(ages)
    if form.may_gridlock:
        doubtful |= np.count_nonzero(states[:, len(form.stations) : len(form.names)], axis=1) > 1
    return np.flatnonzero(doubtful).tolist()


def check_progress(form: Form, state: Ints, parameters: Floats, age: int) -> None:
    """Raise `Stopped` if a path, after `age` events, is deadlocked or has drifted away."""
    if form.may_gridlock and _gridlocked(form, state, parameters):
        raise stuck(form, state)
    if age < _DRIFT_AFTER or not len(form.watched):
        return
    away = (state - form.start(parameters))[form.watched]
    if np.abs(away).max() > _DRIFT_SIGMAS * math.sqrt(age):
        _check_drift(form, state, parameters, away, age)


def _gridlocked(form: Form, state: Ints, parameters: Floats) -> bool:
    """Whether some stations have all their servers blocked, and only by one another."""
    stations = form.tables.stations
    blocked = np.where(stations["blocked"] == NONE, 0, state[stations["blocked"]])
    servers = np.minimum(parameters[stations["servers"]], parameters[stations["capacity"]])
    held = set(np.flatnonzero(blocked >= servers).tolist())
    if len(held) < 2:
        return False
    pending = [place for place in range(len(stations)) if place not in held]
    while pending and held:
        station = stations[pending.pop()]
        waiting = 0 if station["waiting"] == NONE else state[station["waiting"]]
        if station["feeder"] == NONE:
            freed = held & set(state[station["order"] :][:waiting].tolist())
        else:
            freed = held & ({int(station["feeder"])} if waiting else set())
        held -= freed
        pending.extend(freed)
    return bool(held)


def _check_drift(form: Form, state: Ints, parameters: Floats, away: Ints, age: int) -> None:
    """A stable path stays within a few square roots of its age, in units of its jumps.

    One that is further out may still be on its way to a distant steady state. It is not, if the
    pull back is no stronger very much further out.
    """
    here = _jumps(form, state, parameters)
    if here is None:
        return
    rates, jumps = here
    outward = np.sign(away)
    far_out = np.abs(away) > _DRIFT_SIGMAS * math.sqrt(age) * np.abs(jumps).max(axis=0)
    far = state.copy()
    far[form.watched] += _FAR * outward * far_out
    there = _jumps(form, far, parameters)
    if there is None:
        return
    rising = ((jumps * outward > 0) & (rates > 0)[:, None]).any(axis=0)
    unchecked = outward * (there[0] @ there[1] - rates @ jumps) >= -1e-6 * rates.sum()
    for variable in form.watched[far_out & rising & unchecked]:
        raise _drifts(form.names[variable], f"it is {state[variable]:,} after {age:,} events")


def _jumps(form: Form, state: Ints, parameters: Floats) -> tuple[Floats, Floats] | None:
    """Each transition's rate, and its change to the watched variables; None if not valid."""
    registers, columns = form.registers(), np.empty(form.columns)
    if not evaluate_state(form.tables, state, parameters, registers, columns):
        return None
    rates = columns[: len(form.transitions)]
    jumps, changed = np.zeros((len(rates), len(form.watched))), np.empty_like(state)
    for transition in np.flatnonzero(rates).tolist():
        after = state.copy()
        if fire(form.tables, transition, state, parameters, registers, after, changed) == NONE:
            return None
        jumps[transition] = (after - state)[form.watched]
    return rates, jumps


def _drifts(name: str, evidence: str) -> Stopped:
    return Stopped(
        "unstable",
        f"{name} drifts away: {evidence}, and nothing draws it back. "
        "Change the rates so that it returns, or put a limit on it.",
    )
