"""Bad input, faulty plugins, and files that must not be written."""

import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import optdeds
from optdeds._registry.discovery import installed


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve nowhere.toml", "nowhere.toml"),
        ("solve .", "Error"),
        ("solve overflow.toml", "nothing to optimize"),
        ("solve closed3.toml --set N", "NAME=VALUE"),
        ("solve closed3.toml --set mu_d=1", "Did you mean"),
        ("solve closed3.toml --events lots", "is not a number"),
        ("solve closed3.toml --events 1,000", "is not a number"),
        ("solve closed3.toml --events 0", "out of range"),
        ("solve closed3.toml --seed 1.5", "whole number"),
        ("solve closed3.toml --tolerance nan", "is not a number"),
        ("solve closed3.toml --estimator markov-potential", "'markov-potentials'"),
        ("check closed3.toml --workers 0", "out of range"),
        ("gradient closed3.toml --of cots", "'cost'"),
        ("whatif closed3.toml", "--to"),
        ("whatif closed3.toml --to N=3 --time-unit hours", "--log"),
        ("sweep closed3.toml --vary N=2,,3", "empty value"),
        ("sweep closed3.toml --vary mu_a=[1,2", "brackets"),
        ("sweep closed3.toml --vary N=1:4", "FIRST:LAST:COUNT"),
        ("sweep closed3.toml --vary N=1:4:99999999999", "FIRST:LAST:COUNT"),
        ("sweep closed3.toml --vary N=2 --vary N=3", "twice"),
        ("sweep closed3.toml --vary N=2 --csv -", "both print"),
        ("examples closed", "'closed3'"),
        ("estimators --set N=3", "FILE"),
    ],
)
def test_bad_input_exits_2_with_a_remedy(run, line, words):
    result = run(f"{line} --json", code=2)
    assert words in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--report no/folder.html", "Make its folder"),
        ("--report .", "cannot be written"),
        ("--report ./kink.toml", "is an input"),
        ("--csv link.csv", "is an input"),
        ("--csv same --report same", "writes 'same' too"),
    ],
)
def test_outputs_are_checked_before_the_run(run, monkeypatch, options, words):
    monkeypatch.setattr(optdeds, "sweep", lambda *_, **__: pytest.fail("The run began."))
    os.link("kink.toml", "link.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert words in run(f"sweep kink.toml --vary t=1,2 {options}", code=2).stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_data_files_and_logs_are_inputs_too(run):
    Path("times.csv").write_text(data := "minutes\n1\n2\n")
    Path("line.toml").write_text(
        "[line.stations.a]\nservice = \"empirical(file = 'times.csv', column = 'minutes')\""
    )
    assert "is an input" in run("evaluate line.toml --report times.csv", code=2).stderr
    line = "whatif routing3.toml --to p=0.5 --log times.csv --report times.csv"
    assert "is an input" in run(line, code=2).stderr
    assert Path("times.csv").read_text() == data


def test_a_failed_run_leaves_an_earlier_report(run):
    Path("out.html").write_text("earlier")
    run("evaluate dispatch.toml --set speed=1 --report out.html", code=3)
    assert Path("out.html").read_text() == "earlier"


def test_a_plugin_that_prints_and_raises_is_named(run, monkeypatch):
    def sampler(self, request):
        print("chatter")
        raise ZeroDivisionError

    monkeypatch.setattr(type(installed().estimators["spsa"]), "sampler", sampler)
    result = run("gradient kink.toml --estimator spsa --json", code=2)
    assert "spsa" in result.stderr and "chatter" in result.stderr
    assert result.stdout == ""


def test_a_broken_plugin_is_reported_and_stops_nothing(run, monkeypatch):
    monkeypatch.setattr(installed(), "faults", ["The plugin 'x' could not be loaded."])
    assert "Warning: The plugin 'x'" in run("check kink.toml").stderr


def test_a_failed_conformance_test_exits_3(run, monkeypatch):
    check = SimpleNamespace(name="bias", problem="closed3", outcome="failed", detail="9 errors off")
    result = SimpleNamespace(passed=False, checks=[check], notes=())
    monkeypatch.setattr("optdeds._studies.conformance.test_estimator", lambda *_, **__: result)
    assert "9 errors off" in run("estimators --test spsa", code=3).stdout


def test_our_own_bug_is_a_message(run, monkeypatch):
    monkeypatch.setattr(optdeds, "check", lambda *_, **__: 1 / 0)
    assert "OPTDEDS_TRACEBACK=1" in run("check kink.toml", code=1).stderr


def test_an_interrupted_run_is_one_object(run_json, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(optdeds, "evaluate", interrupted)
    assert run_json("evaluate kink.toml", code=130)["status"] == "interrupted"


def test_escape_codes_in_a_file_are_shown_and_not_obeyed(run):
    text = 'name = "\\u001b[2J[bold]x"\n[line.stations.a]\nservice = 1\n'
    assert run("check -", input=text).stdout.startswith("\\x1b[2J[bold]x")
    assert "\x1b" not in run("check -", input=text + '"\\u001b[2J" = 1', code=2).stderr


def test_serve_names_its_missing_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "[serve]" in run("serve", code=2).stderr
