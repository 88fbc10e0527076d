import csv

import ciw
import numpy as np
import pytest

import optdeds
from optdeds._logs.reader import read_log
from optdeds._logs.writer import replacing
from tests.files.support import LINE, ROOT

MOVED = {"p": [0.51, 0.31, 0.61]}
THROUGHPUT = {"a": 0.09431087, "b": 0.09169112, "c": 0.11133922}
CHANGE = {"a": 0.487508e-3, "b": -0.757832e-3, "c": -2.144045e-3}
"""Of routing3, by its product form."""

ODD_NAMES = """
[constants]
share = 0.5
[network]
arrivals = "exponential(rate = 1)"
entry = { "=cut" = "share", 'Fräse, "B"' = "1 - share" }
[network.stations."=cut"]
service = "exponential(rate = 1)"
[network.stations.'Fräse, "B"']
service = "exponential(rate = 2)"
"""


def example(name):
    return optdeds.load(ROOT / "problems" / f"{name}.toml")


def assert_near(estimate, truth, largest_stderr):
    assert abs(estimate.value - truth) < 4 * estimate.stderr < 4 * largest_stderr


def assert_first_table(result, largest_stderr):
    for name in "abc":
        assert_near(result.metrics[f"{name}.throughput"], THROUGHPUT[name], 6 * largest_stderr)
        assert_near(result.changes[f"{name}.throughput"], CHANGE[name], largest_stderr)


def test_a_log_from_ciw_gives_the_papers_first_table(tmp_path):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([1e-9] * 9 + [float("inf")]), None, None],
        service_distributions=[ciw.dists.Exponential(1 / mean) for mean in (10, 8, 6)],
        routing=[[0.0, 0.5, 0.5], [0.3, 0.0, 0.7], [0.6, 0.4, 0.0]],
        number_of_servers=[1, 1, 1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(400_000)
    with (tmp_path / "ciw.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["station", "start", "end", "next"])
        writer.writerows(
            (" abc"[r.node], r.service_start_date, r.service_end_date, " abc"[r.destination])
            for r in simulation.get_all_records()
        )
    result = optdeds.whatif(example("routing3"), to=MOVED, log=tmp_path / "ciw.csv")
    assert result.method == "routing-pa"
    assert_first_table(result, 0.15e-3)


def test_a_saved_log_of_a_million_rows_gives_the_table_too(tmp_path):
    problem, file = example("routing3"), tmp_path / "log.csv"
    optdeds.evaluate(problem, save_log=file, events=1_000_000)
    assert file.read_bytes().count(b"\n") == 1_000_001
    assert_first_table(optdeds.whatif(problem, to=MOVED, log=file), 0.05e-3)


def test_a_log_with_blocking_gives_the_second_table(tmp_path):
    problem, file = example("routing3_blocking"), tmp_path / "log.csv"
    optdeds.evaluate(problem, save_log=file, events=200_000)
    changes = optdeds.whatif(problem, to=MOVED, log=file).changes
    for name, change in zip("abc", (1.119e-3, -0.196e-3, -1.500e-3), strict=True):
        assert_near(changes[f"{name}.throughput"], change, 0.15e-3)


def test_an_open_network_with_odd_names_makes_the_round_trip(tmp_path):
    problem, file = optdeds.loads(ODD_NAMES), tmp_path / "log.csv"
    saved = optdeds.evaluate(problem, save_log=file, events=100_000)
    assert saved.metrics == optdeds.evaluate(problem, events=100_000).metrics
    with file.open(encoding="utf-8", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert {row["station"] for row in rows} == {"'=cut", 'Fräse, "B"', "arrival"}
    path, notes = read_log(file, problem._model, problem._start_parameters)
    assert np.array_equal(path.end, [float(row["end"]) for row in rows])
    assert notes == []
    change = optdeds.whatif(problem, to={"share": 0.4}, log=file).changes["length"]
    assert_near(change, (0.4 / 0.6 + 0.6 / 1.4) - (0.5 / 0.5 + 0.5 / 1.5), 0.02)  # Two M/M/1.


def test_only_routing_can_change(tmp_path):
    with pytest.raises(optdeds.ProblemError, match="Change only routing"):
        optdeds.whatif(example("dispatch"), to={"speed": [2, 2, 3]}, log=tmp_path / "log.csv")


def test_only_a_network_has_a_log(tmp_path):
    problem = optdeds.loads("[constants]\nc = 1" + LINE)
    with pytest.raises(optdeds.ProblemError, match=r"Only a \[network\]"):
        optdeds.evaluate(problem, save_log=tmp_path / "log.csv")
    with pytest.raises(optdeds.ProblemError, match=r"Only a \[network\]"):
        optdeds.whatif(problem, to={"c": 2}, log=tmp_path / "log.csv")


def test_a_bad_destination_is_refused(tmp_path):
    for file, words in ((tmp_path / "none" / "log.csv", "Cannot write"), (tmp_path, "regular")):
        with pytest.raises(optdeds.ProblemError, match=words):
            optdeds.evaluate(example("routing3"), save_log=file)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (file := tmp_path / "log.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(file) as stream:
        stream.write("new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
