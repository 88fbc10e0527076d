"""A first walk at a design, from which all its paths learn how the model behaves there.

Its seed is fixed, so what is learned is a function of the request. The paths thus stay independent
of one another, and nearby designs learn nearly the same.
"""

from dataclasses import dataclass

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._contract.seeds import derive_seed
from optdeds._markov.scores import new_walker, rates_and_rewards, take_notes
from optdeds._simulation.markov.checks import check_progress
from optdeds._simulation.markov.form import Form
from optdeds._types import Floats, Ints

_SPANS = (60, 2000)
"""The least and the greatest length wanted, in relaxation times."""
_SHARE = 16
"""Between the two, it is one event for this many of the request's."""
_SHORTEST = 1 << 13
_ALWAYS_ALLOWED = 1 << 16


@dataclass(frozen=True)
class Pilot:
    states: Ints
    """Spread over its last leg."""
    rates: Floats
    rewards: Floats
    chances: Floats
    """Each state's share of the time."""
    slowest: float
    """The events in which the slowest single variable forgets its past."""
    relaxation: float
    """Those in which the path does: the same, or the model's span if that is more."""
    at_home: float
    """The share of events in the first state."""
    events: int


def run_pilot(request: Request, form: Form, notes: int, *, thorough: bool) -> Pilot:
    """Walk ever longer legs, until one outlasts many relaxation times, and note its states."""
    parameters, home = form.extend(request.parameters), form.start(request.parameters)
    walker = new_walker(form, parameters, home, home[:0], home[:0], scored=False)
    span = request.model.span(request.parameters)
    allowed = max(_ALWAYS_ALLOWED, request.events // 4)

    def wanted(relaxation: float) -> int:
        least, most = (relaxation * spans / (1 if thorough else 8) for spans in _SPANS)
        return int(min(max(_SHORTEST, least, min(request.events / _SHARE, most)), allowed))

    steps = wanted(span)
    events = take_notes(form, walker, 0, steps // 8, steps, steps, 2)[2]  # A warm-up.
    while True:
        walker.squares[:] = 0
        seed, gap = derive_seed(0, "pilot", events), max(1, steps // notes)
        states, _, made = take_notes(form, walker, seed, steps, gap, steps, 3 * notes)
        events += made
        check_progress(form, walker.state, parameters, events)
        # A diffusion forgets in twice its variance over its mean squared jump.
        jumps = np.maximum(walker.squares[form.watched], 1) / made
        levels = states[:, form.watched]
        slowest = 2 * (levels.var(axis=0) / jumps).max(initial=1)
        if thorough:
            slowest = max(slowest, _correlation_time(levels) * made / len(states))
        relaxation = max(slowest, span)
        if wanted(relaxation) <= 1.5 * steps:
            break
        steps = wanted(relaxation)
    rates, rewards = rates_and_rewards(form, states, parameters)
    holds, at_home = 1 / rates.sum(axis=1), (states == home).all(axis=1).mean()
    return Pilot(states, rates, rewards, holds / holds.sum(), slowest, relaxation, at_home, events)


def _correlation_time(levels: Ints) -> float:
    """The longest among the columns, in rows: autocorrelations summed both ways while positive."""
    count = len(levels)
    spectrum = np.fft.rfft(levels - levels.mean(axis=0), 2 << count.bit_length(), axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: count // 8 + 1]
    correlations = covariances / np.maximum(covariances[0], 1e-9)
    early = np.logical_and.accumulate(correlations > 0.05, axis=0)
    return float(2 * (correlations * early).sum(axis=0).max(initial=0) - 1)
