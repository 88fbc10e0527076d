"""Joins estimators to goals by the chain rule: a design goes in, noisy gradients come out."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from optdeds._contract.directions import Directions
from optdeds._contract.estimator import Estimator, Request
from optdeds._contract.sampling import PathState
from optdeds._contract.seeds import derive_seed
from optdeds._formula.function import Jacobian
from optdeds._numerics.statistics import average, leave_one_out, pseudo_values
from optdeds._problem.formulation import Formulation
from optdeds._problem.goals import Goals
from optdeds._running.choice import Plan
from optdeds._running.requests import Neighbourhood, plain_request
from optdeds._running.runner import Draws, Order, Runner
from optdeds._types import Floats, Ints

Paths: TypeAlias = Sequence[Sequence[PathState]]
"""The states of the paths of each estimator."""


@dataclass(frozen=True)
class Observation:
    """One stretch of every path, at one design."""

    x: Floats
    metrics: Floats
    """(paths, metrics)"""
    derivatives: Floats
    """(paths, sums, variables): of the weighted sums of metrics that were requested."""
    paths: Paths
    """Where the paths ended."""

    @functools.cached_property
    def mean_metrics(self) -> Floats:
        return average(self.metrics)


@dataclass(frozen=True)
class Linearization:
    """The goals at a design, as replicates: their mean is the estimate, their spread its error."""

    values: Floats
    """(paths, goals)"""
    gradients: Floats
    """(paths, goals, variables)"""
    direct: Floats
    """(goals, variables): the part of the gradients that does not come through the metrics."""

    @functools.cached_property
    def mean_gradients(self) -> Floats:
        return average(self.gradients)


@dataclass(frozen=True)
class _Share:
    """An estimator, and the coordinates of the design that it differentiates by."""

    estimator: Estimator | None
    columns: Ints
    kinks: bool = False


class Oracle:
    def __init__(self, formulation: Formulation, goals: Goals, plan: Plan, runner: Runner) -> None:
        self.formulation, self.goals, self.runner = formulation, goals, runner
        self._shares = _shares(formulation, plan) if goals.metrics else []
        self.kinks = any(share.kinks for share in self._shares)
        """Whether the metrics themselves may have kinks."""
        # One sum for each goal is less work than one for each metric, but needs fixed weights.
        self._by_goal = goals.linear_in_metrics and goals.random.sum() < len(goals.metrics)
        self._whole_numbers = np.flatnonzero(formulation.domain.integer)

    def new_paths(self, count: int) -> Paths:
        return [[{}] * count for _ in self._shares]

    def orders(
        self, x: Floats, paths: Paths, seed: int, events: int, *, one_sided: bool = False
    ) -> list[Order]:
        """What each estimator is to run at a design, for `events` on each path."""
        domain = self.formulation.domain
        parameters, jacobian = domain.parameters.linearize(x)
        self._check_finite(x, jacobian)
        scale, weights = domain.scale(x), self._weights(x)
        # The span only decides where a long stretch is cut.
        span = domain.model.span(parameters) if events > 1 << 16 else 1
        orders = []
        for place, (share, states) in enumerate(zip(self._shares, paths, strict=True)):
            total = events * len(states)
            if share.estimator:
                columns = share.columns
                own = jacobian if len(columns) == len(x) else jacobian.restricted(columns)
                request = Request(
                    model=domain.model,
                    parameters=parameters,
                    metrics=self.goals.metrics,
                    events=total,
                    weights=weights,
                    directions=Directions(own, scale[columns], Neighbourhood(domain, x, columns)),
                    alternatives=np.zeros((0, len(parameters))),
                    one_sided=one_sided and share.kinks,
                )
            else:
                request = plain_request(domain.model, parameters, self.goals.metrics, total)
            orders.append(
                Order(share.estimator, request, states, derive_seed(seed, place), events, span)
            )
        return orders

    def observe(
        self, points: Sequence[Floats], paths: Paths, seeds: Sequence[int], events: int, count: int
    ) -> list[Observation]:
        """Continue `count` paths at each of several designs.

        If there are fewer, they fork. If there are none, they are new.
        """
        paths = paths or self.new_paths(1)
        some = [[states[path % len(states)] for path in range(count)] for states in paths]
        orders = [
            o for x, s in zip(points, seeds, strict=True) for o in self.orders(x, some, s, events)
        ]
        draws, each = self.runner.draw(orders) if orders else [], len(self._shares)
        return [
            self.assemble(x, draws[place * each : (place + 1) * each], count)
            for place, x in enumerate(points)
        ]

    def assemble(
        self, x: Floats, draws: Sequence[Draws], count: int, side: str = "derivatives"
    ) -> Observation:
        """Put the estimators' draws together. `side` may also be "left" or "right"."""
        sums = int(self.goals.random.sum()) if self._by_goal else len(self.goals.metrics)
        derivatives = np.zeros((count, sums, len(x)))
        for share, drawn in zip(self._shares, draws, strict=True):
            if share.estimator:
                derivatives[..., share.columns] = getattr(
                    drawn, side if share.kinks else "derivatives"
                )
        metrics = draws[0].values if draws else np.zeros((count, 0))
        return Observation(x, metrics, derivatives, [drawn.states for drawn in draws])

    def piece(self, seen: Observation, step: Floats | None = None) -> Floats:
        """The smooth piece of the goals that holds at the design, or is expected after a step."""
        x, metrics = seen.x, seen.mean_metrics
        if step is not None:
            # Where sums are by goal, no switch depends on a metric.
            x, metrics = (
                x + step,
                metrics + (0 if self._by_goal else average(seen.derivatives) @ step),
            )
        return self.goals.piece_at(x, metrics)

    def linearize(self, seen: Observation, piece: Floats | None = None) -> Linearization:
        piece = self.piece(seen) if piece is None else piece
        # Of linear goals, each path's own values are already the jackknife's replicates.
        linear, metrics, derivatives = self.goals.linear_in_metrics, seen.metrics, seen.derivatives
        if not linear:
            metrics, derivatives = leave_one_out(metrics), leave_one_out(derivatives)
        values, gradients, by_metric = self.goals.linearize(seen.x, metrics, piece)
        with np.errstate(all="ignore"):
            direct = average(gradients) if linear else gradients[0].copy()
            if self._by_goal:
                gradients[:, self.goals.random] += derivatives
            elif self.goals.metrics:
                gradients = gradients + by_metric @ derivatives
        if len(whole := self._whole_numbers):
            gradients[..., whole], direct[:, whole] = 0, 0
        for what, array in (("", values[..., None]), ("The derivative of ", gradients)):
            if not (finite := np.isfinite(array)).all():
                goal = self.goals.goals[finite.all(axis=(0, 2)).argmin()]
                raise self.formulation.undefined(goal, seen.x, what)
        if not linear:
            values, gradients = pseudo_values(values), pseudo_values(gradients)
        return Linearization(values, gradients, direct)

    def _weights(self, x: Floats) -> Floats:
        count = len(self.goals.metrics)
        if not self._by_goal:
            return np.eye(count)
        anywhere = np.ones(count)
        by_metric = self.goals.linearize(x, anywhere[None], self.goals.piece_at(x, anywhere))[2]
        return np.nan_to_num(by_metric[0, self.goals.random], posinf=0, neginf=0)

    def _check_finite(self, x: Floats, jacobian: Jacobian) -> None:
        formulation = self.formulation
        fine = np.isfinite(jacobian.values) | formulation.domain.integer[jacobian.columns]
        if not fine.all():
            label = formulation.labels()[jacobian.columns[fine.argmin()]]
            raise formulation.error(
                formulation.kind,
                f"A formula of the model has no derivative by {label}{formulation.where(x)}.",
                "Bound the variable with min and max, to keep it from that value.",
            )


def _shares(formulation: Formulation, plan: Plan) -> list[_Share]:
    """One share for each estimator, the best first: the values of the metrics are its."""
    shares = []
    best_first = sorted(plan.choices.values(), key=lambda choice: -choice.offer.rank)
    for estimator in dict.fromkeys(choice.estimator for choice in best_first):
        mine = {name: c for name, c in plan.choices.items() if c.estimator is estimator}
        columns = np.concatenate([v.entries for v in formulation.variables if v.name in mine])
        shares.append(_Share(estimator, columns, any(c.offer.kinks for c in mine.values())))
    return shares or [_Share(None, np.zeros(0, dtype=np.int64))]
