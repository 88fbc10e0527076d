import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from optdeds._numerics.quadratic import DENSE_UP_TO, Polytope, minimize_quadratic
from optdeds._numerics.statistics import leave_one_out, pseudo_values, student_quantile


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([2, 9, DENSE_UP_TO + 50]), st.integers(0, 4))
def test_a_minimum_meets_the_optimality_conditions(seed, count, rows):
    rng = np.random.default_rng(seed)
    curvature = 10 ** rng.uniform(-3, 3, count)
    matrix = np.diag(curvature)
    if count < DENSE_UP_TO and seed % 2:
        curvature = matrix = matrix + np.outer(*[rng.normal(size=count)] * 2)
    slope, normals = rng.normal(size=count), rng.normal(size=(rows, count))
    at = normals @ rng.uniform(-0.5, 0.5, count)
    low = np.where(np.arange(rows) == 0, at, -np.inf)
    region = Polytope(np.full(count, -1.0), np.ones(count), normals, low, at)

    found = minimize_quadratic(curvature, slope, region)
    x, prices = found.point, found.multipliers
    assert (normals @ x <= at + 1e-7).all() and (normals @ x >= low - 1e-7).all()
    assert (prices[1:] >= 0).all() and np.allclose(prices * (normals @ x - at), 0, atol=1e-6)
    pull = slope + matrix @ x + prices @ normals
    assert np.allclose(x, np.clip(x - pull, -1, 1), atol=1e-6)


def test_an_empty_region_has_no_nearest_point():
    region = Polytope(np.zeros(2), np.ones(2), np.ones((1, 2)), np.array([3.0]), np.array([4.0]))
    assert region.nearest(np.zeros(2), np.ones(2)) is None


@pytest.mark.parametrize("freedom", [7, 15, 31])
@pytest.mark.parametrize("probability", [0.965, 0.99, 0.999])
def test_student_quantile(probability, freedom):
    expected = stats.t.ppf(probability, freedom)
    assert student_quantile(probability, freedom) == pytest.approx(expected, rel=0.01)


def test_the_jackknife_of_a_mean_gives_the_replicates_back():
    replicates = np.random.default_rng(1).normal(size=(9, 3))
    assert np.allclose(pseudo_values(leave_one_out(replicates)), replicates)
