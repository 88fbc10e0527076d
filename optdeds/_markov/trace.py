"""Long-run derivatives by an eligibility trace, in memory that does not grow with the states.

For any function h of the state, the residual r = f + A h has the same mean J as f, at every
design. So ∂J is the mean of ∂r = (∂A) h + ∂f, plus the mean of (r - J) times the trace: the score
of the path's recent past. With h = 0 that is the likelihood-ratio method. The nearer h is to the
potential, the less is left to the trace, which is the noisy part. In the same way,
A (∂h) has mean 0 and cancels the slow swings of ∂r.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._contract.sampling import PathState, Sample
from optdeds._contract.seeds import derive_seed
from optdeds._markov.excursions import Excursions
from optdeds._markov.graph import pull
from optdeds._markov.pilot import run_pilot
from optdeds._markov.scores import Walker, new_walker, rates_and_rewards, take_notes
from optdeds._simulation.markov.checks import check_progress
from optdeds._simulation.markov.form import Form
from optdeds._types import Floats, Ints

CONTROL = 0.95
"""The share of A h that is added to the values. All of it could leave only the error from states
too rare to have been seen, which the spread between paths cannot show."""

_BLOCK_NUMBERS = 1 << 18
_FIT_NUMBERS = 1 << 22
_FEWEST_NOTES = 32
_PLAIN_NOTES = 256
_SAFETY_WINDOWS = 50


class Guide(Protocol):
    """Supplies features φ of the state, of which each h is a weighted sum."""

    @property
    def samples(self) -> int:
        """The fewest states that it wants for a fit."""

    @property
    def cost(self) -> int:
        """Roughly the events that take as long as each state in a fit."""

    def fit(self, states: Ints, rates: Floats, chances: Floats) -> Callable[[Floats], Floats]:
        """Learn from states spread over a path. It is called once, before the other methods.

        The result takes rewards, (states, rewards), to the weights of h, (features, rewards).
        """

    def total_drift(self, states: Ints, flows: Floats) -> Floats:
        """(features,): the changes in φ by the states' transitions, weighted by `flows`."""

    def gains(self, weights: Floats, states: Ints) -> Floats:
        """(states, transitions, rewards): h after each transition, less h before."""


