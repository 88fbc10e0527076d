"""Decides whether any of several designs beats an incumbent, on common random numbers.

The sample grows round by round, and a rival drops out once it is surely no better than the
incumbent by more than the tolerance. "None is better" is wrong only if the one best rival drops
out by chance, so the confidence is divided among the rounds but not among the rivals.
"""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._numerics.statistics import (
    standard_error,
    student_quantile,
)
from optdeds._optimize import verdicts
from optdeds._optimize.effort import Settings
from optdeds._optimize.journal import Journal, Record
from optdeds._problem.options import Options
from optdeds._running.designs import Design, measure
from optdeds._running.oracle import Oracle
from optdeds._types import Floats

_CONFIDENCE_PER_ROUND = 0.99
_GROWTH = 3
_FIRST_ROUND = 30_000
_SPANS_PER_PATH = 30


@dataclass(frozen=True)
class Entrant:
    x: Floats
    slack: float = 0
    """How much better, relatively, it might be with its continuous variables tuned further."""
    feasible: bool | None = None
    """Whether it meets the limits. None if the race is to find out."""


class Fate(enum.Enum):
    RUNNING = enum.auto()
    OUT = enum.auto()
    BETTER = enum.auto()
    TOO_ROUGH = enum.auto()
    """Only finer tuning can tell."""


@dataclass(frozen=True)
class Outcome:
    winner: int | None
    """The place, among the rivals, of the best that surely beats the incumbent."""
    too_rough: list[int]
    feasible: bool
    """Of the incumbent."""
    metrics: Floats
    values: Floats
    """The incumbent's metrics and goals, path by path."""
    gap: float
    """How much better, relatively, a rival that dropped out may be."""
    methods: tuple[str, ...]


@dataclass(frozen=True)
class _Score:
    metrics: Floats
    values: Floats
    excess: Floats
    """(paths, limits), relative."""
    feasible: bool | None

    @property
    def violation(self) -> Floats:
        return self.excess[:, self.excess.mean(axis=0) > 0].sum(axis=1)


