import json
import re

import pytest

import optdeds
from optdeds._service.details import freeze, thaw
from tests.service.support import CLOSED3, ENDLESS, TANDEM, answer, command_line, timeless, until

COMMANDS = {
    "solve": {"seed": 3},
    "evaluate": {"events": 20_000},
    "gradient": {"events": 20_000, "of": "a.length"},
    "whatif": {"events": 20_000, "to": {"mu_b[1]": 0.9}},
    "sweep": {"events": 20_000, "vary": {"mu_b[1]": [0.8, 0.9]}},
    "compare": {"events": 50_000, "runs": 1, "estimator": ["markov-potentials"]},
    "check": {},
}


def read_events(response):
    blocks = re.findall(r"^event: (\w+)\ndata: (.*)$", response.text, re.MULTILINE)
    return [(name, json.loads(data)) for name, data in blocks]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_answers_as_python_does_and_has_a_report(server, command):
    options, settings = COMMANDS[command], {"mu_a[2]": 0.5}
    job = server.finished(server.submit(CLOSED3, command, set=settings, **options))
    expected = getattr(optdeds, command)(optdeds.loads(CLOSED3, set=settings), **options)
    assert (job["state"], job["name"], job["error"]) == ("done", "closed3", None)
    assert timeless(job["result"]) == timeless(expected.to_dict())
    assert freeze(thaw(type(expected), freeze(expected))) == freeze(expected)
    report = server.http.get(f"/jobs/{job['id']}/report")
    assert report.status_code == 200, report.text
    assert "closed3" in report.text
    assert "sandbox" in report.headers["content-security-policy"]
    assert server.http.get(f"/jobs/{job['id']}/problem").text == CLOSED3


def test_bad_problem_gets_the_command_lines_text(server):
    text = TANDEM.replace("servers = 2", "servrs = 2").replace("mean = t[3]", "t[3]")
    response = server.post(text)
    assert response.status_code == 422
    keys = [mistake["key"] for mistake in response.json()["mistakes"]]
    assert keys == ["line.stations.intake.servrs", "line.stations.pack.service"]
    printed = " ".join(command_line("solve", "-", stdin=text).stderr.split())
    for line in response.json()["detail"].splitlines():
        assert line.removeprefix("problem: ") in printed


@pytest.mark.parametrize(
    ("command", "options", "words"),
    [
        ("solve", {"sead": 1}, "Did you mean 'seed'"),
        ("solve", {"seed": -1}, "seed: This is out of range"),
        ("solve", {"workers": "many"}, "workers"),
        ("solve", {"estimator": "tandem-lf"}, "tandem-lfe"),
        ("solve", {"set": {"tt": 1}}, "tt"),
        ("solve", {"set": [1]}, "wrong form"),
        ("solve", {"checkpoint": "run"}, "no such option"),
        ("solve", {"scheduler": "nowhere"}, "no such option"),
        ("whatif", {"to": {"t[1]": 1}, "log": "log.csv"}, "no such option"),
        ("whatif", {}, "to: This is missing"),
        ("sweep", {"vary": {"t[1]": 1}}, "wrong form"),
        ("gradient", {"of": "sojorn"}, "sojourn"),
        ("compare", {"runs": 0}, "runs"),
        ("simulate", {}, "'solve'"),
    ],
)
def test_bad_options_are_refused_at_once(server, command, options, words):
    response = server.post(TANDEM, command, **options)
    assert response.status_code == 422
    assert words in response.json()["detail"]


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"{",
        b"[]",
        b'{"problem": 3}',
        b'{"problem": ""}',
        b'{"problem": "\\ud800"}',
        b'{"problem": "", "\\ud800": 1}',
        b'{"problem": "", "options": {"seed": NaN}}',
        b"\xff\xfe\xfd",
        b"[" * 100_000,
    ],
    ids=range(10),
)
def test_bad_bodies_are_explained(server, body):
    response = server.http.post("/jobs", content=body, headers={"content-type": "application/json"})
    assert response.status_code in (400, 422)
    assert isinstance(response.json()["detail"], str)


