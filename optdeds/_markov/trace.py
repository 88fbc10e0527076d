"""Long-run derivatives by an eligibility trace, in memory that does not grow with the states.

For any function h of the state, the residual r = f + A h has the same mean J as f, at every
design. So ∂J is the mean of ∂r = (∂A) h + ∂f, plus the mean of (r - J) times the trace: the score
of the path's recent past. With h = 0 that is the likelihood-ratio method. The nearer h is to the
potential, the less is left to the trace, which is the noisy part.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._contract.sampling import PathState, Sample
from optdeds._contract.seeds import derive_seed
from optdeds._markov.graph import pull
from optdeds._markov.scores import Walker, new_walker, walk
from optdeds._simulation.markov.checks import check_progress, explain
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.tables import NONE
from optdeds._simulation.markov.terms import evaluate_states
from optdeds._types import Array, Floats, Ints

CONTROL = 0.95
"""The share of A h that is added to the values. All of it could leave only the error from states
too rare to have been seen, which the spread between paths cannot show."""

_BLOCK_NUMBERS = 1 << 18
_FEWEST_NOTES = 32
_SAFETY_WINDOWS = 50
_PILOT_SPANS = (60, 400)
"""A pilot's length in relaxation times, for a young path and for an old one."""
_PILOT_EVENTS = (1 << 11, 1 << 15)
"""A pilot's least length, and the most for a young path."""


class Guide(Protocol):
    """Supplies h, one for each reward."""

    @property
    def samples(self) -> int:
        """How many states it wants for a fit."""

    @property
    def cost(self) -> int:
        """Roughly the events that take as long as a fit."""

    def fit(self, states: Ints, rates: Floats, rewards: Floats) -> dict[str, Array]:
        """What defines h, from states spread over a path. Keys start with "guide"."""

    def gains(self, fitted: Mapping[str, Array], states: Ints) -> Floats:
        """(states, transitions, rewards): h after each transition, less h before."""