@dataclass
class _Path:
    """What a path carries from one stretch to the next, beside its state and traces."""

    age: int
    memory: int
    """The events behind `centre`."""
    centre: Floats
    """The rewards' means so far."""

    def recentre(self, means: Floats, steps: int, reach: float) -> tuple[Floats, float]:
        """Take in a block's means. Returns the centre for that block, and its shrinkage.

        A centre that has seen the events in the traces shrinks the covariance by their share.
        So the past alone is used, once it is long enough.
        """
        before, past = self.centre, min(self.memory, self.age // 2)
        self.memory = past + steps
        self.centre = before + (means - before) * (steps / self.memory)
        if past > max(4 * reach, steps / 8):
            return before, 1 - reach / past * min(reach / steps, 1)
        return self.centre, 1 - min(reach / self.memory, 0.5)


@dataclass(frozen=True)
class _Notes:
    """Some states of a path, each standing for the time until the next."""

    states: Ints
    rates: Floats
    holds: Floats
    times: Floats
    rewards: Floats
    residuals: Floats
    gains: Floats | None


class TraceSampler:
    """A sampler for a form's long-run metrics. It looks at about one state in `gap`."""

    def __init__(self, request: Request, form: Form, gap: int, guide: Guide | None = None) -> None:
        self._request, self._form, self._gap, self._guide = request, form, gap, guide
        self._parameters = form.extend(request.parameters)
        self._home = form.start(request.parameters)
        self._moving = np.unique(request.directions.entries[0]).astype(np.int64)
        self._design = request.parameters[self._moving]
        self._sums = len(request.weights) if len(request.directions) else 0
        widths = len(self._moving), form.size, form.columns * max(self._sums, len(form.rewards), 1)
        self._notes = min(max(_BLOCK_NUMBERS // max(widths), _FEWEST_NOTES), 1 << 13)
        notes = _PLAIN_NOTES
        if guide:
            affordable = min(request.events // (16 * guide.cost), 4 * guide.samples)
            notes = max(guide.samples, affordable)
        self._pilot = run_pilot(request, form, notes, thorough=guide is not None)
        self._excursions = Excursions(request, form, self._pilot)
        self._guess: Floats | None = None
        """The weights of h, (features, rewards)."""
        self._slopes: Floats | None = None
        """Those of ∂h, (features, sums, moving)."""
        if guide:
            self._learn(guide)

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        form, request, events = self._form, self._request, max(events, 1)
        walker, path = self._resume(state, seed)
        gap = max(1, min(self._gap, events // _FEWEST_NOTES))
        totals = np.zeros(1 + len(form.rewards))
        gradients = np.zeros((len(request.weights), len(self._parameters)))
        done, spent = 0, round(self._pilot.events * events / max(request.events, events))
        while done < events:
            key, window = derive_seed(seed, done), self._window(path.age, events - done)
            states, traces, steps = take_notes(
                form, walker, key, events - done, gap, window, self._notes
            )
            path.age, done = path.age + steps, done + steps
            notes = self._look(states, steps)
            plain = np.einsum("s,sr->r", notes.times, notes.rewards)
            controlled, time = np.einsum("s,sr->r", notes.times, notes.residuals), notes.times.sum()
            totals += np.append(time, plain + CONTROL * (controlled - plain))
            reach = walker.ages[2] / len(states)
            centre, shrinkage = path.recentre(controlled / time, steps, reach)
            if self._sums:
                spent += self._differentiate(
                    notes, traces / shrinkage, centre, key, steps, gradients
                )
            check_progress(form, walker.state, self._parameters, path.age)
        following = {
            "state": walker.state,
            "counts": np.array([path.age, path.memory, *walker.ages[:2]]),
            "traces": np.array([walker.earlier, walker.recent[self._moving]]),
            "centre": path.centre,
            "design": self._design,
        }
        return following, Sample(
            values=form.metrics(totals[1:] / totals[0]),
            events=events + spent,
            derivatives=request.directions.project(gradients / totals[0]),
        )

    def _learn(self, guide: Guide) -> None:
        """Fit h and ∂h to the pilot."""
        form, pilot = self._form, self._pilot
        solve = guide.fit(pilot.states, pilot.rates, pilot.chances)
        self._guess = solve(pilot.rewards)
        count = len(pilot.states)
        if 0 < self._sums * count * max(len(self._parameters), form.columns) <= _FIT_NUMBERS:
            means = np.einsum("s,sr->r", pilot.chances, pilot.rewards)
            by_reward = form.reward_weights(self._request.weights, means)
            weights = self._direct(count, guide.gains(self._guess, pilot.states), by_reward)
            changes = pull(form, pilot.states, self._parameters, weights, each=True)
            slopes = solve(np.hstack(list(changes[:, :, self._moving])))
            self._slopes = slopes.reshape(len(slopes), self._sums, len(self._moving))

    def _resume(self, state: PathState, seed: int) -> tuple[Walker, _Path]:
        pilot = self._pilot
        at = state.get("state", pilot.states[seed % len(pilot.states)])
        home = self._home if self._regenerates else self._home[:0]
        scored = ~self._excursions.clocks
        walker = new_walker(self._form, self._parameters, at, self._moving, home, scored)
        if "traces" not in state:
            return walker, _Path(0, 0, np.zeros(len(self._form.rewards)))
        walker.earlier[:], walker.recent[self._moving] = state["traces"]
        age, memory, walker.ages[0], walker.ages[1] = state["counts"].tolist()
        # A mean from another design would be off centre, and multiply the trace's noise.
        memory *= np.array_equal(state["design"], self._design)
        return walker, _Path(age, memory, state["centre"])

    @property
    def _regenerates(self) -> bool:
        """The trace is regenerative or truncated. Doing both would be biased."""
        return self._gap < 2 * self._pilot.relaxation * self._pilot.at_home

    def _window(self, age: int, ahead: int) -> int:
        """The bias falls exponentially with the window, and the variance grows with it."""
        relaxation = self._pilot.relaxation
        window = int(relaxation * math.log(math.e + age / relaxation))
        if self._regenerates:
            return _SAFETY_WINDOWS * window
        if not self._guide:
            return window
        # A fitted h takes the slowest swings out of the residual. But its error is common to all
        # the paths, so the window must suit the precision that they have by the stretch's end.
        return math.ceil(self._pilot.slowest / 2 * math.log(math.e + (age + ahead) / relaxation))

    def _look(self, states: Ints, steps: int) -> _Notes:
        """Evaluate the states noted in `steps`. Unlike `@`, `einsum` starts no threads."""
        rates, rewards = rates_and_rewards(self._form, states, self._parameters)
        holds, residuals, gains = 1 / np.einsum("se->s", rates), rewards, None
        if self._guide and self._guess is not None:
            gains = self._guide.gains(self._guess, states)
            residuals = rewards + np.einsum("se,ser->sr", rates, gains)
        return _Notes(
            states, rates, holds, holds * (steps / len(states)), rewards, residuals, gains
        )

    def _direct(self, states: int, gains: Floats | None, by_reward: Floats) -> Floats:
        """∂r, as weights on each state's ∂rates and ∂rewards, (sums, states, columns)."""
        count = len(self._form.transitions)
        weights = np.zeros((self._sums, states, self._form.columns))
        weights[:, :, count:] = by_reward[:, None, :]
        if gains is not None:
            weights[:, :, :count] = np.einsum("ser,wr->wse", gains, by_reward)
        weights[:, :, self._excursions.transitions] = 0
        return weights

    def _differentiate(
        self, notes: _Notes, traces: Floats, centre: Floats, seed: int, steps: int, totals: Floats
    ) -> int:
        """Add a block to the derivatives' integrals over time. Returns the extra events made."""
        form, times = self._form, notes.times
        by_reward = form.reward_weights(self._request.weights, centre)
        costs = np.einsum("wr,sr->ws", by_reward, notes.residuals - centre)
        totals[:, self._moving] += np.einsum("ws,sp->wp", costs * times, traces)
        if self._guide and self._slopes is not None:
            drift = self._guide.total_drift(notes.states, notes.rates * times[:, None])
            totals[:, self._moving] += CONTROL * np.einsum("f,fwp->wp", drift, self._slopes)
        weights = self._direct(len(times), notes.gains, by_reward)
        # A faster state lasts less long.
        weights[:, :, : len(form.transitions)] -= (costs * notes.holds)[:, :, None]
        weights *= times[:, None]
        spent = self._excursions.weigh(
            notes.states, notes.rates, times, by_reward, seed, steps, weights
        )
        totals += pull(form, notes.states, self._parameters, weights)
        return spent
