"""The rewards of states whose rates are already known."""

import numpy as np

from optdeds._markov.clocks import moves
from optdeds._simulation.markov.checks import explain
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.tables import NONE
from optdeds._simulation.markov.terms import evaluate_states, pull_states
from optdeds._types import Floats, Ints


class Rewards:
    """At one design, whose `parameters` are extended."""

    def __init__(self, form: Form, parameters: Floats, moving: set[int]) -> None:
        self._form, self._parameters = form, parameters
        terms = form.tables.terms[len(form.transitions) :].copy()
        terms["column"] -= len(form.transitions)
        self._all = form.tables._replace(terms=terms, moves=form.tables.moves[:0])
        moved = [moves(t.rate, moving) or moves(t.chance, moving) for r in form.rewards for t in r]
        self._moved = self._all._replace(terms=terms[np.flatnonzero(moved)])

    def of(self, states: Ints) -> Floats:
        """(states, rewards)."""
        form, rewards = self._form, np.empty((len(states), len(self._form.rewards)))
        fault = evaluate_states(self._all, states, self._parameters, form.registers(), rewards)
        if fault != NONE:
            explain(form, states[fault], self._parameters)
        return rewards

    def pull(self, states: Ints, times: Floats, by_reward: Floats, totals: Floats) -> None:
        """Add the integrals of sums of ∂f over the states' `times` to `totals`."""
        for row in range(len(by_reward) if len(self._moved.terms) else 0):
            weights, registers = times[:, None] * by_reward[row], self._form.registers()
            pull_states(
                self._moved, states, self._parameters, weights, registers, totals[row, None]
            )
