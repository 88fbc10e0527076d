"""Whole-number decisions, against exhaustive exact search."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import optdeds
from benchmarks.calibration.formulas import erlang_sojourn
from tests.solving.support import formula_problem


def line_throughput(rates, capacities):
    """A never-starved exponential line with blocking after service, from its balance equations."""
    last = len(rates) - 1

    def finish(state, i):
        present, blocked = map(list, state)
        blocked[i] = True
        while i >= 0 and blocked[i] and (i == last or present[i + 1] < capacities[i]):
            blocked[i] = False
            present[i] -= i > 0
            if i < last:
                present[i + 1] += 1
            i -= 1
        return tuple(present), tuple(blocked)

    states = [((1,) + (0,) * last, (False,) * len(rates))]
    index, flows = {states[0]: 0}, sparse.dok_array((5000, 5000))
    for row, state in enumerate(states):
        for i, rate in enumerate(rates):
            if state[0][i] and not state[1][i]:
                if (target := finish(state, i)) not in index:
                    index[target] = len(states)
                    states.append(target)
                flows[index[target], row] += rate
                flows[row, row] -= rate
    balance = flows.tolil()[: len(states), : len(states)]
    balance[0] = 1
    chances = spsolve(balance.tocsc(), np.eye(len(states))[0])
    return rates[-1] * sum(
        p for p, (present, _) in zip(chances, states, strict=True) if present[-1]
    )


def test_buffer_allocation_matches_exhaustive_search():
    rates, total = [1.3, 0.9, 1.0, 1.6], 7
    stations = {f"s{i}": {"service": f"exponential(rate = {rate})"} for i, rate in enumerate(rates)}
    for i in (1, 2, 3):
        stations[f"s{i}"]["capacity"] = f"1 + buffer[{i}]"
    problem = optdeds.load(
        {
            "variables": {
                "buffer": {"start": [0, 0, total], "min": 0, "sum": total, "integer": True}
            },
            "line": {"stations": stations},
            "objective": {"maximize": "throughput"},
        }
    )
    splits = [s for s in itertools.product(range(total + 1), repeat=3) if sum(s) == total]
    exact = {split: line_throughput(rates, [1 + b for b in split]) for split in splits}
    result = optdeds.solve(problem)
    assert result.status == "converged"
    assert tuple(result.variables["buffer"]) == max(exact, key=exact.get)
    assert abs(result.objective.value - max(exact.values())) <= 4 * result.objective.stderr < 0.02


def call_centre(agents, limit):
    desk = {"service": "exponential(mean = 4)", "servers": "agents"}
    return optdeds.load(
        {
            "variables": {"agents": {"min": 1, "integer": True, **agents}},
            "line": {"arrivals": "exponential(rate = 5)", "stations": {"desk": desk}},
            "objective": {"minimize": "agents", "subject_to": [f"sojourn <= {limit}"]},
        }
    )


@pytest.mark.parametrize("start", [2, 23, 90])
def test_the_fewest_agents_that_meet_a_limit(start):
    fewest = next(c for c in itertools.count(21) if erlang_sojourn(5, 4, c) <= 4.25)
    result = optdeds.solve(call_centre({"start": start}, 4.25))
    assert result.status == "converged"
    assert result.variables == {"agents": fewest}
    assert result.constraints[0].slack > 0 and result.constraints[0].price is None


def test_a_limit_that_no_whole_number_meets():
    result = optdeds.solve(call_centre({"start": 22, "max": 23}, 4.1))
    assert result.status == "infeasible"
    assert result.variables == {"agents": 23}
    assert "'sojourn <= 4.1'" in result.message


def test_continuous_variables_are_tuned_anew_under_a_shared_limit():
    variables = {"k": {"start": 1, "min": 1, "integer": True}, "y": {"start": 1, "min": 0.1}}
    result = optdeds.solve(formula_problem(variables, "9 / k + 4 / y", ["k + y <= 10"]))
    assert result.status == "converged"
    assert result.variables == {"k": 6, "y": pytest.approx(4)}
