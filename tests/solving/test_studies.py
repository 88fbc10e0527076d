"""evaluate, gradient, whatif and sweep."""

import os
import subprocess
import sys

import numpy as np
import pytest

import optdeds
from tests.solving.support import PROBLEMS, example, formula_problem, queue, without_time


def near(estimate, truth, largest_error):
    value, error = np.array(estimate.value), np.array(estimate.stderr)
    return (np.abs(value - truth) <= 4 * error).all() and (error <= largest_error).all()


def test_warm_up_grows_with_the_load_and_removes_the_bias_of_an_empty_start():
    light, heavy = (
        optdeds.evaluate(queue("sojourn", mu={"start": mu}), events=1e6) for mu in (3, 1.05)
    )
    assert heavy.warm_up > 3 * light.warm_up > 0
    assert heavy.events >= 1e6 + 16 * heavy.warm_up * 0.99
    heavier = queue("sojourn", mu={"start": 1.05})
    values = [
        optdeds.evaluate(heavier, events=1e6, seed=seed).objective.value for seed in range(20)
    ]
    assert near(optdeds.Estimate(np.mean(values), np.std(values, ddof=1) / np.sqrt(20)), 20, 0.3)


def test_evaluating_an_unstable_design_names_the_station():
    with pytest.raises(optdeds.Stopped, match=r"'desk' has a load of 1\.25") as caught:
        optdeds.evaluate(queue("sojourn", mu={"start": 0.8}))
    assert caught.value.status == "unstable"


def test_a_saturated_line_has_a_throughput_but_no_sojourn():
    stations = {
        "fast": {"service": "exponential(rate = 2)"},
        "slow": {"service": "exponential(rate = 1)"},
    }
    result = optdeds.evaluate(optdeds.load({"line": {"stations": stations}}))
    assert result.metrics["throughput"].value == pytest.approx(1, rel=5e-3)
    assert "sojourn" not in result.metrics
    assert "'slow'" in result.notes[0]


def test_the_chain_rule_through_a_nonlinear_formula():
    # With W = 1 / (mu - 1) and U = 1 / mu, at mu = 3.
    result = optdeds.gradient(queue("sojourn"), of="mu * sojourn ** 2 / desk.utilization")
    assert near(result.value, 9 / 4, 0.02)
    assert near(result.gradient["mu"], -3 / 4, 0.02)
    assert result.differentiable and result.left is None


def test_a_kink_in_a_formula_has_two_sides():
    result = optdeds.gradient(formula_problem({"x": {"start": [1, 1]}}, "max(x) + 3 * x[2]"))
    assert result.left["x"].value == [0, 3] and result.right["x"].value == [1, 4]
    assert not result.differentiable
    assert "not differentiable" in result.notes[0]


def test_whatif_for_a_constant():
    result = optdeds.whatif(example("overflow"), to={"arrival_rate": 0.72})
    assert near(result.metrics["length"], 1.5, 0.02)
    assert near(result.changes["length"], 2.571429 - 1.5, 0.03)
    assert near(result.changes["overflow_time"], 135.287 - 345.859, 6)


@pytest.mark.parametrize(
    ("law", "method"),
    [("exponential(rate = mu)", "standard-clock"), ("gamma(mean = 1 / mu, cv = 1)", "simulation")],
)
def test_a_sweep_ranks_designs_and_knows_which_it_cannot_tell_apart(law, method):
    problem = optdeds.load(
        {
            "variables": {"mu": {"start": 2, "max": 5}},
            "network": {
                "arrivals": "exponential(rate = 1)",
                "stations": {"desk": {"service": law}},
            },
            "objective": {"minimize": "sojourn + mu"},
        }
    )
    # 1.8 and 2.25 are equally good.
    result = optdeds.sweep(problem, vary={"mu": [0.5, 1.4, 1.8, 2.25, 4, 6]}, events=500_000)
    unstable, *rows, outside = result.rows
    assert result.method == method
    assert "load of 2" in unstable.message and "bounds" in outside.message
    assert [row.tied_with_best for row in rows] == [False, True, True, False]
    assert [row.rank for row in rows if row.rank > 2] == [3, 4]
    assert result.best.settings["mu"] in (1.8, 2.25)
    for row, truth in zip(rows, [3.9, 3.05, 3.05, 4 + 1 / 3], strict=True):
        assert near(row.objective, truth, 0.06)
        assert row is result.best or near(row.difference, truth - 3.05, 0.06)


def test_a_design_that_breaks_a_limit_is_not_the_best():
    result = optdeds.sweep(queue("mu", subject_to=["sojourn <= 0.75"]), vary={"mu": [2, 3, 4]})
    assert [row.feasible for row in result.rows] == [False, True, True]
    assert result.best.settings == {"mu": 3}
    loose = optdeds.sweep(
        queue("mu", subject_to=["sojourn <= 0.75"]), vary={"mu": [2]}, tolerance=0.4
    )
    assert loose.rows[0].feasible


@pytest.mark.parametrize(
    "run",
    [
        lambda **options: optdeds.evaluate(example("routing3_blocking"), **options),
        lambda **options: optdeds.gradient(example("dispatch"), **options),
        lambda **options: optdeds.sweep(example("closed3"), vary={"N": [2, 3, 4]}, **options),
    ],
)
def test_workers_do_not_change_a_result(run):
    assert without_time(run(workers=1, events=4e5)) == without_time(run(workers=3, events=4e5))


def test_a_second_run_compiles_nothing_even_for_another_problem(tmp_path):
    script = (
        "import logging, sys, optdeds\n"
        "log = logging.getLogger('optdeds.compile')\n"
        "log.setLevel(logging.INFO), log.addHandler(logging.StreamHandler(sys.stdout))\n"
        "optdeds.solve(optdeds.load(sys.argv[1]), estimator='markov-potentials')\n"
    )

    def compiled(name):
        command = [sys.executable, "-c", script, str(PROBLEMS / f"{name}.toml")]
        environment = os.environ | {"OPTDEDS_CACHE_DIR": str(tmp_path)}
        return subprocess.run(
            command, env=environment, capture_output=True, text=True, check=True
        ).stdout

    assert "Compiling" in compiled("closed3")
    assert compiled("routing3") == ""
