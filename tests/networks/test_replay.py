"""routing-pa on observed paths."""

from types import SimpleNamespace

import ciw
import numpy as np
import pytest

import optdeds
from optdeds._models.network.recording import record_path
from optdeds._running.requests import plain_request
from optdeds.plugin import ObservedPath
from optdeds_routing_pa import RoutingPA
from tests.networks import cases, peer
from tests.networks.cases import PROBLEMS, ROUTING_CASES, THROUGHPUTS, assert_near, load

FIELDS = ("station", "start", "end", "next")


def recorded(problem, events, skipped=0):
    blocks = list(record_path(problem._model, problem._start_parameters, 3, events))
    columns = {f: np.concatenate([getattr(block, f) for block in blocks]) for f in FIELDS}
    return ObservedPath(**{field: column[skipped:] for field, column in columns.items()})


def replay(problem, moved, log, metrics):
    """Values and changes, each as (batches, metrics)."""
    alternatives = moved._start_parameters[None]
    request = plain_request(problem._model, problem._start_parameters, metrics, 1, alternatives)
    samples = RoutingPA().replay(request, log, 1)
    values = np.array([sample.values for sample in samples])
    return values, np.array([sample.alternatives[0] for sample in samples]) - values


def estimate(batches):
    stderr = batches.std(axis=0, ddof=1) / len(batches) ** 0.5
    return SimpleNamespace(value=batches.mean(axis=0), stderr=stderr)


def routing3(name="routing3"):
    file = PROBLEMS / f"{name}.toml"
    return optdeds.load(file), optdeds.load(file, set=cases.MOVED)


def test_a_log_from_ciw_gives_the_first_table():
    services = [ciw.dists.Exponential(1 / mean) for mean in (10, 8, 6)]
    log = peer.observed(peer.run_closed(services, peer.ROUTING3, 9, 500_000, seed=2), after=1000)
    values, changes = replay(*routing3(), log, THROUGHPUTS)
    assert len(values) == 20
    logged = np.bincount(log.station) / (log.end[-1] - log.end[0])
    assert values.mean(axis=0) == pytest.approx(logged, rel=1e-3)
    assert_near(estimate(changes), cases.TABLE_1, stderr=0.13e-3)


def test_a_million_rows_with_blocking_give_the_second_table():
    problem, moved = routing3("routing3_blocking")
    _, changes = replay(problem, moved, recorded(problem, 1_000_000, 777), THROUGHPUTS)
    assert_near(estimate(changes), cases.TABLE_2, stderr=0.05e-3)


@pytest.mark.parametrize("name", sorted(set(ROUTING_CASES) - {"state rates"}))
def test_a_log_that_begins_in_mid_stream_matches_the_exact_chain(name):
    case = ROUTING_CASES[name]
    problem, moved = case.problem(), load(case.network, x={"start": case.start + 0.05})
    log, metrics = recorded(problem, 300_000, 1234), problem._model.metrics
    values, changes = replay(problem, moved, log, metrics)
    before, after = case.exact(case.start), case.exact(case.start + 0.05)
    exact = np.array([[before[m], after[m] - before[m]] for m in metrics]).T
    assert_near(estimate(values), exact[0], stderr=0.02 * np.maximum(exact[0], 0.2))
    assert_near(estimate(changes), exact[1], stderr=0.01 * np.maximum(exact[0], 0.2))
    # With no change, the replay is the log itself.
    logged = (log.station == 0).sum() / (log.end[-1] - log.end[0])
    assert 1 / (1 / values[:, 0]).mean() == pytest.approx(logged, rel=1e-3)


def test_inserted_services_come_from_the_log_and_not_the_model():
    def network(low):
        stations = {name: {"service": low} for name in "ab"}
        return {"arrivals": 10, "entry": {"a": "x", "b": "1 - x"}, "stations": stations}

    log = recorded(load(network(3), x={"start": 0.5}), 5000)
    believed, moved = (load(network(1), x={"start": x}) for x in (0.5, 0.9))
    values, changes = replay(believed, moved, log, ("a.sojourn", "a.throughput"))
    assert (values + changes).mean(axis=0) == pytest.approx([3, 0.09], rel=0.02)


@pytest.mark.parametrize("rows", [1, 2, 30])
def test_a_short_log_gives_few_finite_batches(rows):
    problem, moved = routing3()
    values, changes = replay(problem, moved, recorded(problem, rows), problem._model.metrics)
    assert len(values) == min(rows, 2)
    assert np.isfinite([values, changes]).all()
