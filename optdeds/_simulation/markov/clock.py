"""The standard clock: any number of designs, advanced together on one random stream.

Zhou, Sun and Guan, "Performance evaluation of discrete event dynamic system using improved
standard clock" (2002). The improved clock draws no times: a visit to x counts for 1 / Λ(x).
"""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from optdeds._contract.sampling import PathState
from optdeds._simulation.markov.averages import run_averages
from optdeds._simulation.markov.checks import check_progress, explain, never_reached, suspects
from optdeds._simulation.markov.form import Form
from optdeds._simulation.markov.hitting import FAULT, FINISHED, new_race, run_races
from optdeds._simulation.markov.nodes import Nodes, new_nodes
from optdeds._simulation.markov.scouting import can_meet
from optdeds._simulation.markov.tables import NONE
from optdeds._types import Floats, Ints

_LONGEST_REPLICATION = 20_000_000
"""Events, unless `_STRETCHES` times the stretch is more."""
_STRETCHES = 20
_FIRST_TRY = 128
"""In stretches. A replication goes on for longer only if there is a sign that it can end."""
_SHORTEST_TRY = 30_000


class StandardClock:
    """Runs `forms`, as `markov_forms` gives them, for `designs`, (designs, parameters)."""

    def __init__(
        self, forms: Sequence[tuple[Form, Ints]], designs: Floats, *, improved: bool = True
    ) -> None:
        self._parts = [(_Part(form, designs, improved), places) for form, places in forms]
        self._shape = len(designs), sum(len(places) for _, places in forms)

    def run(self, state: PathState, seed: int, events: int) -> tuple[PathState, Floats, int]:
        """Spend about `events` on each design.

        Returns where the paths stand, the metrics, (designs, metrics), and all the events made.
        """
        values, made = np.empty(self._shape), 0
        events = max(1, events // len(self._parts))
        for part, places in self._parts:
            if part.form.hitting:
                values[:, places], moves = part.replicate(seed, events)
            else:
                state, values[:, places], moves = part.average(state, seed, events)
            made += moves
        return state, values, made


class _Part:
    def __init__(self, form: Form, designs: Floats, improved: bool) -> None:
        self.form, self._designs, self._improved = form, form.extend(designs), improved
        self._starts = np.array([form.start(design) for design in designs])
        self._everyone = np.arange(len(designs))
        self._idle: list[Nodes] = []

    def average(self, state: PathState, seed: int, events: int) -> tuple[PathState, Floats, int]:
        """The ratio of rewards to time. An unfinished cycle carries on into the next stretch."""
        form, count = self.form, len(self._designs)
        totals, moves = np.zeros((count, len(form.rewards) + 1)), np.zeros(count, dtype=np.int64)
        with self._nodes() as nodes:
            nodes.current[:, :-1] = state.get("states", self._starts)
            fault = run_averages(
                form.tables,
                nodes,
                self._everyone,
                seed,
                events * count,
                self._improved,
                totals,
                moves,
            )
            states = nodes.current[:, :-1].copy()
            if fault != NONE:
                explain(form, states[fault], self._designs[fault])
            if not moves.all():
                # A design too slow to have moved has spent all the time in one state.
                still = moves == 0
                totals[still, :-1] = nodes.columns[nodes.at[still], len(form.transitions) :]
                totals[still, -1] = 1
        ages = moves + state.get("ages", 0)
        for design in suspects(form, states, self._starts, ages):
            check_progress(form, states[design], self._designs[design], int(ages[design]))
        values = form.metrics(totals[:, :-1] / totals[:, -1:])
        return {"states": states, "ages": ages}, values, int(moves.sum())

    def replicate(self, seed: int, events: int) -> tuple[Floats, int]:
        form, count, wasted = self.form, len(self._designs), 0
        race = new_race(form, self._designs, self._starts)
        longest = max(_LONGEST_REPLICATION, _STRETCHES * events)
        for limit in (min(max(_FIRST_TRY * events, _SHORTEST_TRY), longest), longest):
            means = np.zeros((count, len(form.hitting)))
            with self._nodes() as nodes:
                status, design, made = run_races(
                    form.tables, nodes, race, seed, events * count, limit, self._improved, means
                )
                if status == FINISHED:
                    return means, made + wasted
                state = nodes.current[design, :-1].copy()
            if status == FAULT:
                explain(form, state, self._designs[design])
            metric, wasted = int(np.isnan(race.results[design]).argmax()), made
            if limit == longest or not self._may_end(design, metric, state, limit):
                break
        check_progress(form, state, self._designs[design], limit)
        raise never_reached(form, form.hitting[metric][0], f"was not met in {limit:,} events")

    def _may_end(self, design: int, metric: int, state: Ints, age: int) -> bool:
        """Whether a replication has a deadline, is on its way somewhere, or is only unlucky."""
        condition, within = self.form.hitting[metric]
        return (
            within != NONE
            or bool(suspects(self.form, state[None], self._starts[design], np.array([age])))
            or can_meet(self.form, condition, state, self._designs[design], age)
        )

    @contextlib.contextmanager
    def _nodes(self) -> Iterator[Nodes]:
        """Nodes for this call alone, with what an earlier call has left in them."""
        try:
            nodes = self._idle.pop()
        except IndexError:
            nodes = new_nodes(self.form, self._designs)
        yield nodes
        self._idle.append(nodes)
