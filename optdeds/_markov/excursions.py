"""Derivatives by transitions that a path takes too seldom, or never, for a score to see them.

A transition from x to y adds π(x) ∂q (g(y) - g(x)) to ∂J, whatever its rate q. The difference of
potentials is the excess reward of a path from y over one from x, on one clock, until they meet.
"""

import math

import numpy as np

from optdeds._contract.estimator import Request
from optdeds._markov.graph import nudged
from optdeds._markov.pilot import Pilot
from optdeds._simulation.jit import lean_kernel
from optdeds._simulation.markov.checks import explain
from optdeds._simulation.markov.compiling import ZERO
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.nodes import Nodes, follow, new_nodes, restore, save, tick
from optdeds._simulation.markov.tables import NONE, Tables
from optdeds._simulation.markov.terms import evaluate_state
from optdeds._simulation.streams import stream_key, uniform
from optdeds._types import Bools, Floats, Ints

_FAINT = 0.02
"""A rate below this share of the average transition's is too small for its score."""
_LONGEST = 1 << 18
"""Paths that have not met in this many steps, nor in `_RELAXATIONS`, count as alike."""
_RELAXATIONS = 50


class Excursions:
    """Stands in for the score of each clock that has a faint transition whose rate moves.

    It takes whole clocks, since the chances of a clock's transitions move against one another.
    """

    def __init__(self, request: Request, form: Form, pilot: Pilot) -> None:
        self._form, self._parameters = form, form.extend(request.parameters)
        self._nearby = nudged(self._parameters, request.directions)
        self._limit = max(_LONGEST, int(_RELAXATIONS * pilot.relaxation))
        self._idle: list[Nodes] = []
        usual = (pilot.chances @ pilot.rates).mean()
        faint = self._moves(pilot.states, pilot.rates) & (pilot.rates < _FAINT * usual)
        firsts = form.tables.clocks
        self.clocks: Bools = np.logical_or.reduceat(faint.any(axis=0), firsts[:-1])
        """Which clocks it takes."""
        self.transitions: Bools = np.repeat(self.clocks, np.diff(firsts))
        """Which transitions are theirs."""
        self._needed = bool(self.clocks.any())

    def weigh(
        self,
        states: Ints,
        rates: Floats,
        times: Floats,
        by_reward: Floats,
        seed: int,
        events: int,
    ) -> tuple[Floats, int]:
        """Time × (g(y) - g(x)) for its transitions, if any, in (sums, states, transitions).

        It tries random states and clocks for about `events`, and returns the events made too.
        """
        if not self._needed:
            return np.zeros((0, 0, 0)), 0
        form, moves = self._form, self._moves(states, rates)
        chosen = np.logical_or.reduceat(moves, form.tables.clocks[:-1], axis=1) & self.clocks
        places = np.argwhere(chosen)
        if not len(places):
            return np.zeros((len(by_reward), *rates.shape)), 0
        shares = times[places[:, 0]]
        rng = np.random.default_rng(seed)
        starts = np.ascontiguousarray(rng.choice(places, len(states), p=shares / shares.sum()))
        gains = np.zeros((len(states) + 1, len(form.transitions), len(form.rewards)))
        try:
            nodes = self._idle.pop()
        except IndexError:
            nodes = new_nodes(form, np.array([self._parameters] * 2))
        both = np.arange(2)
        count, made = _run(
            form.tables, nodes, both, states, starts, moves, seed, events, self._limit, gains
        )
        if count <= 0:
            explain(form, nodes.current[-count, :-1], self._parameters)
        self._idle.append(nodes)
        scaled = by_reward * shares.sum() / count
        return np.einsum("ser,wr->wse", gains[:-1], scaled, order="C"), made

    def _moves(self, states: Ints, rates: Floats) -> Bools:
        """(states, transitions): whether the directions change each rate."""
        form, moves = self._form, np.zeros(rates.shape, dtype=np.bool_)
        scratch = form.registers(), np.empty(form.columns)
        _mark_moves(form.tables, states, rates, self._nearby, *scratch, moves)
        return moves


@lean_kernel
def _mark_moves(
    tables: Tables,
    states: Ints,
    rates: Floats,
    designs: Floats,
    registers: Floats,
    nearby: Floats,
    moves: Bools,
) -> None:
    for row in range(len(states)):
        for side in range(len(designs)):
            evaluate_state(tables, states[row], designs[side], registers, nearby)
            for e in range(rates.shape[1]):
                moves[row, e] |= abs(nearby[e] - rates[row, e]) > 0


@lean_kernel
def _run(
    tables: Tables,
    nodes: Nodes,
    both: Ints,
    states: Ints,
    starts: Ints,
    moves: Bools,
    seed: int,
    events: int,
    limit: int,
    gains: Floats,
) -> tuple[int, int]:
    """Add up g(y) - g(x) for each of `starts`, a row of `states` and a clock, in turn.

    The start that overruns `events` is dropped, unless it is the first: that is unbiased. Returns
    the starts counted, or else 0 or -1 for the path at fault; and the events made. The last row
    of `gains` is scratch space.
    """
    made, own = ZERO, gains[len(states)]
    for count in range(len(starts)):
        row, clock, key = starts[count, 0], starts[count, 1], stream_key(seed, count + 3)
        first, last = tables.clocks[clock], tables.clocks[clock + 1]
        for e in range(first, last):
            for k in range(own.shape[1]):
                own[e, k] = 0.0
            if not moves[row, e]:
                continue
            for variable in range(states.shape[1]):
                nodes.current[0, variable] = nodes.current[1, variable] = states[row, variable]
            allowed = min(limit, (events - made) // 2 + 1) if count else limit
            fault, steps = _couple(tables, nodes, both, e, key, allowed, own[e])
            made += 2 * steps
            if fault != NONE:
                save(nodes)
                return -fault, made
            if count and made > events:
                return count, made
        for e in range(first, last):
            for k in range(own.shape[1]):
                gains[row, e, k] += own[e, k]
    return len(starts), made


@lean_kernel
def _couple(
    tables: Tables, nodes: Nodes, both: Ints, e: int, key: np.uint64, limit: int, excess: Floats
) -> tuple[int, int]:
    """Send the second path through transition `e`, and add its excess rewards until they meet.

    Returns a path that cannot go on, or NONE; and the steps made.
    """
    at, columns, transitions = nodes.at, nodes.columns, len(nodes.widths)
    restore(tables, nodes, nodes.current)
    target = follow(tables, nodes, at[1], e)
    if target == NONE:
        return 1, 0
    at[1] = target
    for step in range(limit):
        met = True
        for variable in range(nodes.states.shape[1] - 1):
            met &= nodes.states[at[0], variable] == nodes.states[at[1], variable]
        if met:
            return NONE, step
        for path in both:
            if not nodes.holds[at[path]] < math.inf:
                return path, step
        e, depth = tick(tables, nodes, both, len(both), uniform(key, step))
        hold = 1 / nodes.widths[transitions - 1]
        for k in range(len(excess)):
            excess[k] += hold * (columns[at[1], transitions + k] - columns[at[0], transitions + k])
        for path in both:
            if depth < columns[at[path], e]:
                target = nodes.targets[at[path], e]
                if target == NONE:
                    target = follow(tables, nodes, at[path], e)
                if target == NONE:
                    return path, step
                at[path] = target
    return NONE, limit
