"""Derivatives and alternatives, from perturbed paths that follow one simulated path."""

import numpy as np

from optdeds.plugin import Array, PathState, Request, Sample, Sampler
from optdeds.plugin.models import Network
from optdeds.plugin.network import Design, Run
from optdeds_routing_pa._perturbed import BLOCK, Follower, Perturbation, unperturbed
from optdeds_routing_pa._step import choose_stencils


def routing_sampler(request: Request) -> Sampler:
    network, metrics = request.model, request.metrics
    assert isinstance(network, Network)
    nominal = Design(network, request.parameters, metrics)
    stencils = choose_stencils(network, request)
    points = [*(point for stencil in stencils for point in stencil.points), *request.alternatives]
    perturbations = [Perturbation(nominal, point, metrics, nominal.laws) for point in points]
    differences = np.array([stencil.weights for stencil in stencils]).reshape(-1, 2)

    def sampler(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        states = _split(state) or [nominal.start, *[unperturbed(nominal.start)] * len(points)]
        run = Run(nominal, states[0])
        followers = [Follower(*pair, seed) for pair in zip(perturbations, states[1:], strict=True)]
        for trace in run.simulate(seed, events, BLOCK if followers else 0):
            for follower in followers:
                follower.follow(trace, len(run.path.slots))
        values = run.values()
        moved = np.array([follower.finish(run.services) for follower in followers])
        probed, alternatives = np.split(moved.reshape(len(points), len(values)), [differences.size])
        changes = (probed - values).reshape(len(stencils), 2, len(values))
        derivatives = np.einsum("wm,dp,dpm->wd", request.weights, differences, changes)
        sample = Sample(
            values=values,
            events=run.services + sum(follower.run.services for follower in followers),
            derivatives=derivatives,
            left=derivatives if request.one_sided else None,
            right=derivatives if request.one_sided else None,
            alternatives=alternatives,
        )
        return _join([run.state(), *(follower.state() for follower in followers)]), sample

    return sampler


def _join(states: list[PathState]) -> PathState:
    """One state for the nominal path, which is number 0, and the perturbed ones."""
    return {f"{k}.{name}": array for k, state in enumerate(states) for name, array in state.items()}


def _split(state: PathState) -> list[PathState]:
    states: dict[int, dict[str, Array]] = {}
    for key, array in state.items():
        number, name = key.split(".")
        states.setdefault(int(number), {})[name] = array
    return [states[number] for number in range(len(states))]
