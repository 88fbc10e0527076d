"""Tools for estimators that take differences between designs."""

from collections.abc import Callable, Sequence

import numpy as np

from optdeds._contract.model import Model
from optdeds._contract.sampling import PathState
from optdeds._types import Array, Floats


def difference_size(events: int) -> float:
    """A step, as a share of a variable's scale, for a central difference over so many events.

    Its bias goes as the square of the step. Where paths can jump, its variance goes as
    1 / (step * events). The fifth root keeps the bias well inside the standard error.
    """
    return min(0.1, 0.6 * max(events, 1) ** -0.2)


def side_by_side(
    model: Model,
    nominal: Floats,
    others: Sequence[Floats],
    metrics: Sequence[str],
    *,
    keep: bool = True,
) -> Callable[[PathState, int, int], tuple[PathState, Floats, Floats, int]]:
    """Plain simulations of several designs on common random numbers.

    The function returned is called as a sampler is. It gives the state, the nominal metrics, the
    others' metrics, and the events spent. With `keep` each design continues a path of its own;
    without, all start from where the nominal one stands.
    """
    simulators = [model.simulator(parameters, metrics) for parameters in (nominal, *others)]

    def run(state: PathState, seed: int, events: int) -> tuple[PathState, Floats, Floats, int]:
        starts: list[dict[str, Array]] = [{} for _ in simulators]
        for key, array in state.items():
            place, _, name = key.partition("/")
            starts[int(place)][name] = array
        stretches = [
            simulate(start if keep else starts[0], seed, events)
            for simulate, start in zip(simulators, starts, strict=True)
        ]
        kept = enumerate(stretches if keep else stretches[:1])
        ends = {f"{place}/{name}": array for place, (end, _) in kept for name, array in end.items()}
        values = np.array([sample.values for _, sample in stretches])
        return ends, values[0], values[1:], sum(sample.events for _, sample in stretches)

    return run
