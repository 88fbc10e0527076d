"""Derivatives and alternatives, from perturbed paths that follow one simulated path."""

import functools
import math
from typing import NamedTuple

import numpy as np

from optdeds.plugin import Floats, PathState, Request, Sample, derive_seed
from optdeds.plugin.models import Network
from optdeds.plugin.network import Design, Run
from optdeds_routing_pa._branches import AllAtOnce, splits_over_branches
from optdeds_routing_pa._differences import Differences, OneByOne
from optdeds_routing_pa._perturbed import BLOCK, Follower, Perturbation, first_fresh, unperturbed

_LONGEST_OVERLAP = 1 / 64
"""Of the share of a stretch in which one side settles, before it takes over from the other."""
_MEMORIES_TO_SETTLE, _SHORTEST_IN_TURNS = 2, 25_000
_AMPLE = 4
"""An overlap need have no more than this many times the events of the shortest that will do."""


class _Leg(NamedTuple):
    """A part of a stretch."""

    share: float
    running: tuple[int, ...]
    """The sides of the differences whose paths follow."""
    counted: tuple[int, ...]
    """Those of them whose results count."""


def _legs(events: int, in_turns_from: float) -> tuple[_Leg, ...]:
    if events < in_turns_from:
        return (_Leg(1.0, (0, 1), (0, 1)),)
    overlap = _LONGEST_OVERLAP * min(1.0, _AMPLE * in_turns_from / events)
    return (
        _Leg(0.5 - overlap, (0,), (0,)),
        _Leg(overlap, (0, 1), (0,)),
        _Leg(0.5 - overlap, (1,), (1,)),
        _Leg(overlap, (0, 1), (1,)),
    )


class RoutingSampler:
    """A path's state is a list of states: the nominal one, each side's, and the alternatives'."""

    def __init__(self, request: Request) -> None:
        network, self._request = request.model, request
        assert isinstance(network, Network)
        self._nominal = nominal = Design(network, request.parameters, request.metrics)
        scheme = AllAtOnce if splits_over_branches(network, request) else OneByOne
        self._differences: Differences = scheme(nominal, request)
        first, second = self._differences.points
        self._perturbations = {
            number: Perturbation(nominal, point, request.metrics, nominal.laws)
            for number, point in enumerate([*first, *second, *request.alternatives], 1)
        }
        pairs = len(first)
        self._sides = range(1, 1 + pairs), range(1 + pairs, 1 + 2 * pairs)
        self._alternatives = range(1 + 2 * pairs, 1 + len(self._perturbations))
        # With one pair for many directions, there is too little to save.
        worth_turns = pairs and scheme is OneByOne
        self._in_turns_from = _shortest_in_turns(network, request) if worth_turns else math.inf

    def __call__(self, state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        request, differences, states = self._request, self._differences, _split(state)
        if not states:
            states = [self._nominal.start]
            states += [unperturbed(states[0])] * len(self._perturbations)
        legs, spent = _legs(events, self._in_turns_from), 0
        mean = np.zeros(len(self._nominal.network.metrics))
        alternatives = np.zeros((len(self._alternatives), len(request.metrics)))
        changes: list[Floats | float] = [0.0, 0.0]
        for turn, leg in enumerate(legs):
            key = derive_seed(seed, turn) if turn else seed
            runs = self._run(leg, states, key, round(leg.share * events))
            mean += leg.share * runs[0].all_values()
            for row, number in enumerate(self._alternatives):
                alternatives[row] += leg.share * runs[number].values()
            before = differences.read(runs[0])
            for side in leg.counted:
                after = np.array([differences.read(runs[k]) for k in self._sides[side]])
                # A side that takes turns counts for half of the stretch.
                share = leg.share * 2 / len(leg.counted)
                changes[side] += share * (after.reshape(-1, *before.shape) - before)
            spent += sum(run.services for run in runs.values())
        derivatives = request.weights @ differences.derivatives(mean, np.array(changes))
        return _join(states), Sample(
            values=mean[self._nominal.wanted],
            events=spent,
            derivatives=derivatives,
            left=derivatives if request.one_sided else None,
            right=derivatives if request.one_sided else None,
            alternatives=alternatives,
        )

    def _run(self, leg: _Leg, states: list[PathState], seed: int, events: int) -> dict[int, Run]:
        """Run one leg, and bring `states` to its end. Returns the runs, by number."""
        run = Run(self._nominal, states[0])
        numbers = [*(k for side in leg.running for k in self._sides[side]), *self._alternatives]
        fresh = first_fresh(seed)
        followers = {k: Follower(self._perturbations[k], states[k], fresh) for k in numbers}
        for trace in run.simulate(seed, events, BLOCK if followers else 0):
            for follower in followers.values():
                follower.follow(trace, len(run.path.slots))
        states[0], services = run.state(), run.services
        for number, follower in followers.items():
            follower.finish(services)
            states[number] = follower.state()
        if len(leg.running) == 1:  # The side that rested goes on from where the other one stands.
            (side,) = leg.running
            for resting, running in zip(self._sides[1 - side], self._sides[side], strict=True):
                states[resting] = states[running]
        return {0: run, **{number: follower.run for number, follower in followers.items()}}


def _shortest_in_turns(network: Network, request: Request) -> float:
    """The shortest stretch whose overlap is long enough for a path to settle at a new design."""
    parameters = request.parameters
    memory = float(network.span(parameters))
    if network.customers is not None:
        memory *= parameters[network.customers]  # Between like stations, customers only diffuse.
    elif network.routing_follows_state or any(s.follows_state for s in network.stations):
        return math.inf
    return max(_MEMORIES_TO_SETTLE * memory / _LONGEST_OVERLAP, _SHORTEST_IN_TURNS)


def _join(states: list[PathState]) -> PathState:
    """One state for the nominal path, which is number 0, and the perturbed ones."""
    return {f"{k}.{name}": array for k, state in enumerate(states) for name, array in state.items()}


def _split(state: PathState) -> list[PathState]:
    return [{name: state[key] for name, key in keys} for keys in _keys_by_path(tuple(state))]


@functools.lru_cache(maxsize=8)
def _keys_by_path(keys: tuple[str, ...]) -> list[list[tuple[str, str]]]:
    paths: dict[int, list[tuple[str, str]]] = {}
    for key in keys:
        number, name = key.split(".")
        paths.setdefault(int(number), []).append((name, key))
    return [paths[number] for number in range(len(paths))]
