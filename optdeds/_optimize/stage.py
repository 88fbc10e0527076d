"""What one fresh sample says about a design: its curvature, its gap, and where to go next."""

import functools
import math

import numpy as np

from optdeds._numerics.statistics import standard_error
from optdeds._optimize.curvature import Spectrum, decompose, flat_spectrum
from optdeds._optimize.gap import Gap, assess_gap
from optdeds._optimize.local import Local
from optdeds._optimize.probing import Curvature
from optdeds._optimize.step import PENALTY, Step, inner, plus_diagonal
from optdeds._types import Bools, Floats

_SURE = 3.0
"""Standard errors beyond which a difference is taken to be real."""
_LONG_MOVE = 0.25
_CURVATURE_KEPT = 0.85
"""The share of a measured curvature that is relied on, since it varies from place to place."""
_GROWTHS = 1.1 ** np.arange(3, 200)


class Stage:
    def __init__(self, local: Local, curvature: Curvature | None, prices: Floats | None) -> None:
        self.local, self.curvature = local, curvature
        unit = local.units[0]
        # A step on a rough metric shows which limits hold, and what is left of the gradient.
        worth = np.ones(len(local.units)) if prices is None else np.abs(prices) * local.units / unit
        slopes = local.tangents[0].goals.gradients * local.scale / local.units[:, None]
        rough = worth @ (np.abs(slopes.mean(axis=0)) + _SURE * standard_error(slopes))
        rough += local.least_curvature + (curvature.diagonal / unit if curvature else 0)
        self.first = local.step(rough)
        self.residual = -rough * self.first.move
        """The projected gradient of the Lagrangian."""
        self.slopes = local.slopes(self.first)
        self.spectrum: Spectrum = flat_spectrum(len(local.x))
        if curvature:
            replicates = curvature.replicates / unit
            self.spectrum = decompose(replicates, curvature.width, *local.normals(self.first))

    @functools.cached_property
    def sure_curvature(self) -> Floats:
        """As little curvature as there may really be."""
        least = _CURVATURE_KEPT * (self.spectrum.values - 1.5 * self.spectrum.errors)
        return self.spectrum.metric(np.maximum(least, self.local.least_curvature))

    @functools.cached_property
    def gap(self) -> Gap:
        return assess_gap(self.local, self.sure_curvature)

    @functools.cached_property
    def significant(self) -> Bools:
        """Which coordinates the gradient surely pushes."""
        return np.abs(self.residual) > _SURE * standard_error(self.slopes) + 1e-14

    @property
    def curvature_doubt(self) -> float:
        """By what factor the error in the curvature widens the bound."""
        spectrum, floor = self.spectrum, self.local.least_curvature
        variance = (
            standard_error(spectrum.along(self.slopes)) ** 2
            + spectrum.along(self.residual) ** 2 / 4
        )
        variance = variance * spectrum.free if spectrum.free.any() else variance
        least, most = (spectrum.values + sign * 1.5 * spectrum.errors for sign in (-1, 1))
        hopeful = (variance / np.maximum(most, floor)).sum()
        return float((variance / np.maximum(least, floor)).sum() / hopeful) if hopeful else 1.0

    @property
    def way_down(self) -> Floats | None:
        """A direction of negative curvature, if there surely is one: this is a saddle."""
        spectrum = self.spectrum
        highest = np.where(spectrum.free, spectrum.values + _SURE * spectrum.errors, np.inf)
        if highest.min() > -4 * max(self.local.tolerance, self.local.least_curvature):
            return None
        direction = spectrum.direction(int(highest.argmin()))
        return -direction if direction @ self.residual > 0 else direction

    @property
    def limits_met(self) -> bool:
        local = self.local
        return bool(
            (local.excess + self.gap.quantile * local.excess_error <= local.limit_tolerance).all()
        )

    @property
    def margins(self) -> Floats:
        """How far inside each limit to aim, so that a noisy sample can show it to be met."""
        local = self.local
        wanted = np.maximum(3.3 * local.excess_error - local.limit_tolerance, 0)
        return np.append(0, np.where(local.equality[1:], 0, np.minimum(wanted, self._affordable)))

    @functools.cached_property
    def _affordable(self) -> Floats:
        """The margins on the limits that together cost half of the tolerance."""
        local = self.local
        worth = np.abs(local.prices(self.first) * local.units / local.units[0])[1:]
        cost = worth[local.excess_error > 0].sum()
        return np.full(len(worth), min(0.5 * local.tolerance / cost, 0.25) if cost else 0.25)

    def growth_needed(self) -> float:
        """How many times longer a sample must be to prove a design near the optimum good."""
        local = self.local
        slack = np.maximum(-local.excess, np.where(local.equality[1:], 0, self._affordable))
        errors = (self.gap.quantile + 1) * local.excess_error
        for_limits = ((errors / (local.limit_tolerance + slack)) ** 2).max(initial=0)
        enough = (g for g in _GROWTHS if self.gap.bound_after(g) <= 0.8 * local.tolerance)
        return float(max(next(enough, math.inf), for_limits))

    def step(self, radius: Floats, gain: float, averaging: float) -> tuple[Step, float]:
        """The Robbins–Monro step, and its length as a share of the whole Newton step.

        The share is 1 while the gradient is mostly signal. As it turns to noise the share falls
        to `averaging`, which makes the design the weighted average of all the Newton targets.
        """
        local, spectrum = self.local, self.spectrum
        errors = spectrum.along(self.slopes - self.slopes.mean(axis=0))
        noise = standard_error(errors)
        # Where it is flat, noise alone must not move the design far.
        drift = min(0.15, 0.7 * max(local.tolerance, 1e-12) ** 0.25)
        values = np.maximum(np.abs(spectrum.values), np.maximum(noise / drift, spectrum.errors / 2))
        values = np.maximum(values, 1e-3 * local.least_curvature) / gain
        # Halving is as long a step as doubling.
        shrinking = local.relative & (self.residual * local.x > 0)
        reach = np.where(shrinking, radius / (1 + radius), radius)
        metric = plus_diagonal(spectrum.metric(values), np.abs(self.residual) / reach)
        step = local.step(metric, self.margins)
        held = np.abs(self.residual) / reach
        felt = values + (held if spectrum.axes is None else held @ spectrum.axes**2)
        moving = spectrum.free if spectrum.axes is not None else self.residual != 0
        by_chance = (noise**2 / felt)[moving].sum()
        signal = float(inner(step.move, metric, step.move))
        share = max(1 - by_chance / signal, averaging) if signal > 0 else averaging
        return (local.step(metric / share, self.margins) if share < 0.95 else step), share

    def is_travelling(self, move: Floats, previous: Floats | None) -> bool:
        """Whether some coordinate surely has a long way to go still."""
        onward = True if previous is None else move * previous > 0
        return bool((self.significant & onward & (np.abs(move) >= _LONG_MOVE)).any())

    def is_stuck_outside(self, step: Step) -> bool:
        """Whether the step surely leaves some limit unmet, however high its price."""
        local = self.local
        unmet = step.unmet[1:] > local.limit_tolerance + _SURE * local.excess_error
        return bool(unmet.any() and np.abs(step.weights).max() >= PENALTY / 2)
