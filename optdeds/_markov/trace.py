"""Long-run derivatives by an eligibility trace, in memory that does not grow with the states.

For any function h of the state, the residual r = f + A h has the same mean J as f, at every
design. So ∂J is the mean of ∂r = (∂A) h + ∂f, plus the mean of (r - J) times the trace: the score
of the path's recent past. With h = 0 that is the likelihood-ratio method. The nearer h is to the
potential, the less is left to the trace, which is the noisy part. In the same way,
A (∂h) has mean 0 and cancels the slow swings of ∂r.
"""

from dataclasses import dataclass

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._contract.sampling import PathState, Sample
from optdeds._contract.seeds import derive_seed
from optdeds._markov.design import Design
from optdeds._markov.guess import Fit
from optdeds._markov.scores import Sums, add_leg
from optdeds._markov.walk import EARLIER, OPEN, REACH, Leg
from optdeds._simulation.markov.checks import check_progress
from optdeds._simulation.markov.form import Form
from optdeds._types import Floats, Ints

CONTROL = 0.95
"""The share of A h that is added to the values. All of it could leave only the error from states
too rare to have been seen, which the spread between paths cannot show."""

_FEWEST_NOTES = 32


@dataclass
class _Path:
    """What a path carries from one leg to the next."""

    state: Ints
    ages: Ints
    """As a walker keeps them."""
    windows: Floats
    """(2, parameters): the scores of the earlier and the open window."""
    age: int
    memory: int
    """The events behind `centre`."""
    centre: Floats
    """The rewards' means so far."""

    def recentre(self, means: Floats, steps: int, reach: float) -> tuple[Floats, float]:
        """Take in a leg's means. Returns the centre for that leg, and its shrinkage.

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
    """A leg's notes, each of which stands for its mean holding time."""

    time: float
    rewards: Floats
    plain: Floats
    """Their integrals over the time."""
    control: Floats
    """Those of A h."""
    levels: Floats
    drift: Floats
    """The features' y, and the integral of A φ."""


class TraceSampler:
    """A sampler for a form's long-run metrics. It notes one state in `gap`, or fewer.

    With a `fit`, h is a quadratic in the state variables; without, it is 0.
    """

    def __init__(self, request: Request, form: Form, gap: int, fit: Fit | None = None) -> None:
        self._request, self._form = request, form
        self._design = Design(request, form, gap, fit)
        self._point = request.parameters[self._design.moving]

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        form, request, design, events = self._form, self._request, self._design, max(events, 1)
        path, gap = self._resume(state, seed), max(1, min(design.gap, events // _FEWEST_NOTES))
        time, totals = 0.0, np.zeros(len(form.rewards))
        gradients = np.zeros((len(request.weights), len(design.parameters)))
        spent = events + round(design.pilot.events * events / max(request.events, events))
        window, checked, end = design.window(path.age, events), 2 * path.age, path.age + events
        for leg, steps in design.walker.legs(path.state, path.ages, seed, events, gap, window):
            path.age += steps
            notes = self._look(leg)
            time, totals = time + notes.time, totals + notes.plain + CONTROL * notes.control
            if len(design.weights):
                spent += self._differentiate(path, leg, notes, seed, steps, gradients)
            if path.age > checked or path.age == end:
                check_progress(form, path.state, design.parameters, path.age)
                checked = 2 * path.age
        following = {
            "state": path.state,
            "counts": np.array([path.age, path.memory, path.ages[OPEN], path.ages[EARLIER]]),
            "traces": path.windows[:, design.moving],
            "centre": path.centre,
            "design": self._point,
        }
        derivatives = request.directions.project(gradients / time)
        return following, Sample(
            values=form.metrics(totals / time), events=spent, derivatives=derivatives
        )

    def _resume(self, state: PathState, seed: int) -> _Path:
        design, starts = self._design, self._design.pilot.states
        at = state.get("state", starts[seed % len(starts)]).astype(np.int64)
        ages, windows = np.zeros(4, dtype=np.int64), np.zeros((2, len(design.parameters)))
        if "traces" not in state:
            return _Path(at, ages, windows, 0, 0, np.zeros(len(self._form.rewards)))
        windows[:, design.moving] = state["traces"]
        age, memory, ages[OPEN], ages[EARLIER] = state["counts"].tolist()
        # A mean from another design would be off centre, and multiply the trace's noise.
        memory *= state["design"].tolist() == self._point.tolist()
        return _Path(at, ages, windows, age, memory, state["centre"])

    def _look(self, leg: Leg) -> _Notes:
        design = self._design
        rewards = design.rewards.of(leg.states)
        levels = drift = control = np.zeros(1)
        if design.guess:
            levels, drift = design.guess.quadratic.drift(leg.states, leg.rates, leg.holds)
            control = design.guess.weights @ drift
        return _Notes(leg.holds.sum(), rewards, leg.holds @ rewards, control, levels, drift)

    def _differentiate(
        self, path: _Path, leg: Leg, notes: _Notes, seed: int, steps: int, totals: Floats
    ) -> int:
        """Add a leg to the derivatives' integrals over time. Returns the extra events made."""
        design, centre, shrinkage = self._design, path.centre, 1.0
        if len(leg.states):
            means = (notes.plain + notes.control) / notes.time
            centre, shrinkage = path.recentre(means, steps, path.ages[REACH] / len(leg.states))
        by_reward = self._form.reward_weights(design.weights, centre)
        if design.guess:
            weights = by_reward @ design.guess.weights
            gains = design.guess.quadratic.gains(weights, leg.states, notes.levels)
        else:
            gains = np.zeros((len(by_reward), *leg.rates.shape))
        if design.slopes is not None:
            totals[:, design.moving] += CONTROL * (notes.drift @ design.slopes)
        found, spent = design.excursions.weigh(
            leg.states, leg.rates, leg.holds, by_reward, derive_seed(seed, "sides", path.age), steps
        )
        excess = by_reward @ (notes.rewards - centre).T
        sums = Sums(excess, gains, design.excursions.transitions, found, shrinkage)
        path.windows = add_leg(self._form.tables.code, leg, sums, path.windows, totals)
        design.rewards.pull(leg.states, leg.holds, by_reward, totals)
        return spent
