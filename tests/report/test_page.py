"""The HTML report."""

import sys
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from pathlib import Path

import pytest

import optdeds

PROBLEMS = Path(__file__).parents[2] / "problems"


class Page(HTMLParser):
    """A report, which must be self-contained."""

    def __init__(self, problem, result):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(optdeds.report(problem, result))
        self.text = " ".join(self.texts)
        assert not {"script", "link", "img", "iframe"} & set(self.tags)
        assert "matplotlib.pyplot" not in sys.modules

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        for name, value in attributes:
            assert "://" not in (value or "") and not name.startswith("on")

    def handle_data(self, data):
        self.texts.append(data)


def example(name, **settings):
    return optdeds.load(PROBLEMS / f"{name}.toml", set=settings)


def test_a_solve():
    page = Page(problem := example("closed3"), optdeds.solve(problem))
    for words in ("converged", "0.01%", "Convergence", "tolerance", "mu_c[4]", "Station loads"):
        assert words in page.text
    assert page.tags.count("svg") == 4


def test_a_solve_that_never_began():
    problem = optdeds.load(
        {
            "variables": {"mu": {"start": 0.5, "min": 0.1, "max": 0.9}},
            "line": {"arrivals": "exponential(rate = 1)", "stations": {"a": {"service": "1 / mu"}}},
            "objective": {"minimize": "sojourn"},
        }
    )
    page = Page(problem, optdeds.solve(problem))
    assert "No design within the bounds is stable" in page.text
    assert "111%" in page.text


def test_a_solve_that_simulates_nothing():
    problem = example("closed3")
    assert "Convergence" in Page(problem, optdeds.solve(problem, estimator="exact")).text


def test_a_sweep_is_abridged():
    problem = example("kink")
    page = Page(problem, optdeds.sweep(problem, vary={"t[1]": [i / 20 for i in range(1, 81)]}))
    for words in ("Difference from the best", "24 of 79 designs", "60 of 80 rows"):
        assert words in page.text


def test_a_sweep_with_no_objective():
    problem = example("overflow")
    result = optdeds.sweep(problem, vary={"arrival_rate": [0.6, 0.7]}, events=1e5)
    assert "arrival_rate = 0.7" in Page(problem, result).texts


def test_a_project_shows_its_critical_tasks():
    problem = example("san")
    assert "Critical tasks" in Page(problem, optdeds.evaluate(problem, events=1e4)).text


def test_a_simulator_of_ones_own():
    problem = optdeds.from_simulator(
        lambda variables, rng: {"cost": (variables["x"] - 2) ** 2 + 1},
        variables={"x": {"start": 1, "min": 0, "max": 5}},
        minimize="cost",
    )
    page = Page(problem, optdeds.solve(problem))
    assert "Convergence" in page.text


@pytest.mark.parametrize("name", ["<script>x</script>", "$\\frac{a$ & $b$", "机床 1", "_a.b"])
def test_names_stay_text(name):
    problem = optdeds.load({"name": name, "line": {"stations": {name: {"service": 1}}}})
    page = Page(problem, optdeds.evaluate(problem, events=1000))
    # The heading, the diagram, the table of the model and the chart of loads.
    assert page.texts.count(name) == 4


def test_threads_get_the_same_page():
    result = optdeds.evaluate(problem := example("kink"))
    with ThreadPoolExecutor(3) as threads:
        assert len(set(threads.map(optdeds.report, [problem] * 3, [result] * 3))) == 1
