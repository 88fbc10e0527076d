import numpy as np
import pytest

import optdeds
from tests.markov import answers, cases
from tests.markov.cases import agrees

NAME = "likelihood-ratio"


@pytest.mark.parametrize(
    ("name", "stderr"), [("closed3", 1e-3), ("routing3", 6e-3), ("bowl", 5e-3), ("tandem", 0.3)]
)
def test_gradients_of_the_examples(name, stderr):
    variable, truth = cases.GRADIENTS[name]
    found = optdeds.gradient(cases.example(name), estimator=NAME, events=1_500_000)
    agrees(found.gradient[variable], truth, stderr)


def test_a_regenerative_trace():
    found = optdeds.gradient(cases.overflow(0.6), of="length", estimator=NAME, events=1_000_000)
    agrees(found.gradient["arrival_rate"], 1 / 0.4**2, 0.2)


def test_a_truncated_trace():
    truth = answers.differentiate(lambda rates: cases.ring_objective(rates, 12), np.ones(6))
    found = optdeds.gradient(cases.ring(6, 12), estimator=NAME, events=4_000_000)
    agrees(found.gradient["mu"], truth, 0.15)
