"""The projected Robbins–Monro loop over the continuous variables.

Each stage draws a fresh sample at the current design. That sample first tests the design, which
it had no part in choosing, and then, if the test fails, gives the next step.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._numerics.quadratic import Polytope
from optdeds._numerics.statistics import standard_error
from optdeds._optimize import verdicts
from optdeds._optimize.bundle import follow_kinks
from optdeds._optimize.journal import Journal
from optdeds._optimize.local import REACH, Accuracy, Local, tangent_at
from optdeds._optimize.planes import Tangent
from optdeds._optimize.probing import NARROWEST, WIDEST, measure_curvature, probe_count
from optdeds._optimize.stability import furthest_safe
from optdeds._optimize.stage import Stage
from optdeds._optimize.state import Standing, State
from optdeds._optimize.step import Step
from optdeds._running.oracle import Observation, Oracle
from optdeds._types import Floats

_SHORTEST_BATCH = 128
_SPANS_PER_BATCH, _SPANS_TO_CERTIFY = 6, 30
_MOST_GROWTH = 4.0
_MOST_STAGES = 400
_MOST_RETREATS = 6
_HEADROOM_KEPT = 0.35


@dataclass(frozen=True)
class Settings:
    accuracy: Accuracy
    seed: int
    budget: int
    """The runner's count of events at which to stop."""
    paths: int
    batch: int | None
    step: float


