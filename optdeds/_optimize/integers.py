"""Whole-number decisions: move to a better neighbour until there is none.

Each neighbour has its continuous variables tuned first, roughly, and finely only if it is close.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from optdeds._contract.seeds import derive_seed
from optdeds._errors import Stopped
from optdeds._numerics.quadratic import Polytope
from optdeds._optimize import verdicts
from optdeds._optimize.descent import Descent
from optdeds._optimize.effort import Settings
from optdeds._optimize.journal import Journal
from optdeds._optimize.local import Accuracy
from optdeds._optimize.race import Entrant, Outcome, Race
from optdeds._optimize.stability import stabilize
from optdeds._optimize.state import Standing, State
from optdeds._problem.options import Options
from optdeds._problem.start import nearest_design
from optdeds._running.oracle import Oracle
from optdeds._types import Floats

_ROUGH = 1e-2
_FINE_SHARE = 0.4
"""Of the tolerance, for tuning. The rest is for telling neighbours apart."""
_MOST_TRANSFERS = 1000
_JOINT_MOVES_UP_TO = 4
_MOST_MOVES = 10_000


@dataclass(frozen=True)
class _Tuned:
    entrant: Entrant
    standing: Standing | None = None
    fine: bool = True


class NeighbourSearch:
    def __init__(
        self,
        oracle: Oracle,
        settings: Settings,
        options: Options,
        journal: Journal,
        watch: Callable[[State], None],
    ) -> None:
        self._oracle, self._settings, self._journal, self._watch = oracle, settings, journal, watch
        self._domain = oracle.formulation.domain
        self._whole = np.flatnonzero(self._domain.integer)
        self._mixed = not self._domain.integer.all()
        # Named estimators are for the gradients, where there are any.
        self._race = Race(
            oracle, settings, replace(options, estimator={}) if self._mixed else options, journal
        )
        self._iterations: dict[str, int] = {}
        self.methods: tuple[str, ...] = ()
        """How designs were simulated side by side."""

    @property
    def claim(self) -> str:
        """What kind of optimum a converged search has found."""
        near = " nearby" if self._transfer_reach < len(self._whole) - 1 else ""
        tuned = ", with the continuous variables tuned anew," if self._mixed else ""
        return (
            "local: no design that changes one whole number by 1, or moves 1 from one to "
            f"another{near}{tuned} is better by more than the tolerance"
        )

    def run(self, x: Floats) -> State:
        state = State(x)
        try:
            for state in self._climb(x):
                self._watch(state)
        except Stopped as stop:
            state = replace(state, status=stop.status, message=stop.message)
        except KeyboardInterrupt:
            state = replace(state, status="interrupted", message=verdicts.INTERRUPTED)
        return replace(state, iterations=sum(self._iterations.values()))

    def _climb(self, x: Floats) -> Iterator[State]:
        """Yields the state after each race."""
        best, stride = self._tune(x, fine=False), None
        visited = {self._label(x)}
        for _ in range(_MOST_MOVES):
            gap, winner = 0.0, None
            for ring, moves in enumerate((self._single_moves(stride), self._pair_moves())):
                starts = (self._neighbour(best.entrant.x, move) for move in moves)
                fresh = [s for s in starts if s is not None and self._label(s) not in visited]
                if not fresh and ring:
                    continue
                best, winner, outcome = self._contest(f"{len(visited)}/{ring}", best, fresh)
                gap = max(gap, outcome.gap)
                yield self._state(best, outcome, None)
                if winner:
                    break
            if winner is None:
                yield self._conclusion(
                    self._tune(best.entrant.x, fine=True) if not best.fine else best, outcome, gap
                )
                return
            stride, best = (winner.entrant.x - best.entrant.x)[self._whole], winner
            visited.add(self._label(best.entrant.x))
            yield State(best.entrant.x, standing=best.standing)
        raise Stopped("budget", verdicts.STALLED)

    def _contest(
        self, key: str, best: _Tuned, starts: list[Floats]
    ) -> tuple[_Tuned, _Tuned | None, Outcome]:
        """Race neighbours against the best, and again with finer tuning where that is needed."""
        rivals = [tuned for x in starts if (tuned := self._try_tune(x, fine=False))]
        outcome = self._run_race(f"race/{key}/rough", best, rivals)
        if outcome.winner is None and not best.fine:
            # A finer incumbent is only better, unless the rough one owed something to a limit.
            best, limited = self._tune(best.entrant.x, fine=True), len(self._oracle.goals.goals) > 1
            if limited:
                outcome = self._run_race(f"race/{key}/again", best, rivals)
        if outcome.winner is None and outcome.too_rough:
            close = (rivals[place].entrant.x for place in outcome.too_rough)
            rivals = [tuned for x in close if (tuned := self._try_tune(x, fine=True))]
            finer = self._run_race(f"race/{key}/fine", best, rivals)
            outcome = replace(finer, gap=max(outcome.gap, finer.gap))
        return best, None if outcome.winner is None else rivals[outcome.winner], outcome

    def _run_race(self, key: str, best: _Tuned, rivals: list[_Tuned]) -> Outcome:
        outcome = self._race.run(key, best.entrant, [rival.entrant for rival in rivals])
        self._iterations[key], self.methods = 1, outcome.methods or self.methods
        return outcome

    def _try_tune(self, x: Floats, *, fine: bool) -> _Tuned | None:
        try:
            return self._tune(x, fine=fine)
        except Stopped as stop:
            if stop.status in ("budget", "interrupted"):
                raise
            return None

    def _tune(self, x: Floats, *, fine: bool) -> _Tuned:
        if not self._mixed:
            return _Tuned(Entrant(x))
        accuracy = self._settings.accuracy
        factor = _FINE_SHARE if fine else max(_FINE_SHARE, _ROUGH / accuracy.relative)
        fine = factor == _FINE_SHARE
        key = f"tune/{self._label(x)}/{'fine' if fine else 'rough'}"
        settings = replace(
            self._settings,
            accuracy=Accuracy(factor * accuracy.relative, factor * accuracy.absolute),
            seed=derive_seed(self._settings.seed, key),
        )
        state = Descent(self._oracle, self._pinned(x), settings).run(
            x, self._journal, key, lambda _: None
        )
        self._iterations[key] = state.iterations
        if state.status not in ("converged", "infeasible") or not state.standing:
            raise Stopped(state.status, state.message)
        feasible = state.status == "converged"
        slack = settings.accuracy.relative if not fine else (state.standing.gap or 0)
        return _Tuned(Entrant(state.x, slack if feasible else 0, feasible), state.standing, fine)

    def _state(self, best: _Tuned, outcome: Outcome, gap: float | None) -> State:
        x = best.entrant.x
        rows = np.zeros(len(self._domain.polytope.rows))
        prices = np.zeros(outcome.values.shape[1])
        standing = best.standing or Standing(
            x, outcome.metrics, outcome.values, prices, rows, None, 0
        )
        iterations = sum(self._iterations.values())
        return State(x, iterations=iterations, standing=replace(standing, gap=gap))

    def _conclusion(self, best: _Tuned, outcome: Outcome, gap: float) -> State:
        if outcome.feasible and best.entrant.feasible is not False:
            return replace(
                self._state(best, outcome, max(gap, best.entrant.slack)), status="converged"
            )
        goals, excess = self._oracle.goals, outcome.values.mean(axis=0)
        unmet = np.where(goals.equality, excess != 0, excess > 0)
        broken = [
            limit.text for limit, fails in zip(goals.goals[1:], unmet[1:], strict=True) if fails
        ]
        state = self._state(best, outcome, None)
        return replace(state, status="infeasible", message=verdicts.infeasible(broken))

    def _label(self, x: Floats) -> str:
        return ",".join(f"{value:.0f}" for value in x[self._whole] + 0.0)

    def _pinned(self, x: Floats) -> Polytope:
        integer = self._domain.integer
        return self._domain.polytope.within(
            np.where(integer, x, -np.inf), np.where(integer, x, np.inf)
        )

    def _neighbour(self, x: Floats, move: Floats) -> Floats | None:
        """The design after a move of the whole numbers, if some valid, stable one has them."""
        domain, target = self._domain, x.copy()
        target[self._whole] += move
        if (target < domain.polytope.lower).any() or (target > domain.polytope.upper).any():
            return None
        bounds, loose = self._pinned(target), np.zeros(len(x), dtype=bool)
        found = nearest_design(bounds, target, loose) if self._mixed else target
        if found is None or not domain.is_valid(found):
            return None
        if self._mixed and domain.headroom_at(found).min(initial=1) < 0.02:
            found = stabilize(domain, bounds, found)
        return None if domain.overload(domain.parameters(found)) else found

    def _single_moves(self, stride: Floats | None) -> list[Floats]:
        """±1 in each; and twice the last move, so that a long way takes few steps."""
        eye = np.eye(len(self._whole))
        return [*eye, *-eye, *([] if stride is None else [2 * stride])]

    def _pair_moves(self) -> list[Floats]:
        eye, pairs = np.eye(len(self._whole)), itertools.combinations(range(len(self._whole)), 2)
        near = [(i, j) for i, j in pairs if j - i <= self._transfer_reach]
        moves = [eye[i] - eye[j] for i, j in near]
        if len(eye) <= _JOINT_MOVES_UP_TO:
            moves += [eye[i] + eye[j] for i, j in near]
        return [*moves, *(-move for move in moves)]

    @property
    def _transfer_reach(self) -> int:
        """How far apart, in the file's order, two numbers may be to trade a unit."""
        count = len(self._whole)
        return (
            count
            if count * (count - 1) <= _MOST_TRANSFERS
            else max(1, _MOST_TRANSFERS // (2 * count))
        )
