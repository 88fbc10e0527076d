"""How many events each stage and each measurement of curvature gets."""

import math
from dataclasses import dataclass

import numpy as np

from optdeds._errors import Stopped
from optdeds._optimize import verdicts
from optdeds._optimize.local import Accuracy
from optdeds._optimize.probing import probe_count
from optdeds._optimize.stage import LONG_MOVE, Stage
from optdeds._optimize.state import State
from optdeds._running.oracle import Oracle
from optdeds._types import Floats

_TRAVELLING_PATHS = 8
_CHEAP_BATCH = 16_000
_DEAR_STRETCH = 1_000_000
_FEWEST_STAGES = 30
_MOST_GROWTH = 4.0
_MOST_STAGES = 400


@dataclass(frozen=True)
class Settings:
    accuracy: Accuracy
    seed: int
    budget: int
    """The runner's count of events at which to stop."""
    paths: int
    """In a sample that is to prove a design."""
    batch: int | None
    step: float


class Effort:
    """The sizes that suit one stage. All are in nominal events, summed over the paths."""

    def __init__(self, oracle: Oracle, settings: Settings, state: State) -> None:
        domain = oracle.formulation.domain
        model, parameters = domain.model, domain.parameters(state.x)
        self.headroom = domain.headroom(parameters)
        self._runner, self._budget = oracle.runner, settings.budget
        self._calls = probe_count(len(state.x))
        span = model.span(parameters)
        # Spans on each path: to find the way, to probe, and to prove.
        spans = (8, 3, 30)
        if not model.long_run:
            # Of many variables, each matters in only a few replications.
            each = min(len(state.x) // 4, _DEAR_STRETCH // (span * model.event_cost), 128) or 1
            spans = (each, each // 16 or 1, 2 * each)
        # Below this, a stage costs more in Python than in simulation.
        cheap = min(_CHEAP_BATCH // model.event_cost, settings.budget // _FEWEST_STAGES)
        self._shortest_probe = max(spans[1] * span, cheap // 64)
        # A shorter sample may be biased, or miss rare events altogether and so look certain.
        rare = max(int(min(20 / settings.accuracy.relative, 1e6)) // model.event_cost, 64)
        self._least_proof = max(settings.paths * spans[2] * span, rare) if state.cost else 0
        # Nor should it be much less precise than the curvature that it is divided by.
        matched = self._shortest_probe * self._calls // 3 if state.curvature else 0
        least = settings.batch or max(_TRAVELLING_PATHS * spans[0] * span, cheap, matched)
        self.batch = self._affordable(state, max(state.batch, least))
        self._unforced = min(max(state.batch, cheap), self.batch)
        # Straight after a long step a proof is unlikely, and its many short paths would be dear.
        hurried = self.batch < 4 * cheap and _went_far(state, domain.scale(state.x))
        self.can_prove = self.batch >= self._least_proof and not hurried
        self.paths = settings.paths if self.can_prove and state.cost else _TRAVELLING_PATHS
        self.stretch = math.ceil(self.batch / self.paths)
        """The events on each path."""

    def left(self, cost: float) -> float:
        """What the budget still allows, where each nominal event costs `cost` events."""
        return (self._budget - self._runner.events) / cost if cost else math.inf

    def probe_stretch(self, cost: float) -> int | None:
        """The events for each call, so that all take half a stage. None if that is too dear."""
        events = max(self.batch // (2 * self._calls), self._shortest_probe)
        return events if events * self._calls <= self.left(cost) / 2 else None

    def next_batch(self, stage: Stage, *, noisy: bool, near: bool) -> int:
        """Batches lengthen as the gradient turns to noise, in even strides up to a proof."""
        if near and (noisy or stage.is_mostly_noise or stage.gap.bound <= stage.local.tolerance):
            needed = max(stage.growth_needed(), self._least_proof / self.batch)
            strides = math.ceil(math.log(min(needed, 1e12), _MOST_GROWTH))
            if stage.gap.bound <= stage.local.tolerance / 3 and not self.can_prove:
                return self._least_proof
            return math.ceil(self.batch * min(needed ** (1 / strides), _MOST_GROWTH))
        # A length that only this design's slow mixing called for is not passed on.
        return 2 * self.batch if noisy else math.ceil(1.15 * self._unforced)

    def _affordable(self, state: State, wanted: int) -> int:
        if state.stage >= _MOST_STAGES:
            raise Stopped("budget", verdicts.STALLED)
        room = self.left(state.cost) / (1 + len(state.outposts))
        if state.standing and room < min(wanted, state.standing.batch / 2):
            raise Stopped("budget", verdicts.OUT_OF_EVENTS)
        return int(max(min(wanted, room), 1))


def _went_far(state: State, scale: Floats) -> bool:
    return state.move is not None and bool((np.abs(state.move) >= LONG_MOVE * scale).any())
