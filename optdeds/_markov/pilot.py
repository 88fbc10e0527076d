"""A first walk at a design, from which all its paths learn how the model behaves there.

Its seed is fixed, so what is learned is a function of the request. The paths thus stay independent
of one another, and nearby designs learn nearly the same.
"""

from dataclasses import dataclass

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._contract.seeds import derive_seed
from optdeds._markov.rewards import Rewards
from optdeds._markov.walk import Walker
from optdeds._simulation.markov.checks import check_progress
from optdeds._simulation.markov.form import Form
from optdeds._types import Floats, Ints

_SPANS = (60, 2000)
"""The least and the greatest length wanted, in relaxation times."""
_SHARE = 16
"""Between the two, it is one event for this many of the request's."""
_GREATEST_SHARE = 4
"""To reach the least length it may take one for this many, once it has seen the need."""
_COLUMNS = 4
"""Transformed at a time, to keep the memory small."""
_SHORTEST = 1 << 13
_ALWAYS_ALLOWED = 1 << 16


@dataclass(frozen=True)
class Pilot:
    states: Ints
    """Spread over its last walk."""
    rates: Floats
    rewards: Floats
    chances: Floats
    """Each state's share of the time."""
    slowest: float
    """The events in which the slowest single variable forgets its past."""
    relaxation: float
    """Those in which the path does: the same, or the model's span if that is more."""
    home: Ints
    at_home: float
    """The first state, and the share of events in it."""
    events: int


def run_pilot(
    request: Request, form: Form, walker: Walker, rewards: Rewards, notes: int, *, thorough: bool
) -> Pilot:
    """Walk ever longer stretches, until one outlasts many relaxation times, and note its states."""
    parameters, home = form.extend(request.parameters), form.start(request.parameters)
    state = home.copy()
    span = request.model.span(request.parameters)

    def wanted(relaxation: float, share: int = _GREATEST_SHARE) -> int:
        allowed = max(_ALWAYS_ALLOWED, request.events // share)
        least, most = (relaxation * spans / (1 if thorough else 8) for spans in _SPANS)
        return int(min(max(_SHORTEST, least, min(request.events / _SHARE, most)), allowed))

    steps = wanted(span) if thorough else wanted(span, _SHARE)
    events = steps // 8
    _survey(walker, state, 0, events, events)  # A warm-up.
    while True:
        seed, gap = derive_seed(0, "pilot", events), max(1, steps // notes)
        states, rates, squares = _survey(walker, state, seed, steps, gap)
        events += steps
        check_progress(form, state, parameters, events)
        # A diffusion forgets in twice its variance over its mean squared jump.
        jumps = np.maximum(squares[form.watched], 1) / steps
        levels = states[:, form.watched]
        slowest = 2 * (levels.var(axis=0) / jumps).max(initial=1)
        if thorough:
            slowest = max(slowest, _correlation_time(levels) * steps / len(states))
        if wanted(slowest) <= 1.5 * steps:
            break
        steps = wanted(slowest)
    relaxation = max(slowest, span)
    holds, at_home = 1 / rates.sum(axis=1), (states == home).all(axis=1).mean()
    chances = holds / holds.sum()
    return Pilot(
        states, rates, rewards.of(states), chances, slowest, relaxation, home, at_home, events
    )


def _survey(
    walker: Walker, state: Ints, seed: int, steps: int, gap: int
) -> tuple[Ints, Floats, Floats]:
    """Advance `state`. Returns the states noted, their rates, and the sums of squared jumps."""
    room, count = 2 * steps // gap + 1, 0  # Rows that are never written take no memory.
    states = np.empty((room, len(state)), dtype=np.int64)
    rates, squares = np.empty((room, len(walker.clocks.bounds))), np.zeros(len(state))
    for leg, _ in walker.legs(state, np.zeros(4, dtype=np.int64), seed, steps, gap, steps):
        rows = slice(count, count + len(leg.states))
        states[rows], rates[rows], count = leg.states, leg.rates, rows.stop
        squares += leg.squares
    return states[:count], rates[:count], squares


def _correlation_time(levels: Ints) -> float:
    """The longest among the columns, in rows: autocorrelations summed both ways while positive."""
    lags = len(levels) // 8 + 1
    length, longest = 1 << (len(levels) + lags).bit_length(), 0.0
    for first in range(0, levels.shape[1], _COLUMNS):
        series = np.ascontiguousarray(levels[:, first : first + _COLUMNS].T, dtype=np.float64)
        spectrum = np.fft.rfft(series - series.mean(axis=1, keepdims=True), length)
        covariances = np.fft.irfft(spectrum.real**2 + spectrum.imag**2)[:, :lags]
        correlations = covariances / np.maximum(covariances[:, :1], 1e-9)
        early = np.logical_and.accumulate(correlations > 0.05, axis=1)
        longest = max(longest, (correlations * early).sum(axis=1).max())
    return 2 * longest - 1
