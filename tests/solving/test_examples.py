"""The bundled problems converge to their known answers, judged by exact formulas."""

import numpy as np
import pytest

import optdeds
from benchmarks.calibration.examples import EXAMPLES
from tests.solving.support import example, vector

PAPER_STARTS = [
    [[1] * 4] * 3,
    [[0.1] * 4] * 3,
    [[0.40, 0.45, 0.30, 0.60], [0.20, 0.80, 0.45, 0.40], [0.65, 0.20, 0.75, 0.35]],
    [[0.27, 0.32, 0.73, 0.54], [0.43, 0.86, 0.23, 0.64], [0.34, 0.77, 0.24, 0.86]],
]
AT_THE_START = {
    "closed3": 1.1269382,
    "routing3": 0.29734122,
    "tandem": 15.070175,
    "tandem_sla": 42,
    "bowl": 0.51617556,
    "kink": 3.2,
    "san": 54.2,
    "dispatch": 1.1869318,
    "waiting_room": 11.607143,
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_judge_gives_the_known_value_at_the_start(name):
    start = np.concatenate([np.ravel(v) for v in example(name).start.values()]).astype(float)
    digits = 1e-3 if name == "san" else 1e-7
    assert EXAMPLES[name].objective(start) == pytest.approx(AT_THE_START[name], rel=digits)


@pytest.mark.parametrize("start", PAPER_STARTS)
def test_closed3_from_each_of_the_papers_starts(start):
    result = optdeds.solve(example("closed3", mu_a=start[0], mu_b=start[1], mu_c=start[2]))
    assert result.status == "converged"
    assert set(result.estimators.values()) == {"markov-potentials"}
    assert EXAMPLES["closed3"].gap(vector(result)) <= 1e-4
    assert result.gap <= 1e-4
    assert result.events <= 5_000_000


@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("routing3", None),
        ("routing3", "markov-potentials"),
        ("routing3", "routing-pa"),
        ("routing3", "routing-potentials"),
        ("tandem", None),
        ("tandem", "exact"),
        ("bowl", None),
        ("kink", None),
        ("san", None),
    ],
)
def test_converges_within_its_tolerance(name, estimator):
    case, result = EXAMPLES[name], optdeds.solve(example(name), estimator=estimator)
    assert result.status == "converged"
    assert case.gap(vector(result)) <= result.tolerance
    error = abs(result.objective.value - case.objective(vector(result)))
    assert error <= 4 * result.objective.stderr + 1e-6 * case.best
    assert result.objective.stderr <= 0.01 * case.best


def test_dispatch_takes_two_estimators_and_meets_its_linear_limits_exactly():
    result = optdeds.solve(example("dispatch"))
    assert result.status == "converged"
    assert result.estimators == {"share": "routing-potentials", "speed": "network-ipa"}
    assert EXAMPLES["dispatch"].gap(vector(result)) <= 1e-3
    assert sum(result.variables["share"]) == pytest.approx(1, abs=1e-9)
    assert sum(result.variables["speed"]) <= 7 + 1e-9
    assert result.constraints[0].price > 0


def test_routing3_blocking_reaches_the_best_simulated_throughput():
    result = optdeds.solve(example("routing3_blocking"))
    assert result.status == "converged"
    best = example("routing3_blocking", **result.variables)
    found = optdeds.evaluate(best, events=30_000_000, seed=7).objective
    assert found.stderr < 1e-4
    # The lower of its two local optima.
    assert found.value > 0.332 * (1 - 1e-3) - 3 * found.stderr


def test_tandem_sla_finds_the_price_of_its_limit():
    result = optdeds.solve(example("tandem_sla"))
    assert result.status == "converged"
    assert EXAMPLES["tandem_sla"].gap(vector(result)) <= 1e-3
    (limit,) = result.constraints
    assert limit.text == "sojourn <= 4"
    assert limit.price == pytest.approx(2.25, rel=0.03)
    assert limit.slack == pytest.approx(4 - result.metrics["sojourn"].value)
    assert abs(limit.slack) < 0.02


def test_waiting_room_chooses_agents_places_and_speed():
    result = optdeds.solve(example("waiting_room"))
    assert result.status == "converged"
    assert (result.variables["agents"], result.variables["spare"]) == (4, 5)
    assert isinstance(result.variables["agents"], int)
    assert EXAMPLES["waiting_room"].gap(vector(result)) <= 1e-3
    assert "whole number" in result.optimum
