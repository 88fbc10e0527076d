"""Random times, against SciPy's distributions and NumPy's functions."""

import math

import numpy as np
import pytest
from scipy import stats

from optdeds._simulation import streams
from optdeds._simulation.tapes import fill_tape, pack_laws, pull_tape
from tests.lines.support import line, request

KEY = np.uint64(0x1234_5678_9ABC_DEF1)
SIGMA = math.sqrt(math.log(1 + 0.8**2))


def draws(problem, count=200_000, first=0, x=None, law=0):
    laws, times = (
        pack_laws(problem._model.times, request(problem, [], x).parameters),
        np.empty(count),
    )
    fill_tape(laws, law, KEY, first, times)
    return times


@pytest.mark.parametrize(
    ("time", "truth"),
    [
        ("exponential(rate = 4)", stats.expon(scale=0.25)),
        ("1 + 3 * exponential(mean = 2)", stats.expon(1, 6)),
        ("uniform(low = 1, high = 4)", stats.uniform(1, 3)),
        ("triangular(low = 1, mode = 2, high = 5)", stats.triang(0.25, 1, 4)),
        ("triangular(low = 1, mode = 1, high = 5)", stats.triang(0, 1, 4)),
        ("erlang(k = 3, mean = 6)", stats.gamma(3, scale=2)),
        ("gamma(mean = 2, cv = 3)", stats.gamma(1 / 9, scale=18)),
        ("gamma(shape = 900, scale = 0.1)", stats.gamma(900, scale=0.1)),
        ("lognormal(mean = 2, cv = 0.8)", stats.lognorm(SIGMA, scale=2 / math.exp(SIGMA**2 / 2))),
        ("weibull(shape = 0.6, scale = 2)", stats.weibull_min(0.6, scale=2)),
    ],
)
def test_a_continuous_time_has_its_distribution(time, truth):
    problem = line(time)
    times = draws(problem)
    assert stats.kstest(times, truth.cdf).pvalue > 1e-3
    assert abs(times.mean() - truth.mean()) < 4 * truth.std() / math.sqrt(len(times))
    assert abs(stats.spearmanr(times[1:], times[:-1]).statistic) < 4 / math.sqrt(len(times))
    assert problem._model.means(problem._start_parameters) == pytest.approx(truth.mean())


@pytest.mark.parametrize(
    ("time", "chances"),
    [
        ("discrete(values = [1, 2, 3, 4, 5], probabilities = [.1, 0, .4, .5, 0])", [1, 0, 4, 5, 0]),
        ("discrete(values = [3, 1, 2], probabilities = [.2, .3, .5])", [3, 5, 2]),
        ("empirical(values = [3, 1, 1, 2])", [2, 1, 1]),
    ],
)
def test_a_discrete_time_has_its_probabilities(time, chances):
    counts = np.bincount(draws(line(time)).astype(int), minlength=len(chances) + 1)[1:]
    expected = np.array(chances) / sum(chances) * counts.sum()
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()


def test_any_draw_can_be_had_again_and_tables_are_kept_apart():
    gammas = [f"gamma(mean = 1, cv = {cv})" for cv in (0.5, 2, 0.5)]
    together = line(gammas[0], "empirical(values = [1, 2])", *gammas[1:])
    for law, time in zip((0, 2, 3), gammas, strict=True):
        assert (draws(together, 50, first=30, law=law) == draws(line(time), 80)[30:]).all()


def test_pulling_a_tape_differentiates_its_weighted_sum():
    x = np.array([0.5, 2.0, 0.7])
    problem = line("x[1] + gamma(mean = x[2], cv = x[3])", x=list(x))
    asked, weights = request(problem, []), np.linspace(-1, 2, 100)
    gradient, moving = np.zeros(len(asked.parameters)), np.ones(len(asked.parameters), dtype=int)
    laws = pack_laws(problem._model.times, asked.parameters)
    pull_tape(laws, 0, KEY, 0, weights, moving, np.empty(100), gradient)
    changes = [
        draws(problem, 100, x=x + h) - draws(problem, 100, x=x - h) for h in 1e-6 * np.eye(3)
    ]
    assert asked.directions.project(gradient[None])[0] == pytest.approx(changes @ weights / 2e-6)


def test_the_vector_functions_are_accurate():
    for x in np.linspace(-700, 700, 2001):
        assert streams.exp(x) == pytest.approx(math.exp(x), rel=2e-13, abs=0)
        assert streams.log(math.exp(x)) == pytest.approx(x, rel=1e-14, abs=1e-15)


def test_uniform_draws_are_exactly_those_of_splitmix64():
    """A seed must give the same draws on every processor."""
    state = int(KEY)
    for k in range(1, 500):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        assert streams.uniform(KEY, k) == (((z ^ z >> 31) >> 12) + 0.5) / 2**52


def test_a_tape_holds_the_exponential_draws_of_its_stream():
    times = draws(line("exponential(mean = 1)"), count=101, first=7)
    assert times.tolist() == [streams.exponential(KEY, 7 + k) for k in range(101)]
