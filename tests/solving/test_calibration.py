"""A seeded slice of the calibration study: one easy and one far start from each family."""

import pytest

from benchmarks.calibration.study import FAMILIES, run_once


@pytest.mark.parametrize("kind", ["network", "line", "project", "chain"])
def test_converged_means_within_tolerance(kind):
    runs = [
        run_once(f, number, seed=0) for f in FAMILIES if f.startswith(kind) for number in (0, 1)
    ]
    assert [run for run in runs if run.status != "converged"] == []
    assert [run for run in runs if run.gap > 1] == []


def test_intervals_cover_over_many_seeds():
    runs = [run_once(name, 0, seed) for name in ("closed3", "san", "bowl") for seed in range(35)]
    covered = [flag for run in runs for flag in run.covered]
    assert len(covered) == 210
    # 95%, give or take three standard errors of a share of 210.
    assert 0.905 <= sum(covered) / len(covered) <= 0.995
    assert sum(run.status == "converged" and run.gap <= 1 for run in runs) >= 0.95 * len(runs)
