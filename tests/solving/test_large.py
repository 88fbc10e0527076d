"""Problems of the largest sizes that the manual speaks of."""

import numpy as np
from scipy import optimize

import optdeds
from benchmarks.calibration.study import make_case
from tests.solving.support import vector


def solved(case, **options):
    result = optdeds.solve(optdeds.load(case.source), **options)
    assert result.status == "converged"
    assert case.gap(vector(result)) <= 1e-3
    return result


def test_twelve_stations_and_forty_customers_by_potentials():
    case = make_case("network/closed_rates", 5)
    assert case.name == "5: 12 stations, 40 customers"
    solved(case, estimator="markov-potentials")


def test_a_line_of_a_hundred_stations():
    case = make_case("line/priced_speed", 5)
    assert len(solved(case).variables["t"]) == 100


def test_a_project_of_five_thousand_tasks_each_with_its_own_variable():
    pairs = 2500
    tasks = {
        f"t{i}": {
            "duration": f"exponential(mean = t[{i + 1}])",
            "after": [f"t{i - i % 2 - back}" for back in (1, 2) if i > 1],
        }
        for i in range(2 * pairs)
    }
    problem = optdeds.load(
        {
            "constants": {"price": [1, 3] * pairs},
            "variables": {"t": {"start": 5, "size": 2 * pairs}},
            "project": {"tasks": tasks},
            "objective": {"minimize": "makespan + sum(price / t)"},
        }
    )

    def cost(a, b):
        return a + b - a * b / (a + b) + 1 / a + 3 / b

    best = pairs * optimize.minimize(lambda t: cost(*t), [1, 1], tol=1e-12).fun
    result = optdeds.solve(problem)
    assert result.status == "converged"
    assert np.sum(cost(*vector(result).reshape(-1, 2).T)) <= best * 1.001
