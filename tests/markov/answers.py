"""Answers from theory, computed with none of the product's code."""

import itertools
import math

import numpy as np
from scipy.linalg import expm


def differentiate(function, x, step=1e-5):
    x = np.array(x, dtype=float)
    units = np.eye(x.size).reshape(-1, *x.shape)
    slopes = [(function(x + step * u) - function(x - step * u)) / (2 * step) for u in units]
    return np.reshape(slopes, x.shape)


def visit_ratios(routing):
    count = len(routing)
    system = np.vstack([(np.transpose(routing) - np.eye(count))[1:], np.ones(count)])
    return np.linalg.solve(system, np.eye(count)[-1])


def mean_value_analysis(rates, routing, customers):
    """Throughputs and lengths of a closed network of single servers."""
    visits, lengths = visit_ratios(routing), np.zeros(len(rates))
    for present in range(1, customers + 1):
        stays = visits * (1 + lengths) / rates
        flow = present / stays.sum()
        lengths = flow * stays
    return flow * visits, lengths


def product_form(rate, routing, customers):
    """Each state's probability, where station i serves n customers at `rate(i, n)` in all."""
    visits, weights = visit_ratios(routing), {}
    for state in itertools.product(range(customers + 1), repeat=len(routing)):
        if sum(state) == customers:
            weights[state] = math.prod(
                visits[i] / rate(i, k) for i, n in enumerate(state) for k in range(1, n + 1)
            )
    total = sum(weights.values())
    return {state: weight / total for state, weight in weights.items()}


def birth_death(births, deaths):
    """The probabilities of 0, 1, ..., len(births)."""
    weights = np.cumprod([1, *(np.array(births) / np.array(deaths))])
    return weights / weights.sum()


def generator(start, moves):
    """The states and dense generator of a chain whose `moves(state)` yields (rate, state)."""
    states, entries = [start], []
    for row, state in enumerate(states):
        for rate, following in moves(state):
            if following not in states:
                states.append(following)
            entries.append((row, states.index(following), rate))
    matrix = np.zeros((len(states), len(states)))
    for row, column, rate in entries:
        matrix[row, column] += rate
        matrix[row, row] -= rate
    return states, matrix


def stationary(start, moves):
    states, matrix = generator(start, moves)
    return dict(zip(states, visit_ratios(matrix + np.eye(len(states))), strict=True))


def _overflow_generator(arrival_rate):
    def moves(q):
        return [(arrival_rate, q + 1)] * (q < 8) + [(1, q - 1)] * (0 < q < 8)

    return generator(0, moves)[1]


def overflow_time(arrival_rate):
    return np.linalg.solve(-_overflow_generator(arrival_rate)[:8, :8], np.ones(8))[0]


def overflow_by(arrival_rate, time):
    return expm(_overflow_generator(arrival_rate) * time)[0, 8]
