"""Long steps from a distant start can overshoot. That must not be blamed on the problem."""

import numpy as np
import pytest
from scipy import optimize

import optdeds
from tests.solving.support import formula_problem, without_time

MACHINES, PRICE = 5, 300


def repair_shop(mu, life):
    """With `mu` at 0 the chain stops, and with `life` at 0 it has no meaning."""
    events = {
        "fail": {"rate": f"({MACHINES} - down) / life", "then": {"down": "down + 1"}},
        "mend": {"rate": "mu", "when": "down > 0", "then": {"down": "down - 1"}},
    }
    return optdeds.load(
        {
            "variables": {"mu": {"start": mu}, "life": {"start": life}},
            "chain": {
                "start": {"down": 0},
                "events": events,
                "metrics": {"running": {"average": f"{MACHINES} - down"}},
            },
            "objective": {"minimize": f"{PRICE} * mu + life", "subject_to": ["running >= 4"]},
        }
    )


def running(product):
    """Exactly. It depends only on mu times life."""
    up = np.arange(MACHINES, -1, -1)
    weights = np.cumprod([1, *(up[:-1] / product)])
    return weights @ up / weights.sum()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("start", [(10, 500), (3000, 3), (3000, 3000)])
def test_a_rate_and_a_divisor_without_bounds_keep_clear_of_zero(start, seed):
    result = optdeds.solve(repair_shop(*start), seed=seed)
    mu, life = result.variables.values()
    least_product = optimize.brentq(lambda product: running(product) - 4, 1, 100)
    assert result.status == "converged"
    assert running(mu * life) >= 4 * (1 - 1e-3)
    assert PRICE * mu + life <= 2 * np.sqrt(PRICE * least_product) * (1 + 1e-3)


def test_a_checkpoint_remembers_which_zeros_stop_the_model(tmp_path):
    def interrupt(progress):
        if progress.iterations == whole.iterations - 2:
            raise KeyboardInterrupt

    problem, checkpoint = repair_shop(3000, 3000), tmp_path / "run.checkpoint"
    whole = optdeds.solve(problem)
    assert optdeds.solve(problem, checkpoint=checkpoint, progress=interrupt).status == "interrupted"
    assert without_time(optdeds.solve(problem, checkpoint=checkpoint)) == without_time(whole)


@pytest.mark.parametrize("steepness", [20, 200])
def test_a_limit_that_was_once_met_is_never_called_infeasible(steepness):
    cliff = f"1 / (1 + exp({steepness} * (3 - x))) >= 0.5"
    result = optdeds.solve(formula_problem({"x": {"start": 13, "min": 0.1}}, "x", [cliff]))
    assert result.status == "converged"
    assert result.variables["x"] == pytest.approx(3, rel=1e-3)
