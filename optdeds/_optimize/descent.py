"""The projected Robbins–Monro loop over the continuous variables.

Each stage draws a fresh sample at the current design. That sample first tests the design, which
it had no part in choosing, and then, if the test fails, gives the next step.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped, UndefinedError
from optdeds._numerics.quadratic import Polytope
from optdeds._numerics.statistics import average, standard_error
from optdeds._optimize import verdicts
from optdeds._optimize.bundle import follow_kinks
from optdeds._optimize.effort import Effort, Settings
from optdeds._optimize.journal import Journal
from optdeds._optimize.kesten import SHORTEST_WITH_CURVATURE, heed_gradient
from optdeds._optimize.local import REACH, Local, tangent_at
from optdeds._optimize.planes import Tangent
from optdeds._optimize.probing import measure_curvature
from optdeds._optimize.retreats import escape, fall_back, retreat, went_wrong
from optdeds._optimize.stability import furthest_safe
from optdeds._optimize.stage import Proposal, Stage
from optdeds._optimize.state import Standing, State
from optdeds._optimize.zeros import suspecting_zeros
from optdeds._running.oracle import Observation, Oracle
from optdeds._types import Floats

_HEADROOM_KEPT = 0.35


class Descent:
    """Finds the best design within `bounds`, which hold any whole numbers fixed."""

    def __init__(self, oracle: Oracle, bounds: Polytope, settings: Settings) -> None:
        self._oracle, self._bounds, self._settings = oracle, bounds, settings
        self._domain, self._runner = oracle.formulation.domain, oracle.runner

    def run(self, x: Floats, journal: Journal, key: str, watch: Callable[[State], None]) -> State:
        """Descend from `x`, or from where the journal's record under `key` stands."""
        state = State(x, radius=np.full(len(x), self._settings.step))
        if key in journal.records:
            state = State.from_record(journal.records[key])
        try:
            while not state.status:
                try:
                    state = self._advance(state)
                except (Stopped, UndefinedError) as failure:
                    if safer := escape(state, failure, x):
                        state = safer
                    elif isinstance(failure, Stopped):
                        return replace(state, status=failure.status, message=failure.message)
                    else:
                        raise
                journal.put(key, state.to_record(), self._runner.events)
                watch(state)
        except KeyboardInterrupt:
            return replace(state, status="interrupted", message=verdicts.INTERRUPTED)
        return state

    def _advance(self, state: State) -> State:
        """One stage."""
        effort = Effort(self._oracle, self._settings, state)
        seed, before = derive_seed(self._settings.seed, state.stage), self._runner.events
        seen, *others = self._observe([state.x, *state.outposts], state, effort, seed)
        cost = (self._runner.events - before) / (effort.batch * (1 + len(others)))
        local = self._localizer(state)(seen, [tangent_at(self._oracle, other) for other in others])
        if went_wrong(state, local):
            return replace(retreat(state), batch=effort.batch * 3 // 2)
        stage = Stage(local, state.curvature, state.standing.prices if state.standing else None)
        state = replace(state, cost=cost, setbacks=0)
        if not self._oracle.kinks:
            state = heed_gradient(state, stage, REACH * self._settings.step)
        state, stage, proposal, known = self._with_curvature(state, stage, effort, seed)
        standing = _standing(stage, proposal, known, effort, len(self._bounds.rows))
        after = replace(
            state,
            paths=seen.paths,
            stage=state.stage + 1,
            iterations=state.iterations + 1,
            standing=standing,
            feasible=state.x if stage.is_surely_feasible else state.feasible,
        )
        if known and effort.can_prove and stage.proves_design(proposal):
            return replace(after, status="converged")
        if after.feasible is not None and stage.is_stuck_outside(proposal.step):
            return fall_back(after)
        if (after := _judge_limits(after, stage, proposal, self._oracle)).status:
            return after
        if self._oracle.kinks:
            after = self._follow_kinks(state, after, stage, effort, seed)
        else:
            after = self._take_step(after, stage, proposal, effort, known)
        if verdict := verdicts.dead_end(self._oracle.formulation, effort.headroom, after.x):
            return replace(after, x=state.x, status=verdict.status, message=verdict.message)
        return after

    def _observe(
        self, points: Sequence[Floats], state: State, effort: Effort, seed: int
    ) -> list[Observation]:
        seeds, origin = [seed] * len(points), (state.standing or state).x
        with suspecting_zeros(origin, points):
            return self._oracle.observe(points, state.paths, seeds, effort.stretch, effort.paths)

    def _localizer(self, state: State) -> Callable[..., Local]:
        """Makes a `Local` of an observation and its tangents."""
        concavity = state.curvature.concavity if state.curvature and self._oracle.kinks else 0
        bounds = self._bounds if state.floors is None else self._bounds.within(state.floors, np.inf)

        def localize(
            seen: Observation, others: Sequence[Tangent], own: Tangent | None = None
        ) -> Local:
            accuracy = self._settings.accuracy
            return Local(self._oracle, seen, bounds, accuracy, others, own, concavity)

        return localize

    def _with_curvature(
        self, state: State, stage: Stage, effort: Effort, seed: int
    ) -> tuple[State, Stage, Proposal, bool]:
        """Propose a step, measuring the curvature first if that is worth while.

        The flag says whether the curvature here is now known. On a long way it need not be.
        """
        local, old, kinks = stage.local, state.curvature, self._oracle.kinks
        averaging = effort.batch / (effort.batch + state.averaged)

        def propose(state: State, stage: Stage) -> Proposal:
            proposal = stage.propose(state.radius, state.gain, averaging, state.move)
            # With kinks the bundle method makes the moves, and goes all the way in each stage.
            return replace(proposal, restless=False, travelling=False) if kinks else proposal

        proposal = propose(state, stage)
        prices = local.prices(stage.first)
        known = old is not None and old.applies(local, stage.face, effort.headroom, prices)
        if known:
            wanted = not kinks and stage.wants_better_curvature(proposal)
        else:
            # Far from the optimum an old curvature will do for a while: the longer, the dearer.
            recent = old is not None and state.stage - state.probed < len(local.x).bit_length() / 2
            far = proposal.step.gain > 3 * local.tolerance and not kinks
            wanted = not (proposal.travelling or (recent and far))
        events = effort.probe_stretch(state.cost) if wanted else None
        if events is None:
            return state, stage, proposal, known
        lagrangian, seed = local.lagrangian(stage.first), derive_seed(seed, "probes")
        new = measure_curvature(
            self._oracle, local, self._bounds, stage.face, lagrangian, old, seed, events
        )
        curvature = old.pooled(new) if old and known else new
        radius = np.maximum(state.radius, REACH * self._settings.step * SHORTEST_WITH_CURVATURE)
        state = replace(state, curvature=curvature, probed=state.stage, radius=radius)
        stage = Stage(local, state.curvature, prices)
        return state, stage, propose(state, stage), True

    def _take_step(
        self, state: State, stage: Stage, proposal: Proposal, effort: Effort, known: bool
    ) -> State:
        local, move = stage.local, proposal.step.move
        if known and stage.gap.step.gain < local.tolerance and (down := stage.way_down) is not None:
            aside = local.region.nearest(
                move + 0.25 * down / np.abs(down).max(), np.ones(len(move))
            )
            move = move if aside is None else aside
        x = self._moved(local, move)
        slopes = stage.slopes @ ((x - local.x) / local.scale) * local.units[0]
        near = known and not proposal.travelling
        return replace(
            state,
            x=x,
            move=x - local.x,
            slope=float(average(slopes)),
            slope_error=float(standard_error(slopes)),
            averaged=effort.batch / proposal.share,
            batch=effort.next_batch(stage, noisy=proposal.share < 0.8, near=near)
            if state.cost
            else 0,
        )

    def _follow_kinks(
        self, before: State, after: State, stage: Stage, effort: Effort, seed: int
    ) -> State:
        local = stage.local

        def try_move(local: Local, move: Floats) -> Observation | None:
            if effort.left(after.cost) < effort.batch:
                return None
            return self._observe([self._moved(local, move)], before, effort, seed)[0]

        noise = min(stage.gap.noise, 30 * local.tolerance)
        trail = follow_kinks(
            self._oracle,
            local,
            curvature=stage.sure_curvature * local.units[0],
            margins=stage.margins,
            enough=max(0.1 * local.tolerance, 0.1 * noise, 1e-14) * local.units[0],
            try_move=try_move,
            localize=self._localizer(before),
        )
        return replace(
            after,
            x=trail.x,
            move=trail.x - local.x,
            outposts=trail.outposts,
            iterations=after.iterations + trail.iterations,
            batch=effort.next_batch(stage, noisy=True, near=True),
        )

    def _moved(self, local: Local, move: Floats) -> Floats:
        domain, bounds = self._domain, self._bounds
        target = local.x + local.scale * move
        hair = 1e-12 * local.scale  # Land on a bound, not a rounding error off it.
        target = np.where(target - bounds.lower <= hair, bounds.lower, target)
        target = np.where(bounds.upper - target <= hair, bounds.upper, target)
        least = _HEADROOM_KEPT * domain.headroom_at(local.x)
        return furthest_safe(domain, bounds, local.x, target, least)


def _standing(stage: Stage, proposal: Proposal, known: bool, effort: Effort, rows: int) -> Standing:
    local, step = stage.local, stage.gap.step if known else proposal.step
    return Standing(
        x=local.x,
        metrics=local.seen.metrics,
        values=local.values,
        prices=local.prices(step),
        row_prices=step.prices[:rows] * local.units[0],
        gap=stage.relative_gap if known else None,
        batch=effort.batch,
    )


def _judge_limits(state: State, stage: Stage, proposal: Proposal, oracle: Oracle) -> State:
    """End as infeasible once the limits are surely broken, and no step does much about it."""
    step, local = proposal.step, stage.local
    if not stage.is_stuck_outside(step):
        return replace(state, relief=0) if state.relief else state
    unmet = float(step.unmet.sum())
    relief = max(float(np.maximum(local.excess + stage.margins[1:], 0).sum()) - unmet, 1e-300)
    # On a plateau the relief is small too, but grows from step to step.
    fading = relief < state.relief or (state.relief > 0 and not proposal.travelling)
    if fading and relief < 3e-3 * unmet:
        broken = np.flatnonzero(step.unmet > local.limit_tolerance)
        limits = [oracle.goals.goals[place].text for place in broken]
        return replace(state, status="infeasible", message=verdicts.infeasible(limits))
    return replace(state, relief=relief)
