"""The one form in which Markov estimators see a model, and the means to build it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from optdeds._formula.program import StateFormula
from optdeds._simulation.markov.tables import MOVE, NONE, STATION, TERM, UPDATE, Factor, Tables
from optdeds._types import Floats, Ints


@dataclass(frozen=True)
class Term:
    """A count times a rate times a chance. A formula that is left out stands for 1."""

    rate: StateFormula | None = None
    factor: Factor = Factor.ONE
    station: int = NONE
    chance: StateFormula | None = None


@dataclass(frozen=True)
class Transition:
    term: Term
    target: int = NONE
    """Where a customer goes from the term's station."""
    updates: tuple[tuple[int, StateFormula], ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Form:
    """A generator A and rewards f, for some of a model's metrics.

    A long-run metric is the mean of a reward, or the ratio of two means. In a form for hitting
    metrics the rewards are the conditions, and `hitting` pairs each metric with its own.
    """

    names: tuple[str, ...]
    """The leading state variables, which are quantities. The rest record who blocks whom."""
    size: int
    """All the state variables."""
    start: Callable[[Floats], Ints]
    """The first state, given the parameters."""
    code: Ints
    clocks: tuple[tuple[Transition, ...], ...]
    rewards: tuple[tuple[Term, ...], ...]
    stations: tuple[tuple[int, ...], ...] = ()
    finite: bool = False
    """Whether the states are known to be finitely many."""
    ratios: tuple[tuple[int, int], ...] = ()
    """For each long-run metric, the rewards above and below the line; NONE stands for 1."""
    hitting: tuple[tuple[int, int], ...] = ()
    """For each hitting metric, its condition, and the parameter for the time allowed or NONE."""

    @functools.cached_property
    def transitions(self) -> tuple[Transition, ...]:
        return tuple(transition for clock in self.clocks for transition in clock)

    @property
    def columns(self) -> int:
        """The transitions and the rewards."""
        return len(self.transitions) + len(self.rewards)

    @functools.cached_property
    def watched(self) -> Ints:
        """The quantities that a rate or reward can depend on. A mere counter is not one."""
        terms = [*(t.term for t in self.transitions), *(t for r in self.rewards for t in r)]
        read = {variable for term in terms for variable in _reads(term.rate, term.chance)}
        read.update(range(len(self.names)) if self.stations else ())
        updates = [update for transition in self.transitions for update in transition.updates]
        while more := {v for to, new in updates if to in read for v in new.reads} - read:
            read |= more
        return np.array(sorted(read), dtype=np.int64)

    @functools.cached_property
    def may_gridlock(self) -> bool:
        """Whether stations might block one another in a ring, which takes a route backward."""
        backward = any(NONE < t.target < t.term.station for t in self.transitions)
        return backward and self.size > len(self.names)

    @functools.cached_property
    def tables(self) -> Tables:
        by_column = [*((transition.term,) for transition in self.transitions), *self.rewards]
        terms = [_record(column, term) for column, parts in enumerate(by_column) for term in parts]
        moves, updates = [], list[tuple[int, ...]]()
        watched = set(self.watched.tolist())
        for transition in self.transitions:
            first = len(updates)
            # Counters stay as they start, or no state would ever recur.
            updates += [(v, *formula_rows(new)) for v, new in transition.updates if v in watched]
            moves.append((transition.term.station, transition.target, first, len(updates)))
        readers = self._readers()
        return Tables(
            code=np.array(self.code, dtype=np.int64),
            terms=np.array(terms, dtype=TERM),
            moves=np.array(moves, dtype=MOVE),
            updates=np.array(updates, dtype=UPDATE),
            stations=np.array(list(self.stations), dtype=STATION),
            clocks=np.cumsum([0, *map(len, self.clocks)], dtype=np.int64),
            readers=np.array([clock for row in readers for clock in row], dtype=np.int64),
            first_reader=np.cumsum([0, *map(len, readers)], dtype=np.int64),
        )

    def extend(self, parameters: Floats) -> Floats:
        """The parameters as kernels take them, with a last one that is 1."""
        return np.concatenate([parameters, np.ones((*parameters.shape[:-1], 1))], axis=-1)

    def registers(self) -> Floats:
        """Scratch space for formulas and their derivatives."""
        return np.empty(2 * len(self.code))

    def metrics(self, means: Floats) -> Floats:
        """The long-run metrics, from the rewards' means, (..., rewards). 0 / 0 counts as 0."""
        above, below, plain = self._ratios
        if plain:
            return means[..., above]
        means = self.extend(means)
        bottom = means[..., below]
        return means[..., above] / np.where(bottom == 0, np.inf, bottom)

    def reward_weights(self, weights: Floats, means: Floats) -> Floats:
        """By the chain rule, turn weights on the metrics into (weights, rewards)."""
        above, below, _ = self._ratios
        means = self.extend(means)
        bottom = np.where(means[below] == 0, np.inf, means[below])
        slopes = np.zeros((len(above), len(means)))
        rows = np.arange(len(above))
        slopes[rows, above] = 1 / bottom
        slopes[rows, below] -= means[above] / bottom**2
        return weights @ slopes[:, :-1]

    @property
    def linear(self) -> bool:
        """Whether no metric is a ratio, so that `reward_weights` does not depend on the means."""
        return self._ratios[2]

    def describe(self, state: Ints) -> str:
        """A state, for a message."""
        shown = [f"{name} = {value}" for name, value in zip(self.names, state, strict=False)]
        return ", ".join(shown[:12]) + ", ..." * (len(shown) > 12)

    @functools.cached_property
    def _ratios(self) -> tuple[Ints, Ints, bool]:
        above, below = np.array(self.ratios, dtype=np.int64).reshape(-1, 2).T
        return above, below, bool((below == NONE).all())

    def _readers(self) -> list[list[int]]:
        readers: list[list[int]] = [[] for _ in range(self.size)]
        for place, clock in enumerate(self.clocks):
            term = clock[0].term
            variables = _reads(term.rate)
            if term.station != NONE:
                blocked = self.stations[term.station][3]
                variables |= {term.station, blocked} - {NONE}
            for variable in variables:
                readers[variable].append(place)
        return readers


def _reads(*formulas: StateFormula | None) -> set[int]:
    return {variable for formula in formulas if formula for variable in formula.reads}


def _record(column: int, term: Term) -> tuple[int, ...]:
    varies = bool(_reads(term.rate))
    return (
        column,
        term.factor,
        term.station,
        varies,
        *formula_rows(term.rate),
        *formula_rows(term.chance),
    )


def formula_rows(formula: StateFormula | None) -> Sequence[int]:
    """Its `start` and `stop`, as a term has them."""
    if formula is None:
        return -1, 0
    if not formula.reads and formula.stop == formula.start + 1:
        return formula.parameters.start, 0
    return formula.start, formula.stop
