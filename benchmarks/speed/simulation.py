"""Simulating a network.

Processor time for each finished service, on one thread. For optdeds that is a whole `evaluate`,
with its warm-up, every metric and their standard errors. For a peer it is the event loop alone.
Each peer's throughputs must agree with those of optdeds.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np

import optdeds
from benchmarks.calibration.examples import routing3
from benchmarks.speed.figure import Figure
from benchmarks.speed.measuring import Size, require_agreement, timed
from benchmarks.speed.models import ROUTING3, ROUTING3_BLOCKING, Run, Shop, example
from benchmarks.speed.peers import with_c, with_ciw, with_line, with_simpy
from optdeds._studies.evaluate import Evaluation

_C, _LDES = "a C loop for this network", "LINE's C++ LDES"
_PEERS = {
    _C: (with_c.simulate, 2e7),
    _LDES: (with_line.simulate, 2e6),
    "SimPy": (with_simpy.simulate, 1e5),
    "Ciw": (with_ciw.simulate, 3e4),
}
"""Each with the events that take it most of a second."""
_TARGETS = {_C: 0.7, _LDES: 10, "Ciw": 400}


def run(size: Size) -> Iterator[Figure]:
    yield from _compare(ROUTING3, list(_PEERS), size)
    yield from _compare(ROUTING3_BLOCKING, [name for name in _PEERS if name != _C], size)


def _compare(shop: Shop, peers: list[str], size: Size) -> Iterator[Figure]:
    evaluate = functools.partial(optdeds.evaluate, example(shop.name), workers=1)
    reference = evaluate()  # This also loads the kernels.
    if shop == ROUTING3:
        require_agreement("routing3's objective", reference.objective, routing3(np.array(shop.p)))
    ours, theirs = [], {name: [] for name in peers if name != _LDES or with_line.HAS_SIMULATOR}
    for _ in range(size.repeats):
        mine = timed(lambda: evaluate(events=size.events(4e7)))
        ours.append(mine.seconds / mine.result.events)
        for name, costs in theirs.items():
            simulate, events = _PEERS[name]
            found = simulate(shop, size.events(events))
            require_same_throughputs(name, found, mine.result)
            costs.append(found.seconds / found.events)
    for name in peers:
        label = f"{shop.name}, {name}"
        if name in theirs:
            target = _TARGETS.get(name) if shop == ROUTING3 else None
            yield Figure(label, "s", min(ours), min(theirs[name]), target=target)
        else:
            yield Figure(label, "s", min(ours), note="not run: its binary is for x86-64 Linux")


def require_same_throughputs(peer: str, theirs: Run, ours: Evaluation) -> None:
    """The peer's standard error is that of optdeds, scaled to the length of its run."""
    for station, value in zip("abc", theirs.throughputs, strict=True):
        mine = ours.metrics[f"{station}.throughput"]
        other = optdeds.Estimate(value, mine.stderr * math.sqrt(ours.events / theirs.events))
        require_agreement(f"The throughput of {station} in {peer} and optdeds", other, mine)
