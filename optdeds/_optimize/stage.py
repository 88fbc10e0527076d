"""What one fresh sample says about a design: its gap, and where to go next."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from optdeds._numerics.statistics import average, standard_error
from optdeds._optimize.curvature import decompose, guessed_spectrum
from optdeds._optimize.gap import Gap, assess_gap
from optdeds._optimize.local import Local
from optdeds._optimize.probing import Curvature
from optdeds._optimize.step import PENALTY, Step, inner, plus_diagonal
from optdeds._types import Bools, Floats

SURE = 3.0
"""Standard errors beyond which a difference is taken to be real."""
_DOUBT = 1.5
"""Standard errors taken off a curvature before it is relied on."""
_CURVATURE_KEPT = 0.75
"""The share of what is then left that is relied on, since curvature varies from place to place."""
LONG_MOVE = 0.25
_GROWTHS = (1.1 ** np.arange(3, 200)).tolist()


@dataclass(frozen=True)
class Proposal:
    step: Step
    share: float
    """The step's length, as a share of the whole Newton step."""
    restless: bool
    """Whether some coordinate surely has a long way to go still."""
    travelling: bool
    """Whether such coordinates make up much of the step."""


class Stage:
    def __init__(self, local: Local, curvature: Curvature | None, prices: Floats | None) -> None:
        self.local, unit = local, local.units[0]
        # A step on a rough metric shows which limits hold, and what is left of the gradient.
        worth = np.ones(len(local.units)) if prices is None else np.abs(prices) * local.units / unit
        slopes = local.tangents[0].goals.gradients * local.scale / local.units[:, None]
        rough = worth @ (np.abs(average(slopes)) + SURE * standard_error(slopes))
        rough += 1e-6 * local.least_curvature + (curvature.diagonal / unit if curvature else 0)
        self.first = local.step(rough)
        self.residual = -rough * self.first.move
        """The projected gradient of the Lagrangian."""
        self.slopes = local.slopes(self.first)
        self.face = local.face(self.slopes)
        """Where the design can go: along whatever surely holds it."""
        free_slopes = self.face.along(self.slopes)
        errors = standard_error(free_slopes)
        self.significant: Bools = np.abs(self.residual) > SURE * errors + 1e-14
        """Which coordinates the gradient surely pushes."""
        if curvature:
            mean, error, holds = (
                curvature.mean / unit,
                curvature.error / unit,
                local.normals(self.first),
            )
            self._spectrum = decompose(mean, error, curvature.bias, *holds)
        else:
            self._spectrum = guessed_spectrum(self._opposed_slopes())
        turned = self._spectrum.axes is not None
        self._noise = standard_error(self._spectrum.along(free_slopes)) if turned else errors

    def _opposed_slopes(self) -> Floats:
        """How much of each slope is cancelled by another, as a price cancels a benefit.

        For powers of a variable, that is about the curvature, and it needs no probes.
        """
        local, goals = self.local, self.local.tangents[0].goals
        parts = np.abs(goals.direct) + np.abs(goals.mean_gradients - goals.direct)
        gross = np.abs(local.prices(self.first)) @ parts * local.scale / local.units[0]
        return np.maximum(gross - np.abs(self.residual), 0)

    def propose(
        self, radius: Floats, gain: float, averaging: float, last: Floats | None
    ) -> Proposal:
        """The Robbins–Monro step, after the `last` one.

        Its share of the Newton step is 1 while the gradient is mostly signal. As that turns to
        noise the share falls to `averaging`, which makes the design the weighted average of the
        Newton targets of all the stages since.
        """
        local, spectrum = self.local, self._spectrum
        # Where it is flat, noise alone must not move the design far.
        drift = np.minimum(0.15, 0.7 * np.maximum(self._noise, max(local.tolerance, 1e-12)) ** 0.25)
        floor = np.maximum(self._noise / drift, spectrum.errors / 2) + 1e-6 * local.least_curvature
        values = np.maximum(np.abs(spectrum.values), floor) / gain
        # Where no curvature shows, this damping gives steps of the radius. It fades at an optimum.
        shrinking = local.relative & (self.residual * local.x > 0)  # Halving matches doubling.
        damping = np.abs(self.residual) / np.where(shrinking, radius / (1 + radius), radius)
        if spectrum.free.any():  # What curvature there is in every direction does the same job.
            damping = np.maximum(
                damping - (values - spectrum.errors)[spectrum.free].min().clip(0), 0
            )
        metric = plus_diagonal(spectrum.metric(values), damping)
        step = local.step(metric, self.margins)
        moving = self.residual != 0 if spectrum.axes is None else spectrum.free
        felt = values + (damping if spectrum.axes is None else damping @ spectrum.axes**2)
        by_chance = (self._noise**2 / felt)[moving].sum()
        seen = float(inner(step.move, metric, step.move))
        share = max(1 - by_chance / seen, averaging) if seen > 0 else averaging
        if share < 0.9:
            step = local.step(metric / share, self.margins)
        onward = True if last is None else step.move * last > 0
        far = self.significant & onward & (np.abs(step.move) >= LONG_MOVE)
        gains = np.abs(self.residual * step.move)
        return Proposal(step, share, bool(far.any()), bool(gains[far].sum() > 0.2 * gains.sum()))

    def proves_design(self, proposal: Proposal) -> bool:
        local, bound = self.local, self.gap.bound
        # On a plateau the next step gains little, but those after it may gain much.
        settled = not proposal.restless or bound < 1e-3 * local.tolerance
        within = local.excess + self.gap.quantile * local.excess_error <= local.limit_tolerance
        return bound <= local.tolerance and settled and bool(within.all()) and self.way_down is None

    @functools.cached_property
    def sure_curvature(self) -> Floats:
        """As little curvature as there may really be."""
        least = _CURVATURE_KEPT * (self._spectrum.values - _DOUBT * self._spectrum.errors)
        return self._spectrum.metric(np.maximum(least, self.local.least_curvature))

    @functools.cached_property
    def gap(self) -> Gap:
        return assess_gap(self.local, self.sure_curvature)

    @property
    def relative_gap(self) -> float:
        bound, size = self.gap.bound * self.local.units[0], self.local.size
        return float(bound / size) if size else (math.inf if bound else 0.0)

    @property
    def is_mostly_noise(self) -> bool:
        return self.gap.step.bending < 4 * self.gap.noise

    def wants_better_curvature(self, proposal: Proposal) -> bool:
        """Whether doubt about the curvature is much of what holds back the proof, or the step."""
        spectrum, floor = self._spectrum, self.local.least_curvature
        pushes = self._noise**2 + spectrum.along(self.residual) ** 2 / 4
        pushes = pushes * spectrum.free if spectrum.free.any() else pushes
        worst, best = (
            (pushes / np.maximum(spectrum.values + side * _DOUBT * spectrum.errors, floor)).sum()
            for side in (-1, 1)
        )
        if worst < 1.7 * best or self.gap.bound <= self.local.tolerance / 2:
            return False
        gap = self.gap
        near = gap.step.bending < 8 * gap.noise or not gap.noise
        return near or proposal.step.gain < 0.03 * gap.step.gain

    @property
    def way_down(self) -> Floats | None:
        """A direction of negative curvature, if there surely is one: this is a saddle."""
        spectrum = self._spectrum
        highest = np.where(spectrum.free, spectrum.values + SURE * spectrum.errors, np.inf)
        if highest.min() > -4 * max(self.local.tolerance, self.local.least_curvature):
            return None
        direction = spectrum.direction(int(highest.argmin()))
        return -direction if direction @ self.residual > 0 else direction

    @property
    def is_surely_feasible(self) -> bool:
        """Whether there are limits on metrics, and the design surely meets them all."""
        local = self.local
        return len(local.excess) > 0 and bool((local.excess + SURE * local.excess_error < 0).all())

    def is_stuck_outside(self, step: Step) -> bool:
        """Whether the step surely leaves some limit unmet, however high its price."""
        if np.abs(step.weights).max() < PENALTY / 2:
            return False
        local = self.local
        return bool((step.unmet[1:] > local.limit_tolerance + SURE * local.excess_error).any())

    @functools.cached_property
    def margins(self) -> Floats:
        """How far inside each limit to aim, so that a noisy sample can show it to be met."""
        if len(self.local.units) == 1:
            return np.zeros(1)
        wanted = np.maximum(3.3 * self.local.excess_error - self.local.limit_tolerance, 0)
        return np.append(0, np.minimum(wanted, self._widest_margins))

    @functools.cached_property
    def _worth_of_limits(self) -> float:
        """What it costs, relatively, to tighten all the noisy limits by the same share."""
        local = self.local
        worth = np.abs(local.prices(self.first) * local.units / local.units[0])[1:]
        return float(worth[local.excess_error > 0].sum())

    @functools.cached_property
    def _widest_margins(self) -> Floats:
        """The middle of the range from breaking a limit to paying too much for meeting it."""
        local, worth = self.local, self._worth_of_limits
        middle = (0.9 * local.tolerance / worth - local.limit_tolerance) / 2 if worth else math.inf
        return np.where(local.equality[1:], 0, np.clip(middle, 0, 0.25))

    def growth_needed(self) -> float:
        """How many times longer a sample must be to prove a design near the optimum good."""
        local = self.local
        # Past two standard errors, the excess of a limit that does not hold is real slack.
        slack = np.maximum(-local.excess - 2 * local.excess_error, self._widest_margins)
        errors = (self.gap.quantile + 1.4) * local.excess_error
        for_limits = ((errors / (local.limit_tolerance + slack)) ** 2).max(initial=0)
        room = 0.85 * local.tolerance - self._worth_of_limits * self.margins.max()
        enough = (growth for growth in _GROWTHS if self.gap.bound_after(growth) <= room)
        return float(max(next(enough, math.inf), for_limits))
