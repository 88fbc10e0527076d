"""The exact steady state of a small Markov network, from its balance equations.

This shares no code with the product. A state is the number at each station and, for each, the
stations whose customers it blocks, first blocked first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


@dataclass
class Node:
    """`rate`, `routing` and `cost` are constants, or functions of the counts by name."""

    rate: float | Callable
    routing: dict | Callable = field(default_factory=lambda: {"exit": 1})
    servers: float = 1
    capacity: float = math.inf
    cost: float | Callable = 0


def solve_chain(nodes, customers=None, arrival_rate=0, entry=None, most=math.inf):
    """Every metric by name. An open chain is cut off where it holds `most` customers."""
    names = list(nodes)
    counts = dict.fromkeys(names, 0)
    for _ in range(customers or 0):
        roomy = [name for name in names if counts[name] < nodes[name].capacity]
        counts[min(roomy, key=counts.get)] += 1
    states = [(tuple(counts.values()), ((),) * len(names))]
    index, moves, rewards = {states[0]: 0}, [], []
    for source, state in enumerate(states):
        transitions, reward = _leave(nodes, state, arrival_rate, entry or {}, most)
        rewards.append(reward)
        for rate, after in transitions:
            if after not in index:
                index[after] = len(states)
                states.append(after)
            moves += [(index[after], source, rate), (source, source, -rate)]
    rows, columns, rates = zip(*moves, strict=True)
    balance = sparse.csc_array((rates, (rows, columns)))
    shares = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    shares /= shares.sum()
    metrics = {key: shares @ [reward[key] for reward in rewards] for key in rewards[0]}
    for prefix in [f"{name}." for name in names] + ([] if customers else [""]):
        flow = metrics[f"{prefix}throughput"]
        metrics[f"{prefix}sojourn"] = metrics[f"{prefix}length"] / flow if flow else 0
    return metrics


def slopes(solve, at, step=1e-5):
    """The derivative of every metric of `solve(x)`, by a central difference."""
    above, below = solve(at + step), solve(at - step)
    return {name: (above[name] - below[name]) / (2 * step) for name in above}


def _leave(nodes, state, arrival_rate, entry, most):
    counts, held = (dict(zip(nodes, part, strict=True)) for part in state)
    transitions = []
    reward = {"cost": 0, "length": sum(counts.values()), "throughput": 0, "loss": 0}

    def now(value):
        return value(counts) if callable(value) else value

    for target, chance in now(entry).items():
        if counts[target] >= nodes[target].capacity:
            reward["loss"] += chance
        elif chance > 0 and reward["length"] < most:
            transitions.append((arrival_rate * chance, _moved(counts, held, None, target)))
    for name, node in nodes.items():
        servers = min(node.servers, node.capacity)
        blocked = sum(queue.count(name) for queue in held.values())
        serving = min(counts[name], servers) - blocked
        rate = serving * now(node.rate) if serving else 0
        scale = servers if servers < math.inf else 1
        reward[f"{name}.length"], reward[f"{name}.throughput"] = counts[name], rate
        reward[f"{name}.utilization"], reward[f"{name}.blocked"] = serving / scale, blocked / scale
        reward["cost"] += now(node.cost) if counts[name] else 0
        for target, chance in now(node.routing).items() if rate else ():
            if target == name or chance <= 0:
                continue
            if target == "exit" or counts[target] < nodes[target].capacity:
                after = _moved(counts, held, name, target)
            else:
                after = (state[0], tuple({**held, target: (*held[target], name)}.values()))
            reward["throughput"] += rate * chance * (target == "exit")
            transitions.append((rate * chance, after))
    return transitions, reward


def _moved(counts, held, source, target):
    counts, held = dict(counts), dict(held)
    if target != "exit":
        counts[target] += 1
    while source is not None and held[source]:
        held[source], source = held[source][1:], held[source][0]
    if source is not None:
        counts[source] -= 1
    return tuple(counts.values()), tuple(held.values())
