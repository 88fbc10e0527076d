"""Derivatives and alternatives, from perturbed paths that follow one simulated path."""

import math
from typing import NamedTuple

import numpy as np

from optdeds.plugin import Array, Floats, PathState, Request, Sample, derive_seed
from optdeds.plugin.models import Network
from optdeds.plugin.network import Design, Run
from optdeds_routing_pa._branches import AllAtOnce, splits_over_branches
from optdeds_routing_pa._differences import Differences, OneByOne
from optdeds_routing_pa._perturbed import BLOCK, Follower, Perturbation, unperturbed

_OVERLAP = 1 / 64
"""The share of a stretch in which one side settles, before it takes over from the other."""
_MEMORIES_TO_SETTLE, _SHORTEST_IN_TURNS = 2, 25_000


class _Leg(NamedTuple):
    """A part of a stretch."""

    share: float
    running: tuple[int, ...]
    """The sides of the differences whose paths follow."""
    counted: tuple[int, ...]
    """Those of them whose results count."""


_SIDE_BY_SIDE = (_Leg(1.0, (0, 1), (0, 1)),)
_IN_TURNS = (
    _Leg(0.5 - _OVERLAP, (0,), (0,)),
    _Leg(_OVERLAP, (0, 1), (0,)),
    _Leg(0.5 - _OVERLAP, (1,), (1,)),
    _Leg(_OVERLAP, (0, 1), (1,)),
)


class RoutingSampler:
    """A path's state is a list of states: the nominal one, each side's, and the alternatives'."""

    def __init__(self, request: Request) -> None:
        network, self._request = request.model, request
        assert isinstance(network, Network)
        self._nominal = nominal = Design(network, request.parameters, request.metrics)
        scheme = AllAtOnce if splits_over_branches(network, request) else OneByOne
        self._differences: Differences = scheme(network, request)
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
        request, differences, start = self._request, self._differences, self._nominal.start
        states = _split(state) or [start, *[unperturbed(start)] * len(self._perturbations)]
        legs = _IN_TURNS if events >= self._in_turns_from else _SIDE_BY_SIDE
        values, alternatives, spent = [], [], 0
        changes: tuple[list[Floats], ...] = ([], [])
        for turn, leg in enumerate(legs):
            key = derive_seed(seed, turn) if turn else seed
            runs = self._run(leg, states, key, round(leg.share * events))
            values.append(leg.share * runs[0].all_values())
            alternatives.append([leg.share * runs[k].values() for k in self._alternatives])
            before = differences.read(runs[0])
            for side in leg.counted:
                after = np.reshape(
                    [differences.read(runs[k]) for k in self._sides[side]], (-1, *before.shape)
                )
                changes[side].append(leg.share * (after - before))
            spent += sum(run.services for run in runs.values())
        mean = np.sum(values, axis=0)
        shares = [sum(leg.share for leg in legs if side in leg.counted) for side in (0, 1)]
        moved = np.array([sum(side) / share for side, share in zip(changes, shares, strict=True)])
        derivatives = request.weights @ differences.derivatives(mean, moved)
        return _join(states), Sample(
            values=mean[self._nominal.wanted],
            events=spent,
            derivatives=derivatives,
            left=derivatives if request.one_sided else None,
            right=derivatives if request.one_sided else None,
            alternatives=np.sum(alternatives, axis=0).reshape(
                request.alternatives.shape[0], len(request.metrics)
            ),
        )

    def _run(self, leg: _Leg, states: list[PathState], seed: int, events: int) -> dict[int, Run]:
        """Run one leg, and bring `states` to its end. Returns the runs, by number."""
        run = Run(self._nominal, states[0])
        numbers = [*(k for side in leg.running for k in self._sides[side]), *self._alternatives]
        followers = {k: Follower(self._perturbations[k], states[k], seed) for k in numbers}
        for trace in run.simulate(seed, events, BLOCK if followers else 0):
            for follower in followers.values():
                follower.follow(trace, len(run.path.slots))
        states[0] = run.state()
        for number, follower in followers.items():
            follower.finish(run.services)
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
    return max(_MEMORIES_TO_SETTLE * memory / _OVERLAP, _SHORTEST_IN_TURNS)


def _join(states: list[PathState]) -> PathState:
    """One state for the nominal path, which is number 0, and the perturbed ones."""
    return {f"{k}.{name}": array for k, state in enumerate(states) for name, array in state.items()}


def _split(state: PathState) -> list[PathState]:
    states: dict[int, dict[str, Array]] = {}
    for key, array in state.items():
        number, name = key.split(".")
        states.setdefault(int(number), {})[name] = array
    return [states[number] for number in range(len(states))]
