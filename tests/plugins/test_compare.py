import json

import pytest

import optdeds
from optdeds._studies import judge
from tests.plugins.support import RACE_BEST, Biased, Raising, Sound, example, race, race_cost


def by_name(comparison):
    return {row.estimator: row for row in comparison.rows}


def without_times(comparison):
    rows = comparison.to_dict()["rows"]
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in rows]


@pytest.fixture
def solutions(monkeypatch):
    """Those of every solve that a comparison makes."""
    found, solve = [], judge.run_solve
    monkeypatch.setattr(judge, "run_solve", lambda *a: found.append(solve(*a)) or found[-1])
    return found


def test_simulated_gaps_match_the_closed_form(solutions):
    comparison = optdeds.compare(race(), runs=3, estimator="critical-path", events=2e6)
    assert comparison.judge == "simulation"
    assert 0 < comparison.judge_stderr < 2e-4
    (row,) = comparison.rows
    for curve, solution in zip(row._curves, solutions[1:4], strict=True):
        true_gap = race_cost(solution.variables["t"]) / RACE_BEST - 1
        assert curve[-1][2] == pytest.approx(true_gap, abs=2e-4)
        assert curve[0][2] == pytest.approx(race_cost([3, 0.4]) / RACE_BEST - 1, rel=0.05)
        assert [events for events, _, _ in curve] == sorted(events for events, _, _ in curve)
    assert row.reached == row.converged == 1
    assert 0 < row.events <= 2e6


def test_closed3_is_judged_exactly():
    names = ["markov-potentials", "spsa", "exact", "tandem-lfe"]
    comparison = optdeds.compare(example("closed3"), runs=1, estimator=names, events=3e6)
    rows = by_name(comparison)
    assert (comparison.judge, comparison.judge_stderr) == ("exact", 0)
    assert comparison.declined.keys() == {"exact", "tandem-lfe"}
    assert rows["spsa"]._curves[0][0][2] == pytest.approx(1.1269382 / 0.993598057 - 1, abs=1e-6)
    assert rows["markov-potentials"].reached == 1
    assert rows["markov-potentials"].variance_cost < rows["spsa"].variance_cost


def test_bias_is_measured_and_a_failure_ends_nothing(install):
    names = [install(estimator()) for estimator in (Raising, Biased, Sound)]
    comparison = optdeds.compare(race(), runs=2, events=1e6)
    rows = by_name(comparison)
    assert rows.keys() == {*names, "critical-path", "finite-difference", "spsa"}
    # By relative changes, the makespan's gradient has the length 2.959 and the objective's 3.564.
    assert rows["biased"].bias.value == pytest.approx(0.3 * 2.959 / 3.564, abs=0.02)
    assert rows["sound"].bias.value < 4 * rows["sound"].bias.stderr < 0.03
    assert (rows["biased"].converged, rows["biased"].reached, rows["biased"].events) == (1, 0, None)
    assert "'raising' raised ZeroDivisionError" in rows["raising"].message
    assert [row.estimator for row in comparison.rows[-2:]] == ["biased", "raising"]
    shown = json.loads(comparison.to_json())["rows"][0]
    assert {"estimator", "reached", "events", "seconds", "gap"} <= shown.keys()
    assert "_curves" not in shown


def test_results_do_not_depend_on_workers():
    options = {"runs": 2, "estimator": ["critical-path", "spsa"], "events": 5e5}
    one, two = (optdeds.compare(race(), workers=workers, **options) for workers in (1, 2))
    assert without_times(one) == without_times(two)
    assert one.events == two.events
    assert without_times(optdeds.compare(race(), seed=2, **options)) != without_times(one)


def test_it_runs_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"runs": 1, "estimator": "critical-path", "events": 4e6}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        there = optdeds.compare(race(), scheduler=cluster.scheduler_address, **options)
    assert without_times(there) == without_times(optdeds.compare(race(), **options))


def test_a_broken_limit_counts_as_a_gap():
    problem = race(minimize="sum(1 / t)", subject_to=["makespan <= 1.5"])
    comparison = optdeds.compare(problem, runs=2, estimator="critical-path", tolerance=0.01)
    (row,) = comparison.rows
    assert row.reached == 1
    assert comparison.gradient_of == "makespan <= 1.5"
    # At the start the objective is 42% too high, and the makespan, 3.047, is 51% above the limit.
    assert row._curves[0][0][2] == pytest.approx(1 - 1.5 / 3.047, abs=0.02)


def test_whole_numbers_alone():
    text = """
    variables.c = { start = 1, min = 1, max = 6, integer = true }
    objective.maximize = "4 * throughput - c"
    [network]
    arrivals = "exponential(rate = 2)"
    entry.desk = 1
    stations.desk = { servers = "c", capacity = "c", service = "exponential(rate = 1)" }
    """
    comparison = optdeds.compare(optdeds.loads(text), runs=1, tolerance=0.01)
    row = by_name(comparison)["standard-clock"]
    assert (row.reached, row.gap, row.bias) == (1, 0, None)
    assert "finite-difference" in comparison.declined


def test_a_row_says_which_variables_it_leaves_to_others():
    text = """
    variables = { p = { start = 0.3, min = 0.1, max = 0.9 }, t = { start = 1, min = 0.1 } }
    objective.minimize = "makespan + 1 / t + 0.5 / p"
    [project.tasks]
    a.duration = "discrete(values = [0, 3], probabilities = [1 - p, p])"
    b.duration = "exponential(mean = t)"
    """
    comparison = optdeds.compare(optdeds.loads(text), runs=1, estimator="critical-path", events=1e6)
    (row,) = comparison.rows
    assert row.estimators == {"p": "finite-difference", "t": "critical-path"}
    assert "leaves p to the automatic choice" in row.message


def test_progress_can_interrupt():
    seen = []

    def progress(report):
        seen.append(report.events)
        if len(seen) > 40:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        optdeds.compare(race(), progress=progress)
    assert seen == sorted(seen) != [0] * len(seen)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"runs": 0}, "runs: This is out of range"),
        ({"runs": 2.5}, "runs: This is out of range"),
        ({"estimator": "spas"}, "Did you mean 'spsa'"),
        ({"estimator": "tandem-lfe"}, "None of the named estimators"),
        ({"estimator": "u=spsa"}, "There is no variable 'u'"),
    ],
)
def test_bad_options(options, complaint):
    with pytest.raises(optdeds.ProblemError, match=complaint):
        optdeds.compare(race(), **options)


def test_limits_that_cannot_be_met_stop_it():
    with pytest.raises(optdeds.Stopped) as stop:
        optdeds.compare(race(minimize="makespan", subject_to=["sum(t) <= 0.01"]), runs=1)
    assert stop.value.status == "infeasible"
