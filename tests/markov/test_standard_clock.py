import numpy as np
import pytest

import optdeds
from tests.markov import answers, cases
from tests.markov.cases import agrees

both_clocks = pytest.mark.parametrize("clock", ["standard-clock", "standard-clock-plain"])
RATES = [0.6, 0.72, 0.84, 0.96]


@both_clocks
def test_the_tables_of_overflow_time_and_length(clock):
    problem, vary = cases.example("overflow"), {"arrival_rate": RATES}
    rows = optdeds.sweep(problem, vary=vary, estimator=clock, events=8_000_000).rows
    by_rate = {row.settings["arrival_rate"]: row.metrics for row in rows}
    for rate, time in zip(RATES, [345.859, 135.287, 68.526, 41.383], strict=True):
        agrees(by_rate[rate]["overflow_time"], time, 0.02 * time)
        agrees(by_rate[rate]["length"], rate / (1 - rate), 0.002 / (1 - rate) ** 2)


@both_clocks
def test_the_table_of_overflow_chances(clock):
    truth = {100: 0.237758, 300: 0.578543, 500: 0.766969, 700: 0.871153, 900: 0.928758}
    metrics = {f"by{time}": {"reaches": "q > 7", "within": time} for time in truth}
    problem = cases.chain(cases.queue(0.6), metrics)
    found = optdeds.evaluate(problem, estimator=clock, events=4_000_000).metrics
    for time, chance in truth.items():
        agrees(found[f"by{time}"], chance, 0.007)


def test_the_improved_clock_is_exact_when_the_path_is_fixed():
    problem = cases.chain(cases.queue(2, 0), {"p": {"reaches": "q == 3", "within": 1}})
    improved, plain = (
        optdeds.evaluate(problem, estimator=clock, events=30_000).metrics["p"]
        for clock in ("standard-clock", "standard-clock-plain")
    )
    agrees(improved, 1 - 5 * np.exp(-2), 1e-12, slack=1e-8)
    agrees(plain, 1 - 5 * np.exp(-2), 0.007)


@both_clocks
@pytest.mark.parametrize(
    ("metric", "function"),
    [
        ("length", lambda rate: rate / (1 - rate)),
        ("overflow_time", answers.overflow_time),
        ("overflow_by_100", lambda rate: answers.overflow_by(rate, 100)),
    ],
)
def test_gradients_from_neighbouring_designs(clock, metric, function):
    truth = answers.differentiate(function, 0.72)
    found = optdeds.gradient(cases.overflow(0.72), of=metric, estimator=clock, events=3_000_000)
    agrees(found.gradient["arrival_rate"], truth, 0.06 * abs(truth))


def test_whole_numbers_as_alternatives():
    vary = {"agents": [1, 2, 4], "spare": [0, 5]}
    result = optdeds.sweep(cases.example("waiting_room"), vary=vary, estimator="standard-clock")
    for row in result.rows:
        agents, places = row.settings["agents"], row.settings["agents"] + row.settings["spare"]
        deaths = [2.5 * min(n, agents) for n in range(1, round(places) + 1)]
        agrees(row.metrics["loss"], answers.birth_death([5] * len(deaths), deaths)[-1], 0.002)


def test_neighbouring_designs_stay_in_step():
    to = {"p": [0.51, 0.31, 0.61]}
    result = optdeds.whatif(cases.example("routing3"), to=to, estimator="standard-clock")
    independent = np.sqrt(2) * result.metrics["c.throughput"].stderr
    agrees(result.changes["c.throughput"], -2.144045e-3, independent / 2)