class Race:
    def __init__(
        self, oracle: Oracle, settings: Settings, options: Options, journal: Journal
    ) -> None:
        self._formulation, self._goals, self._runner = (
            oracle.formulation,
            oracle.goals,
            oracle.runner,
        )
        self._settings, self._journal = settings, journal
        self._options = replace(options, paths=settings.paths)
        self._quantile = student_quantile(_CONFIDENCE_PER_ROUND, settings.paths - 1)
        self._equality = self._goals.equality

    def run(self, key: str, incumbent: Entrant, rivals: Sequence[Entrant]) -> Outcome:
        entrants, model = [incumbent, *rivals], self._formulation.model
        span = max(model.span(self._formulation.domain.parameters(e.x)) for e in entrants)
        spans = _SPANS_PER_PATH if model.long_run else 4
        events = max(_FIRST_ROUND // model.event_cost, self._settings.paths * spans * span)
        running = list(range(len(entrants)))
        sums = np.zeros((len(entrants), self._settings.paths, len(self._goals.metrics)))
        spent, gap, too_rough = 0, 0.0, list[int]()
        while True:
            record = self._round(f"{key}/{spent}", [entrants[i].x for i in running], events)
            running = [running[place] for place in record["survivors"]]
            sums[running] += events * record["values"]
            spent, events = spent + events, events * _GROWTH
            own, *others = (self._score(entrants[i], sums[i] / spent) for i in running)
            if own.feasible is None:
                continue
            scores = dict(zip(running[1:], others, strict=True))
            fates = {i: self._judge(own, entrants[i], scores[i]) for i in scores}
            better = [i for i, (fate, _) in fates.items() if fate is Fate.BETTER]
            too_rough += [i - 1 for i, (fate, _) in fates.items() if fate is Fate.TOO_ROUGH]
            gap = max([gap, *(lead for fate, lead in fates.values() if fate is Fate.OUT)])
            running = [0, *(i for i, (fate, _) in fates.items() if fate is Fate.RUNNING)]
            if better or len(running) == 1:
                best = min(better, key=lambda i: _standing(scores[i]), default=None)
                winner, methods = None if best is None else best - 1, tuple(record["methods"])
                return Outcome(
                    winner, too_rough, own.feasible, own.metrics, own.values, gap, methods
                )

    def _round(self, key: str, points: Sequence[Floats], events: int) -> Record:
        if key not in self._journal.records:
            record = self._measure(points, derive_seed(self._settings.seed, key), events)
            self._journal.put(key, record, self._runner.events)
        return self._journal.records[key]

    def _measure(self, points: Sequence[Floats], seed: int, events: int) -> Record:
        """The metrics of the designs that can be simulated: a rival that deadlocks drops out."""
        formulation, metrics, runner = self._formulation, self._goals.metrics, self._runner
        places = list(range(len(points)))
        if not metrics:
            values = np.zeros((len(points), self._settings.paths, 0))
            return {"survivors": places, "values": values, "methods": []}
        if runner.events + 1.2 * events * len(points) > self._settings.budget:
            raise Stopped("budget", verdicts.OUT_OF_EVENTS)
        designs = [Design(formulation.model, formulation.domain.parameters(x)) for x in points]
        try:
            found = measure(runner, formulation, self._options, designs, metrics, seed, events)
        except Stopped:
            if len(points) == 1:
                raise
            alone = {0: self._measure(points[:1], seed, events)}
            for place in places[1:]:
                try:
                    alone[place] = self._measure(points[place : place + 1], seed, events)
                except Stopped as stop:
                    if stop.status == "budget":
                        raise
            values = np.concatenate([record["values"] for record in alone.values()])
            return {"survivors": list(alone), "values": values, "methods": alone[0]["methods"]}
        runner.check_time()
        return {"survivors": places, "values": found.values, "methods": list(found.methods)}

    def _score(self, entrant: Entrant, metrics: Floats) -> _Score:
        goals = self._goals
        values = self._formulation.replicates(goals, entrant.x, goals.metrics, metrics)
        sides = np.where(self._equality & (values.mean(axis=0) < 0), -1, 1)
        excess = (values * sides / goals.sizes(entrant.x, metrics.mean(axis=0)))[:, 1:]
        mean, doubt = excess.mean(axis=0), self._quantile * standard_error(excess)
        feasible = entrant.feasible
        if feasible is None and (mean + doubt <= self._settings.accuracy.relative).all():
            feasible = True
        elif feasible is None and (mean - doubt > 0).any():
            feasible = False
        return _Score(metrics, values, excess, feasible)

    def _judge(self, own: _Score, rival: Entrant, score: _Score) -> tuple[Fate, float]:
        """A rival's fate, and by how much, relatively, it may yet be the better one."""
        tolerance = self._settings.accuracy.relative
        if not own.feasible:
            change = score.violation - own.violation
            doubt = self._quantile * float(standard_error(change))
            if score.feasible or change.mean() + doubt < 0:
                return Fate.BETTER, 0
            hopeless = change.mean() - doubt >= -tolerance * own.violation.mean()
            return (Fate.OUT if hopeless else Fate.RUNNING), 0
        if score.feasible is False:
            return Fate.OUT, 0
        size = self._settings.accuracy.size_of(own.values[:, 0].mean()) or 1e-300
        gains = (own.values[:, 0] - score.values[:, 0]) / size
        gain, doubt = float(gains.mean()), float(self._quantile * standard_error(gains))
        # A roughly tuned design may owe some of its gain to a limit that it only roughly meets.
        unearned = rival.slack if len(self._equality) > 1 else 0
        if score.feasible and gain - doubt > unearned + 1e-12:
            return Fate.BETTER, 0
        if (lead := gain + doubt + rival.slack) <= tolerance:
            return Fate.OUT, lead
        rough = rival.slack > max(tolerance / 2, 2 * doubt)
        return (Fate.TOO_ROUGH if rough else Fate.RUNNING), lead


def _standing(score: _Score) -> tuple[bool, float]:
    feasible = bool(score.feasible)
    return not feasible, float((score.values[:, 0] if feasible else score.violation).mean())
