import runpy
import threading

import numpy as np
import pytest

import optdeds
from tests.plugins.support import RACE_BEST, ROOT, race_cost

TIMES = {"t": {"start": [3.0, 0.4], "min": 0.05}}


def makespan(variables, rng):
    return {"makespan": (variables["t"] * rng.exponential(size=(500, 2))).max(axis=1).mean()}


def with_gradient(variables, rng):
    draws = rng.exponential(size=(500, 2))
    times = variables["t"] * draws
    longest = times.max(axis=1, keepdims=True)
    slopes = (draws * (times == longest)).mean(axis=0)
    return {"makespan": longest.mean()}, {"makespan": {"t": slopes}}


def racing(function=makespan, **objective):
    objective = objective or {"minimize": "makespan + sum(1 / t)"}
    return optdeds.from_simulator(function, variables=TIMES, **objective)


@pytest.mark.parametrize(
    ("function", "estimator"), [(makespan, "finite-difference"), (with_gradient, "own-gradient")]
)
def test_solve_counts_calls_and_stays_on_one_thread(function, estimator):
    threads = []

    def counted(variables, rng):
        threads.append(threading.get_ident())
        return function(variables, rng)

    problem = racing(counted)
    threads.clear()
    solution = optdeds.solve(problem)
    assert (solution.status, solution.estimators) == ("converged", {"t": estimator})
    assert race_cost(solution.variables["t"]) <= RACE_BEST * 1.001
    assert solution.events == len(threads) <= 10_000
    assert set(threads) == {threading.get_ident()}
    assert optdeds.solve(problem, workers=2).variables == solution.variables


def test_a_limit_on_a_metric():
    problem = racing(with_gradient, minimize="sum(1 / t)", subject_to="makespan <= 1.5")
    solution = optdeds.solve(problem, tolerance=0.01)
    assert solution.status == "converged"
    assert solution.variables["t"] == pytest.approx([1, 1], abs=0.1)
    assert solution.constraints[0].price == pytest.approx(4 / 3, rel=0.1)


def test_the_other_verbs():
    problem = racing()
    value = optdeds.evaluate(problem).metrics["makespan"]
    assert abs(value.value - (3.4 - 1.2 / 3.4)) < 4 * value.stderr < 0.05
    slope = optdeds.gradient(problem, of="makespan").gradient["t"]
    assert slope.value == pytest.approx([1 - (0.4 / 3.4) ** 2, 1 - (3 / 3.4) ** 2], abs=0.02)
    change = optdeds.whatif(problem, to={"t": [6, 0.8]}).changes["makespan"]
    assert change.value == pytest.approx(value.value)
    assert optdeds.sweep(problem, vary={"t": [0.5, 1.2, 3]}).best.settings == {"t": 1.2}
    rows = optdeds.compare(racing(with_gradient), runs=1, events=600, tolerance=0.01).rows
    assert [row.estimator for row in rows if row.reached][:1] == ["own-gradient"]


def test_whole_numbers_and_a_gradient_by_some_variables():
    def cost(variables, rng):
        n, a, b = (variables[name] for name in "nab")
        assert (type(n), type(a)) == (int, float)
        noise = rng.normal(scale=0.01)
        return 5 + (n - 3) ** 2 + (a - 2) ** 2 + (b + 1) ** 2 + noise, {"a": 2 * (a - 2)}

    variables = {"n": {"start": 1, "min": 0, "max": 9, "integer": True}, "a": 1, "b": 1}
    solution = optdeds.solve(optdeds.from_simulator(cost, variables=variables))
    assert solution.status == "converged"
    assert solution.variables == pytest.approx({"n": 3, "a": 2, "b": -1}, abs=0.07)
    assert [solution.estimators[name] for name in "ab"] == ["own-gradient", "finite-difference"]


def test_a_deterministic_function_may_have_kinks():
    def cost(variables, rng):
        return 1 + (variables["a"] - 2) ** 2 + abs(variables["b"] - 1)

    solution = optdeds.solve(optdeds.from_simulator(cost, variables={"a": 1, "b": 3}))
    assert solution.status == "converged"
    assert cost(solution.variables, None) <= 1.001
    assert "deterministic" in solution.notes[0]


def test_randomness_from_elsewhere_is_noted():
    elsewhere = np.random.default_rng(1)
    problem = racing(lambda variables, rng: makespan(variables, elsewhere))
    assert "two results for one seed" in optdeds.evaluate(problem).notes[0]


def test_an_interrupt_keeps_the_best_design():
    calls = iter(range(300))

    def impatient(variables, rng):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return makespan(variables, rng)

    solution = optdeds.solve(racing(impatient))
    assert solution.status == "interrupted"
    assert race_cost(solution.variables["t"]) < race_cost([3, 0.4])


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (None, "cannot be called"),
        (lambda v, rng: 1 / 0, r"raised ZeroDivisionError.* at t = \[3.0, 0.4\]"),
        (lambda v, rng: None, "returned None"),
        (lambda v, rng: v["t"], "Return a number"),
        (lambda v, rng: {"wait": float("nan")}, "returned nan as 'wait'"),
        (lambda v, rng: {}, "no metrics"),
        (lambda v, rng: {"mean wait": 1}, "a metric called 'mean wait'"),
        (lambda v, rng: {"t": 1}, "a metric called 't'"),
        (lambda v, rng: (1, [1, 2]), "second half is not derivatives"),
        (lambda v, rng: (1, {"t": 1}), "no usable derivative of 'value' by 't'"),
        (lambda v, rng: (1, {"T": [1, 2]}), "Did you mean 't'"),
        (lambda v, rng: {"make_span": 1}, "Did you mean 'make_span'"),
    ],
)
def test_mistakes_are_explained(function, complaint):
    with pytest.raises(optdeds.ProblemError, match=complaint):
        racing(function)


def test_a_later_failure_names_the_function_and_the_design():
    def fragile(variables, rng):
        return makespan(variables, rng) if variables["t"][0] > 2 else {}["gone"]

    with pytest.raises(optdeds.ProblemError, match=r"fragile raised KeyError.* at t = ") as error:
        optdeds.solve(racing(fragile))
    assert isinstance(error.value.__cause__, KeyError)


def test_a_file_cannot_hold_a_simulator():
    with pytest.raises(optdeds.ProblemError, match="never runs code"):
        optdeds.loads('[simulator]\nmodel = "math.sqrt"')


def test_the_ciw_example():
    pytest.importorskip("ciw")
    problem = runpy.run_path(str(ROOT / "examples" / "ciw_call_centre.py"))["build"]()
    rate = np.array(optdeds.solve(problem, events=500, tolerance=0.02).variables["rate"])
    assert (1 / (rate - 1)).sum() + rate @ [1, 4] <= 11 * 1.02
