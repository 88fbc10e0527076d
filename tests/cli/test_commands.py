"""Each command, as tables and as JSON."""

import csv
import re
from pathlib import Path

import pytest

import optdeds


def test_version_and_help(run):
    assert run("--version").stdout == f"optdeds {optdeds.__version__}\n"
    listed = re.findall(r"^  (\w+)  ", run("--help").stdout, re.MULTILINE)
    assert " ".join(listed) == (
        "solve evaluate gradient whatif sweep compare check estimators examples serve"
    )


def test_solve_prints_what_python_returns(run_json):
    printed = run_json("solve closed3.toml --seed 3")
    returned = optdeds.solve(optdeds.load("closed3.toml"), seed=3).to_dict()
    assert printed | {"seconds": 0} == returned | {"seconds": 0}
    assert printed["status"] == "converged"
    assert printed["objective"]["value"] == pytest.approx(0.993598057, rel=1e-3)


def test_solve_ends_on_design_limits_and_metrics(run):
    text = run("solve tandem_sla.toml --tolerance 0.02").stdout
    assert text.startswith("tandem_sla: converged.")
    assert re.search(r"mu\[3\] +1\.[45]\d* +tandem-lfe", text)
    assert re.search(r"sojourn <= 4 +\S+ +± \S+ +[12]\.\d+", text)
    assert re.search(r"pick\.utilization +0\.\d+ +± 0\.\d+", text)
    assert "Warm-up" in text


def test_a_solve_that_stops_short_says_so_on_both_streams(run, run_json):
    found = run_json("solve closed3.toml --events 20_000 --tolerance 1e-9", code=3)
    assert found["status"] == "budget"
    result = run("solve closed3.toml --events 2e4 --tolerance 1e-9 --quiet", code=3)
    assert found["message"] in result.stderr
    assert "mu_a[1]" in result.stdout


def test_a_stopped_run_is_one_object(run_json):
    found = run_json("evaluate dispatch.toml --set speed=1 --seed 7", code=3)
    assert (found["status"], found["seed"]) == ("unstable", 7)
    assert "'erratic' has a load of 1.2" in found["message"]


def test_evaluate_reads_standard_input_and_settings(run, run_json):
    text = run("examples kink").stdout
    found = run_json("evaluate - --set 't=[1, 2]' --set t[2]=3", input=text)
    assert found["metrics"]["makespan"] == {"value": pytest.approx(31), "stderr": 0}


def test_gradient_shows_both_sides_of_a_kink(run):
    text = run("gradient kink.toml --set t=1 --of cycle_time").stdout
    assert "not differentiable" in text
    assert re.search(r"t\[1\] +0\.1 +± 0 +1 +± 0 +critical-path", text)


def test_whatif(run):
    text = run("whatif kink.toml --to t[1]=3").stdout
    assert "what if t[1] = 3?" in text
    assert re.search(r"makespan +20\.5 +± 0 +10 +± 0", text)


def test_a_saved_log_feeds_whatif(run, run_json):
    run("evaluate routing3.toml --events 20000 --save-log path.csv")
    found = run_json("whatif routing3.toml --to p[1]=0.55 --log path.csv")
    assert found["metrics"]["a.throughput"]["value"] == pytest.approx(0.0943, rel=0.1)


def test_sweep_ranks_and_writes_csv(run):
    text = run("sweep kink.toml --vary t[1]=0.5:1.5:3 --vary t[2]=1,2 --csv out.csv").stdout
    assert "the best of 6 designs is t[1] = 1, t[2] = 1." in text
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["t[1]"] for row in rows] == ["0.5", "0.5", "1", "1", "1.5", "1.5"]
    assert (float(rows[2]["objective"]), rows[2]["rank"]) == (pytest.approx(1.9), "1")


def test_sweep_can_print_its_csv(run):
    lines = run("sweep kink.toml --vary 't=[1, 1],[2, 2]' --csv -").stdout.splitlines()
    assert [row["t"] for row in csv.DictReader(lines)] == ["[1, 1]", "[2, 2]"]


def test_sweep_with_no_objective_shows_metrics(run):
    text = run("sweep overflow.toml --vary arrival_rate=0.6,0.72 --events 1e5").stdout
    assert re.search(r"arrival_rate +length +overflow_time", text)
    assert "Rank" not in text


def test_compare(run):
    line = "compare kink.toml --runs 1 --estimator critical-path --events 1e5 --report out.html"
    assert re.search(r"critical-path +100%", run(line).stdout)
    assert "Gap against effort" in Path("out.html").read_text()


def test_check_shows_loads_and_estimators(run, run_json):
    found = run_json("check dispatch.toml --estimator speed=spsa")
    assert [load["value"] for load in found["loads"]] == pytest.approx([0.45, 0.45, 0.6])
    assert (found["estimators"]["speed"], found["events"]) == ("spsa", 0)
    assert re.search(r"steady +erlang\(k = 4", run("check dispatch.toml").stdout)


def test_notes_go_to_standard_error_unless_quiet(run):
    result = run("check dispatch.toml --set speed=1")
    assert "grows for ever" in result.stderr
    assert re.search(r"erratic +1\.2 +unstable", result.stdout)
    assert run("check dispatch.toml --set speed=1 --quiet").stderr == ""


def test_estimators_say_why_they_decline(run, run_json):
    entries = {entry["name"]: entry for entry in run_json("estimators san.toml")["estimators"]}
    assert entries["critical-path"]["chosen_for"] == ["t"]
    assert entries["tandem-lfe"]["declines"]["t"] in run("estimators san.toml").stdout
    assert f"optdeds {optdeds.__version__}" in run("estimators").stdout


def test_every_example_is_listed_and_valid(run, run_json):
    names = [example["name"] for example in run_json("examples")["examples"]]
    assert names == sorted(path.stem for path in Path().glob("*.toml"))
    for name in names:
        assert run("check -", input=run(f"examples {name}").stdout).stdout.startswith(name)


def test_serve_has_safe_defaults(run, monkeypatch):
    calls = []
    monkeypatch.setattr("optdeds._service.server.serve", lambda *given: calls.append(given))
    run("serve")
    assert calls == [("127.0.0.1", 8000, Path("optdeds-data"), None, None)]