@dataclass
class _Path:
    """What a path carries from one stretch to the next, beside its state and traces."""

    age: int
    memory: int
    """The events behind `centre`."""
    centre: Floats
    """The rewards' means so far."""
    survey: dict[str, Array]
    """From the last pilot: its age, relaxation time and design, and the guide's fit."""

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

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        form, events = self._form, max(events, 1)
        walker, path = self._resume(state)
        gap = max(1, min(self._gap, events // _FEWEST_NOTES))
        totals = np.zeros(1 + len(form.rewards))
        gradients = np.zeros((len(self._request.weights), len(self._parameters)))
        done = spent = 0
        while done < events:
            while not path.survey or self._survey_is_due(path):
                spent += self._survey(walker, path, derive_seed(seed, "pilot", spent))
            states, traces, steps = self._walk(
                *self._trace(walker, path), derive_seed(seed, done), events - done, gap, self._notes
            )
            path.age, done = path.age + steps, done + steps
            self._add(path, states, traces, steps, walker.ages[2] / len(states), totals, gradients)
            check_progress(form, walker.state, self._parameters, path.age)
        following = {
            "state": walker.state,
            "counts": np.array([path.age, path.memory, *walker.ages[:2]]),
            "traces": np.array([walker.earlier, walker.recent[self._moving]]),
            "centre": path.centre,
            "design": self._design,
            **path.survey,
        }
        return following, Sample(
            values=form.metrics(totals[1:] / totals[0]),
            events=events + spent,
            derivatives=self._request.directions.project(gradients / totals[0]),
        )

    def _resume(self, state: PathState) -> tuple[Walker, _Path]:
        at = state.get("state", self._home)
        walker = new_walker(self._form, self._parameters, at, self._moving, self._home)
        if "traces" not in state:
            return walker, _Path(0, 0, np.zeros(len(self._form.rewards)), {})
        walker.earlier[:], walker.recent[self._moving] = state["traces"]
        age, memory, walker.ages[0], walker.ages[1] = state["counts"].tolist()
        # A mean from another design would be off centre, and multiply the trace's noise.
        memory *= np.array_equal(state["design"], self._design)
        survey = {k: v for k, v in state.items() if k.startswith(("guide", "pilot", "relaxation"))}
        return walker, _Path(age, memory, state["centre"], survey)

    def _trace(self, walker: Walker, path: _Path) -> tuple[Walker, int]:
        """The walker with its home, and its window: the trace is regenerative or truncated.

        Doing both would be biased, unless the window outlasts nearly every cycle.
        """
        relaxation, at_home = path.survey["relaxation"].tolist()
        # The bias falls exponentially with the window, and the variance grows with it.
        window = int(relaxation * math.log(math.e + path.age / relaxation))
        if self._gap < 2 * relaxation * at_home:
            return walker, _SAFETY_WINDOWS * window
        return walker._replace(home=self._home[:0]), window

    def _walk(
        self, walker: Walker, window: int, seed: int, steps: int, gap: int, most: int
    ) -> tuple[Ints, Floats, int]:
        rows = min(most, 2 * steps // gap + 2) + 1
        states = np.empty((rows, self._form.size), dtype=np.int64)
        traces = np.empty((rows, len(walker.moving)))
        walker.ages[2] = 0
        noted, steps = walk(self._form.tables, walker, seed, steps, gap, window, states, traces)
        if noted == NONE:
            explain(self._form, walker.state, self._parameters)
        return states[:noted], traces[:noted], steps

    def _evaluate(self, states: Ints) -> tuple[Floats, Floats]:
        """The rates and the rewards."""
        form, parameters = self._form, self._parameters
        columns = np.empty((len(states), form.columns))
        fault = evaluate_states(form.tables, states, parameters, form.registers(), columns)
        if fault != NONE:
            explain(form, states[fault], parameters)
        return columns[:, : len(form.transitions)], columns[:, len(form.transitions) :]

    def _add(
        self,
        path: _Path,
        states: Ints,
        traces: Floats,
        steps: int,
        reach: float,
        totals: Floats,
        gradients: Floats,
    ) -> None:
        """Add a block to the integrals over time: of 1, of the rewards, and of the derivatives.

        `reach` is the mean number of events in a trace. Unlike `@`, `einsum` starts no threads.
        """
        form, count = self._form, len(self._form.transitions)
        rates, residuals = self._evaluate(states)
        holds = 1 / rates.sum(axis=1)
        times = holds * (steps / len(states))
        time, plain = times.sum(), np.einsum("s,sr->r", times, residuals)
        gains = self._guide.gains(path.survey, states) if self._guide else None
        if gains is not None:
            residuals = residuals + np.einsum("se,ser->sr", rates, gains)
        controlled = np.einsum("s,sr->r", times, residuals)
        totals[0] += time
        totals[1:] += plain + CONTROL * (controlled - plain)
        centre, shrinkage = path.recentre(controlled / time, steps, reach)
        if not self._sums:
            return
        by_reward = form.reward_weights(self._request.weights, centre)
        costs = np.einsum("wr,sr->ws", by_reward, residuals - centre) * times
        gradients[:, self._moving] += np.einsum("ws,sp->wp", costs, traces) / shrinkage
        weights = np.empty((self._sums, len(states), form.columns))
        weights[:, :, :count] = -(costs * holds)[:, :, None]  # A faster state lasts less long.
        weights[:, :, count:] = by_reward[:, None, :] * times[:, None]
        if gains is not None:
            weights[:, :, :count] += np.einsum("ser,wr->wse", gains, by_reward) * times[:, None]
        gradients += pull(form, states, self._parameters, weights)

    def _survey(self, walker: Walker, path: _Path, seed: int) -> int:
        """Run a pilot beside the path to learn its pace. Returns its events."""
        form, request = self._form, self._request
        span = request.model.span(request.parameters)
        steps = self._pilot_length(path, path.survey["relaxation"][0] if path.survey else span)
        pilot = new_walker(form, self._parameters, walker.state, self._moving[:0], self._home)
        notes = self._guide.samples if self._guide else 256
        gap = max(1, steps // notes)
        states, _, steps = self._walk(pilot, steps, seed, steps, gap, 3 * notes)
        # A diffusion forgets in twice its variance over its mean squared jump.
        jumps = np.maximum(pilot.squares[form.watched], 1) / steps
        slowest = 2 * (states[:, form.watched].var(axis=0) / jumps).max(initial=1)
        path.survey = {
            "relaxation": np.array([max(slowest, span), (states == self._home).all(axis=1).mean()]),
            "pilot": np.array([path.age, steps]),
            "pilot design": self._design,
        }
        if self._guide:
            path.survey |= self._guide.fit(states, *self._evaluate(states))
        if path.age == 0:
            walker.state[:] = walker.after[:] = pilot.state
        return steps

    def _pilot_length(self, path: _Path, relaxation: float) -> int:
        young, old = (relaxation * spans for spans in _PILOT_SPANS)
        least, most = _PILOT_EVENTS
        if not self._guide:
            young, old = young / 8, young
        return int(max(least, min(young, max(most, path.age)), min(old, path.age // 4)))

    def _survey_is_due(self, path: _Path) -> bool:
        """Whether a new pilot would be better, and the path has done enough to pay for it."""
        age, steps = path.survey["pilot"].tolist()
        since, then = path.age - age, path.survey["pilot design"]
        longer = self._pilot_length(path, path.survey["relaxation"][0]) > 1.5 * steps
        if since < steps + (self._guide.cost if self._guide else 0):
            return longer and path.age == 0
        moved = (np.abs(self._design - then) / (np.abs(then) + 1e-300)).max(initial=0)
        return bool(moved > 0.25 or (since >= age and (longer or moved > 0.02)))