def test_a_problem_reads_no_files(server, tmp_path):
    (tmp_path / "times.csv").write_text("time\n1\n")
    empirical = f"empirical(file = '{(tmp_path / 'times.csv').as_posix()}', column = 'time')"
    response = server.post(TANDEM.replace("exponential(mean = t[2])", empirical))
    assert response.status_code == 422
    assert "may not read files" in response.json()["detail"]


def test_a_run_that_cannot_go_on_fails_with_its_reason(server):
    job = server.finished(server.submit(TANDEM.replace("rate = 1", "rate = 9"), "evaluate"))
    assert job["state"] == "failed"
    assert "load" in job["error"]
    assert server.http.get(f"/jobs/{job['id']}/report").status_code == 409


def test_events_run_from_the_start_to_the_result(server):
    job = server.submit(CLOSED3)
    response = server.http.get(f"/jobs/{job}/events")
    assert response.headers["content-type"].startswith("text/event-stream")
    for events in (read_events(response), read_events(server.http.get(f"/jobs/{job}/events"))):
        spent = [data["events"] for name, data in events if name == "progress"]
        assert len(spent) > 3
        assert spent == sorted(set(spent))
        assert events[-1] == ("state", server.job(job))
        assert events[-1][1]["state"] == "done"


def test_cancelling_keeps_the_best_design(server):
    first, second, waiting = (server.submit(CLOSED3, **ENDLESS) for _ in range(3))
    server.converging(first)
    dropped = server.http.delete(f"/jobs/{waiting}").json()
    assert (dropped["state"], dropped["attempts"], dropped["result"]) == ("cancelled", 0, None)
    job = server.http.delete(f"/jobs/{first}").json()
    assert server.http.delete(f"/jobs/{second}").json()["state"] == "cancelled"
    assert (job["state"], job["result"]["status"]) == ("cancelled", "interrupted")
    assert job["result"]["variables"] != optdeds.loads(CLOSED3).start
    assert server.http.get(f"/jobs/{first}/report").status_code == 200
    assert server.http.delete(f"/jobs/{first}").json() == job
    assert not list((server.data / "checkpoints").iterdir())


def test_other_commands_can_be_cancelled(server):
    job = server.submit(TANDEM, "evaluate", events=1e13)
    until(lambda: server.job(job)["progress"])
    assert server.http.delete(f"/jobs/{job}").json()["state"] == "cancelled"


def test_lists_are_paged(server):
    jobs = [server.finished(server.submit(TANDEM, "check"))["id"] for _ in range(5)]
    first = server.http.get("/jobs", params={"limit": 2}).json()
    server.finished(server.submit(TANDEM, "check"))
    query = {"limit": 3, "before": first["next"], "state": "done", "results": False}
    second = server.http.get("/jobs", params=query).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == jobs[::-1]
    assert answer(first["jobs"][0]["result"])["name"] == "tandem"
    assert second["jobs"][0]["result"] is None
    assert server.http.get("/jobs", params={"limit": 10**6}).status_code == 422


def test_unknown_jobs(server):
    for path in ("", "/events", "/report", "/problem"):
        assert server.http.get(f"/jobs/none{path}").status_code == 404
    assert server.http.delete("/jobs/none").status_code == 404


def test_the_service_describes_itself(server):
    assert server.http.get("/health").json()["status"] == "ok"
    names = [entry["name"] for entry in server.http.get("/estimators").json()["estimators"]]
    assert "tandem-lfe" in names
    described = server.http.get("/openapi.json").json()
    assert {"/jobs", "/jobs/{id}", "/jobs/{id}/events"} < described["paths"].keys()
    example = described["components"]["schemas"]["Submission"]["properties"]["problem"]["examples"]
    best = server.finished(server.submit(example[0]))["result"]["variables"]["mu"]
    assert best == pytest.approx(2, abs=0.1)  # Where 1 / (mu - 1) + mu is least.
