"""All that the paths at one design share, when they are walked with no table."""

import math

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._markov.excursions import Excursions
from optdeds._markov.guess import Fit, Guess, pilot_notes
from optdeds._markov.pilot import run_pilot
from optdeds._markov.quadratic import Quadratic, count_features
from optdeds._markov.rewards import Rewards
from optdeds._markov.walk import Walker
from optdeds._simulation.markov.form import Form

_PLAIN_NOTES = 256
_SAFETY_WINDOWS = 50
_NOTES_PER_RELAXATION, _LONGEST_STRETCH = 64, 2.5
"""With more notes than this, the slow swings make most of the variance, so the gap is stretched."""


class Design:
    def __init__(self, request: Request, form: Form, gap: int, fit: Fit | None) -> None:
        self.parameters = parameters = form.extend(request.parameters)
        self.moving = np.unique(request.directions.entries[0]).astype(np.int64)
        self.weights = request.weights if len(request.directions) else request.weights[:0]
        """Those of the sums to differentiate."""
        moving = set(self.moving.tolist())
        self.walker, self.rewards = Walker(form, parameters), Rewards(form, parameters, moving)
        variables, products = count_features(form) if fit else (0, 0)
        self._curved = products > 0
        notes = pilot_notes(variables, products, request.events) if variables else _PLAIN_NOTES
        self.pilot = pilot = run_pilot(
            request, form, self.walker, self.rewards, notes, thorough=self._curved
        )
        self.excursions = Excursions(request, form, pilot)
        stretch = math.sqrt(pilot.relaxation / gap / _NOTES_PER_RELAXATION)
        self.gap = gap = round(gap * min(max(stretch, 1), _LONGEST_STRETCH))
        """The events between notes."""
        # The trace is regenerative or truncated. Doing both would be biased.
        home = pilot.home if gap < 2 * pilot.relaxation * pilot.at_home else pilot.home[:0]
        self.walker.keep_scores(moving, ~self.excursions.clocks, home)
        self.guess = self.slopes = None
        if fit and variables:
            self.guess = Guess(form, Quadratic(form, self.walker.jumps, pilot.states), pilot, fit)
        if self.guess and self._curved:
            by_reward = form.reward_weights(self.weights, pilot.chances @ pilot.rewards)
            apart = self.excursions.transitions
            self.slopes = self.guess.slopes(by_reward, parameters, self.moving, apart)

    def window(self, age: int, ahead: int) -> int:
        """The bias falls exponentially with the window, and the variance grows with it."""
        relaxation = self.pilot.relaxation
        window = int(relaxation * math.log(math.e + age / relaxation))
        if len(self.walker.home):
            return _SAFETY_WINDOWS * window
        if not self._curved:
            return window
        # A quadratic takes the slowest swings out of the residual. But its error is common to all
        # the paths, so the window must suit the precision that they have by the stretch's end.
        return math.ceil(self.pilot.slowest / 2 * math.log(math.e + (age + ahead) / relaxation))