class Descent:
    """Finds the best design within `bounds`, which hold any whole numbers fixed."""

    def __init__(self, oracle: Oracle, bounds: Polytope, settings: Settings) -> None:
        self._oracle, self._bounds, self._settings = oracle, bounds, settings
        self._domain, self._runner = oracle.formulation.domain, oracle.runner

    def run(self, x: Floats, journal: Journal, key: str, watch: Callable[[State], None]) -> State:
        """Descend from `x`, or from where the journal's record under `key` stands."""
        settings = self._settings
        state = State(
            x,
            self._oracle.new_paths(settings.paths),
            settings.batch or _SHORTEST_BATCH,
            np.full(len(x), settings.step),
        )
        if key in journal.records:
            state = State.from_record(journal.records[key])
        while not state.status:
            try:
                state = self._advance(state)
            except Stopped as stop:
                if (
                    stop.status != "unstable"
                    or state.move is None
                    or state.retreats >= _MOST_RETREATS
                ):
                    return replace(state, status=stop.status, message=stop.message)
                # Blocking can make a design unstable although all its loads are below 1.
                x, move = state.x - state.move * 0.6, state.move * 0.4
                state = replace(
                    state, x=x, move=move, radius=state.radius / 2, retreats=state.retreats + 1
                )
            except KeyboardInterrupt:
                return replace(state, status="interrupted", message=verdicts.INTERRUPTED)
            watch(state)
            journal.put(key, state.to_record(), self._runner.events)
        return state

    def _advance(self, state: State) -> State:
        """One stage."""
        parameters = self._domain.parameters(state.x)
        span, headroom = self._domain.model.span(parameters), self._domain.headroom(parameters)
        state = replace(state, batch=self._affordable_batch(state, span))
        seed, before = derive_seed(self._settings.seed, state.stage), self._runner.events
        points = [state.x, *state.outposts]
        seen, *others = self._observe(points, state, seed)
        cost = (self._runner.events - before) / (state.batch * self._settings.paths * len(points))
        state = replace(state, cost=cost)
        local = self._localize(seen, [tangent_at(self._oracle, other) for other in others])
        stage = Stage(local, state.curvature, state.standing.prices if state.standing else None)
        state = self._heed_gradient(state, stage)
        averaging = state.batch / (state.batch + state.averaged)
        step, share = stage.step(state.radius, state.gain, averaging)
        travelling = stage.is_travelling(step.move, state.move) and not self._oracle.kinks
        known = bool(
            state.curvature and state.curvature.applies(local, headroom, local.prices(stage.first))
        )
        if (not travelling and not known) or (known and self._needs_better_curvature(state, stage)):
            state, known = self._probe(state, stage, known, span, seed)
            stage = Stage(local, state.curvature, local.prices(stage.first))
            step, share = stage.step(state.radius, state.gain, averaging)
            travelling = stage.is_travelling(step.move, state.move) and not self._oracle.kinks
        after = replace(
            state,
            paths=seen.paths,
            stage=state.stage + 1,
            iterations=state.iterations + 1,
            standing=self._standing(state, stage, step, known),
        )
        if known and self._is_proven(state, stage, span, travelling):
            return replace(after, status="converged", message="")
        after = self._judge_limits(after, stage, step, travelling)
        if after.status:
            return after
        if self._oracle.kinks:
            return self._follow_kinks(state, after, stage, seed, span)
        batch = self._next_batch(state, stage, share, known and not travelling, span)
        return self._take_step(
            replace(after, batch=batch, averaged=state.batch / share), stage, step, known
        )

    def _observe(self, points: Sequence[Floats], state: State, seed: int) -> list[Observation]:
        seeds = [seed] * len(points)
        return self._oracle.observe(points, state.paths, seeds, state.batch, self._settings.paths)

    def _localize(
        self, seen: Observation, others: Sequence[Tangent], own: Tangent | None = None
    ) -> Local:
        return Local(self._oracle, seen, self._bounds, self._settings.accuracy, others, own)

    def _events_left(self, state: State) -> float:
        """In nominal events."""
        left = self._settings.budget - self._runner.events
        return left / state.cost if state.cost else math.inf

    def _affordable_batch(self, state: State, span: int) -> int:
        spans = _SPANS_PER_BATCH if self._domain.model.long_run else 1
        wanted = state.batch if self._settings.batch else max(state.batch, spans * span)
        room = self._events_left(state) / (self._settings.paths * (1 + len(state.outposts)))
        if state.stage >= _MOST_STAGES:
            raise Stopped("budget", verdicts.STALLED)
        if state.standing and room < min(wanted, state.standing.batch / 2):
            raise Stopped("budget", verdicts.OUT_OF_EVENTS)
        return int(max(min(wanted, room), 1))

    def _heed_gradient(self, state: State, stage: Stage) -> State:
        """Kesten's rule: steps shrink only when the gradient surely turns back on them."""
        if state.move is None or self._oracle.kinks:
            return state
        move = state.move / stage.local.scale
        back = stage.significant & (stage.residual * move > 0)
        onward = stage.significant & (stage.residual * move < 0)
        longest = REACH * self._settings.step
        radius = np.where(onward, np.minimum(1.5 * state.radius, longest), state.radius)
        radius = np.where(
            back, np.maximum(np.minimum(radius, 2 * np.abs(move)) / 2, radius / 4), radius
        )
        slopes = stage.slopes @ move * stage.local.units[0]
        slope, error = float(slopes.mean()), float(standard_error(slopes))
        gain = min(2 * state.gain, 1.0)
        if state.curvature and slope - 3 * error > -0.5 * state.slope > 0:
            gain = state.gain * max(state.slope / (state.slope - slope), 0.25)
        return replace(state, radius=radius, gain=gain)

    def _needs_better_curvature(self, state: State, stage: Stage) -> bool:
        """Whether doubt about the curvature is much of what keeps the design unproven."""
        if self._oracle.kinks or stage.curvature_doubt < 1.7:
            return False
        return (
            stage.gap.bound > stage.local.tolerance
            and stage.gap.step.bending < 8 * stage.gap.noise + 1e-2 * stage.local.tolerance
            or state.cost == 0
        )

    def _probe(
        self, state: State, stage: Stage, known: bool, span: int, seed: int
    ) -> tuple[State, bool]:
        """Measure the curvature with about half the events of a stage, if the budget allows."""
        local, old, calls = stage.local, state.curvature, probe_count(self._bounds)
        events = max(state.batch * self._settings.paths // (2 * calls), _SHORTEST_BATCH, span)
        if self._domain.model.long_run:
            events = max(events, 3 * span)
        if events * calls > self._events_left(state) / 2:
            return state, known
        widths = np.full(len(local.x), WIDEST)
        if old:
            # Wide probes beat noise, and narrow ones beat their own bias.
            noise = np.median(standard_error(old.replicates)) / (np.median(old.diagonal) or 1)
            width = old.width / 2 if noise < old.width**2 / 16 else 2 * old.width
            sharp = np.sqrt(0.1 * local.units[0] / np.maximum(old.diagonal, 1e-300))
            widths = np.clip(np.minimum(max(width, NARROWEST), sharp), 1e-6, WIDEST)
        lagrangian, seed = local.lagrangian(stage.first), derive_seed(seed, "probes")
        new = measure_curvature(self._oracle, local, self._bounds, lagrangian, widths, seed, events)
        if old and known and new.width > 0.7 * old.width:
            return replace(state, curvature=old.pooled(new)), True
        return replace(
            state, curvature=new, radius=np.maximum(state.radius, self._settings.step / 2)
        ), True

    def _standing(self, state: State, stage: Stage, step: Step, known: bool) -> Standing:
        local, gap = stage.local, None
        if known:
            step, bound = stage.gap.step, stage.gap.bound * local.units[0]
            gap = bound / local.size if local.size else (math.inf if bound else 0.0)
        row_prices = step.prices[: len(self._bounds.rows)] * local.units[0]
        prices = local.prices(step)
        return Standing(
            local.x, local.seen.metrics, local.values, prices, row_prices, gap, state.batch
        )

    def _least_to_certify(self, state: State, span: int) -> int:
        """A shorter stretch may be biased, or miss rare events altogether and so look certain."""
        if not state.cost:
            return 0
        total = min(20 / self._settings.accuracy.relative, 1e6)
        spans = _SPANS_TO_CERTIFY if self._domain.model.long_run else 4
        return max(spans * span, int(total / self._settings.paths))

    def _is_proven(self, state: State, stage: Stage, span: int, travelling: bool) -> bool:
        bound, tolerance = stage.gap.bound, stage.local.tolerance
        # On a plateau the next step gains little, but those after it may gain much.
        settled = not travelling or bound < 1e-3 * tolerance
        long_enough = state.batch >= self._least_to_certify(state, span)
        return (
            bound <= tolerance
            and settled
            and long_enough
            and stage.limits_met
            and stage.way_down is None
        )

    def _judge_limits(self, state: State, stage: Stage, step: Step, travelling: bool) -> State:
        """End as infeasible once the limits are surely broken, and no step does much about it."""
        if not stage.is_stuck_outside(step):
            return replace(state, relief=0)
        unmet = float(step.unmet.sum())
        relief = max(
            float(np.maximum(stage.local.excess + stage.margins[1:], 0).sum()) - unmet, 1e-300
        )
        fading = relief < state.relief or (state.relief > 0 and not travelling)
        if fading and relief < 3e-3 * unmet:
            broken = np.flatnonzero(step.unmet > stage.local.limit_tolerance)
            limits = [self._oracle.goals.goals[place].text for place in broken]
            return replace(state, status="infeasible", message=verdicts.infeasible(limits))
        return replace(state, relief=relief)

    def _next_batch(self, state: State, stage: Stage, share: float, close: bool, span: int) -> int:
        """Batches lengthen as the gradient turns to noise, in even strides to what a proof needs."""
        if not state.cost:
            return state.batch
        growth = 1.1 if share > 0.8 else 2.0
        if close and (
            share <= 0.8
            or stage.gap.bound <= stage.local.tolerance
            or stage.gap.step.bending < 4 * stage.gap.noise
        ):
            needed = max(stage.growth_needed(), self._least_to_certify(state, span) / state.batch)
            strides = math.ceil(math.log(min(needed, 1e12), _MOST_GROWTH))
            growth = min(needed ** (1 / strides), _MOST_GROWTH)
        return math.ceil(state.batch * growth)

    def _take_step(self, state: State, stage: Stage, step: Step, known: bool) -> State:
        local, move = stage.local, step.move
        if known and (down := stage.way_down) is not None and np.abs(move).max() < 0.1:
            aside = local.region.nearest(
                move + 0.25 * down / np.abs(down).max(), np.ones(len(move))
            )
            move = move if aside is None else aside
        x = self._moved(local, move)
        if verdict := verdicts.dead_end(self._oracle.formulation, local, x):
            return replace(state, status=verdict.status, message=verdict.message)
        slope = float(stage.slopes.mean(axis=0) @ ((x - local.x) / local.scale)) * local.units[0]
        return replace(state, x=x, move=x - local.x, slope=slope)

    def _moved(self, local: Local, move: Floats) -> Floats:
        domain, bounds = self._domain, self._bounds
        target = local.x + local.scale * move
        for bound in (bounds.lower, bounds.upper):  # Land on a bound, not a rounding error off it.
            target = np.where(np.abs(target - bound) <= 1e-12 * local.scale, bound, target)
        least = _HEADROOM_KEPT * domain.headroom(domain.parameters(local.x))
        return furthest_safe(domain, bounds, local.x, target, least)

    def _follow_kinks(
        self, before: State, after: State, stage: Stage, seed: int, span: int
    ) -> State:
        local = stage.local

        def try_move(local: Local, move: Floats) -> Observation | None:
            if self._events_left(before) < before.batch * self._settings.paths:
                return None
            return self._observe([self._moved(local, move)], before, seed)[0]

        noise = min(stage.gap.noise, 30 * local.tolerance)
        trail = follow_kinks(
            self._oracle,
            local,
            curvature=stage.sure_curvature * local.units[0],
            margins=stage.margins,
            enough=max(0.1 * local.tolerance, 0.1 * noise, 1e-14) * local.units[0],
            try_move=try_move,
            localize=self._localize,
        )
        if verdict := verdicts.dead_end(self._oracle.formulation, local, trail.x):
            return replace(after, status=verdict.status, message=verdict.message)
        return replace(
            after,
            x=trail.x,
            move=trail.x - local.x,
            outposts=trail.outposts,
            iterations=after.iterations + trail.iterations,
            batch=self._next_batch(before, stage, 0, True, span),
        )
