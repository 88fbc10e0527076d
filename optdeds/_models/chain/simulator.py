"""The plain simulator for a chain: the improved standard clock, with one design."""

from collections.abc import Sequence

from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._models.chain.form import chain_forms
from optdeds._models.chain.model import Chain
from optdeds._simulation.markov.clock import StandardClock
from optdeds._types import Floats


def chain_sampler(chain: Chain, parameters: Floats, metrics: Sequence[str]) -> Sampler:
    clock = StandardClock(chain_forms(chain, tuple(metrics)), parameters[None])

    def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
        state, values, made = clock.run(state, seed, events)
        return state, Sample(values=values[0], events=made)

    return sample
