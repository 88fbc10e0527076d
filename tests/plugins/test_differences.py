"""What the conformance tests leave out: bounds, kinks, many variables and whole solves."""

import numpy as np
import pytest

import optdeds
from tests.plugins.support import RACE_BEST, example, race, race_cost

BOTH = pytest.mark.parametrize("estimator", ["finite-difference", "spsa"])


def assert_close(estimate, truth, most_error):
    assert np.all(
        np.abs(np.subtract(estimate.value, truth)) <= 4 * np.array(estimate.stderr) + 1e-5
    )
    assert np.max(estimate.stderr) <= most_error


@BOTH
def test_thirteen_variables(estimator):
    found = optdeds.gradient(example("san", t=1), of="makespan", estimator=estimator, events=1e6)
    truth = [0.972598, 0.157960, 0.279036, 0.867301, 0.126355, 0.335824, 0.669289]
    truth += [0.468920, 0.449088, 0.443000, 0.641951, 0.468920, 0.685778]
    assert_close(found.gradient["t"], truth, 0.02)


@BOTH
def test_a_line_in_the_long_run(estimator):
    found = optdeds.gradient(example("tandem"), estimator=estimator, events=4e6)
    assert_close(found.gradient["t"], [-0.777778, -9.722222, -0.549092], 0.05)


@BOTH
def test_at_bounds_a_difference_is_still_exact_for_a_quadratic(estimator):
    def quadratic(variables, rng):
        a, b, c = x = variables["x"]
        assert (x >= 1).all() and (x <= 2).all()
        return (a * a + a * b + b * c + c * c) * rng.uniform(0.999, 1.001)

    variables = {"x": {"start": [1, 1.5, 2], "min": 1, "max": 2}}
    problem = optdeds.from_simulator(quadratic, variables=variables, seconds_per_call=1e-4)
    found = optdeds.gradient(problem, estimator=estimator, events=128)
    assert found.gradient["x"].value == pytest.approx([3.5, 3, 5.5], rel=1e-3)


@BOTH
def test_they_solve(estimator):
    solution = optdeds.solve(race(), estimator=estimator)
    assert solution.status == "converged"
    assert race_cost(solution.variables["t"]) <= RACE_BEST * 1.001


def kink_gap(t):
    return ((sum(t) + 9 * max(t)) / 10 + 0.3 / t[0] + 0.5 / t[1]) / 1.87616630 - 1


@pytest.mark.parametrize("start", [[2, 0.5], [1, 1], [0.1, 5]])
def test_finite_differences_find_an_optimum_on_a_kink(start):
    solution = optdeds.solve(example("kink", t=start), estimator="finite-difference")
    assert solution.status == "converged"
    assert kink_gap(solution.variables["t"]) <= 1e-5


def test_spsa_warns_of_a_kink_and_claims_nothing():
    solution = optdeds.solve(example("kink"), estimator="spsa", events=2e5)
    assert solution.status == "budget"
    assert any("may be biased" in note for note in solution.notes)
    assert kink_gap(solution.variables["t"]) < 0.02


def test_a_kink_where_paths_jump_is_not_called_converged():
    text = """
    variables.t = { start = [2, 0.5], min = 0.1, max = 5 }
    objective.minimize = "1 / a.throughput + 0.3 / t[1] + 0.5 / t[2]"
    [network]
    customers = 3
    stations.a = { service = "t[1]", routing.b = 1 }
    stations.b = { service = "t[2]", routing.a = 1 }
    """
    solution = optdeds.solve(
        optdeds.loads(text), estimator="finite-difference", events=1e7, tolerance=1e-4
    )
    a, b = solution.variables["t"]
    gap = (max(a, b) + 0.3 / a + 0.5 / b) / (2 * 0.8**0.5) - 1
    assert gap <= (1e-4 if solution.status == "converged" else 0.02)


def test_a_tiny_step_follows_the_shape_of_a_distribution():
    text = """
    variables = { cv = 0.7, shape = 1.5 }
    [project.tasks]
    a.duration = "gamma(mean = 2, cv = cv)"
    b = { duration = "weibull(shape = shape, scale = 1)", after = ["a"] }
    """
    found = optdeds.gradient(optdeds.loads(text), of="makespan", estimator="finite-difference")
    assert_close(found.gradient["cv"], 0, 0.005)
    assert_close(found.gradient["shape"], -0.0729353, 0.005)  # Of Γ(1 + 1 / shape).
