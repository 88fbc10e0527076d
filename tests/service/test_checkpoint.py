import errno
import hashlib
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import optdeds
from optdeds._studies import checkpoint, container
from tests.service.fixtures.make import FOLDER, SAMPLE, UNFINISHED
from tests.service.support import (
    CLOSED3,
    PROBLEMS,
    SLOW,
    SLOW_FLAGS,
    answer,
    command_line,
    solved,
    until,
)

MIXED = """
[variables]
servers = { start = 5, min = 2, max = 8, integer = true }
t = { start = 0.8, min = 0.2, max = 1.5 }
[line]
arrivals = "exponential(rate = 1)"
[line.stations.desk]
servers = "servers"
service = "exponential(mean = t)"
[objective]
minimize = "sojourn + 1 / t + 0.2 * servers"
[solver]
tolerance = 1e-2
"""
WHOLE = MIXED.replace("t = { start = 0.8, min = 0.2, max = 1.5 }", "[constants]\nt = 0.8")


def interrupt_at(call):
    calls = iter(range(1, 10**9))

    def progress(_):
        if next(calls) == call:
            raise KeyboardInterrupt

    return progress


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        assert_same(list(found.values()), list(expected.values()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
        assert np.isfortran(found) == np.isfortran(expected)
        assert found.flags.writeable and found.flags.aligned
    else:
        assert repr(found) == repr(expected)


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "run.checkpoint"
    assert solved(CLOSED3, checkpoint=path, progress=interrupt_at(4))["status"] == "interrupted"
    return path


def assert_refused(path, words, problem=None, **options):
    before = path.read_bytes()
    with pytest.raises(optdeds.ProblemError, match=words) as caught:
        optdeds.solve(problem or optdeds.loads(CLOSED3), checkpoint=path, **options)
    assert str(path) in str(caught.value)
    assert path.read_bytes() == before


def test_container_keeps_types_and_bits(tmp_path):
    container.write(tmp_path / "file", SAMPLE)
    assert_same(container.read(tmp_path / "file"), SAMPLE)


def test_format_1_still_opens():
    assert_same(container.read(FOLDER / "format-1.checkpoint"), SAMPLE)


def test_container_takes_no_objects(tmp_path):
    with pytest.raises(ValueError, match="allow_pickle"):
        container.write(tmp_path / "file", np.array([print]))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["closed3", "tandem_sla", "kink", "whole", "mixed"])
def test_a_run_broken_twice_ends_as_an_unbroken_one(name, tmp_path):
    text = {"whole": WHOLE, "mixed": MIXED}.get(name) or (PROBLEMS / f"{name}.toml").read_text()
    path, calls = tmp_path / "run", []
    unbroken = solved(text, progress=calls.append)
    first = next(place for place, call in enumerate(calls, 1) if call.objective is not None)
    broken = solved(text, checkpoint=path, progress=interrupt_at(first))
    assert broken["status"] == "interrupted"
    solved(text, checkpoint=path, progress=interrupt_at(3))
    resumed = []
    assert solved(text, checkpoint=path, progress=resumed.append, workers=1) == unbroken
    assert resumed[0].events > 0
    assert solved(text, checkpoint=path) == unbroken


def test_a_killed_command_resumes(tmp_path):
    path = tmp_path / "run"
    arguments = ["solve", PROBLEMS / "closed3.toml", *SLOW_FLAGS, "--json", "--quiet"]
    arguments += ["--checkpoint", path]
    with subprocess.Popen([sys.executable, "-m", "optdeds", *arguments]) as process:
        until(path.exists, 0.002)
        process.kill()
    expected = solved(CLOSED3, **SLOW)
    assert 0 < container.read(path)["events"] < expected["events"] / 2
    assert answer(json.loads(command_line(*arguments).stdout)) == expected


def test_a_spent_budget_can_be_raised(tmp_path):
    path = tmp_path / "run"
    assert solved(CLOSED3, checkpoint=path, events=60_000)["status"] == "budget"
    assert solved(CLOSED3, checkpoint=path, time_limit=1000)["status"] == "converged"


def test_comments_and_the_place_of_an_option_may_change(saved):
    text = "# A note.\n" + CLOSED3.replace("tolerance = 1e-4", "")
    assert solved(text, checkpoint=saved, tolerance=1e-4) == solved(CLOSED3)


def test_another_run_is_refused(saved):
    assert_refused(saved, "another problem", optdeds.loads(CLOSED3.replace("max = 10", "max = 9")))
    assert_refused(saved, "other --set", optdeds.loads(CLOSED3, set={"mu_a[1]": 2}))
    assert_refused(saved, "seed = 1, not 2", seed=2)
    assert_refused(saved, "tolerance", tolerance=0.01)
    assert_refused(saved, "other estimators", estimator="spsa")


@pytest.mark.parametrize("sample", sorted(FOLDER.glob("unfinished-*")), ids=lambda path: path.name)
def test_a_run_from_an_earlier_release_goes_on(sample, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "__version__", "a later one")
    path, seen = shutil.copy(sample, tmp_path), []
    spent = container.read(sample)["events"]
    result = optdeds.solve(optdeds.loads(UNFINISHED), checkpoint=path, progress=seen.append)
    assert seen[0].events == spent > 0
    assert result.status == "converged"
    assert result.variables == {"servers": 3, "t": pytest.approx(0.934, rel=0.05)}


def test_changed_data_are_refused(tmp_path):
    file, data, path = tmp_path / "p.toml", tmp_path / "times.csv", tmp_path / "run"
    empirical = "t * empirical(file = 'times.csv', column = 'time')"
    file.write_text(MIXED.replace("exponential(mean = t)", empirical))
    data.write_text("time\n0.5\n1\n1.5\n")
    optdeds.solve(optdeds.load(file), checkpoint=path, events=20_000)
    data.write_text("time\n0.25\n1\n1.75\n")
    assert_refused(path, "other data files", optdeds.load(file))


def test_damage_anywhere_is_refused(saved):
    whole = saved.read_bytes()
    for place in [*range(0, 100, 3), *range(100, len(whole), len(whole) // 15), len(whole) - 1]:
        flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for content in (whole[:place], flipped):
            saved.write_bytes(content)
            assert_refused(saved, "damaged|not an optdeds checkpoint")


def test_other_files_are_refused(saved, tmp_path):
    saved.write_bytes(saved.read_bytes().replace(b"checkpoint 1", b"checkpoint 2", 1))
    assert_refused(saved, "format 2.*Upgrade")
    saved.write_text(CLOSED3)
    assert_refused(saved, "not an optdeds checkpoint")
    for body in (b"[1]\n", b'{"array": 0}\n', b"{\n", b"1\nnot an array"):
        digest = hashlib.sha256(body).hexdigest().encode()
        saved.write_bytes(b"optdeds checkpoint 1\n" + digest + b"\n" + body)
        assert_refused(saved, "damaged")
    with pytest.raises(optdeds.ProblemError, match="not a file"):
        solved(CLOSED3, checkpoint=tmp_path)
    with pytest.raises(optdeds.ProblemError, match="folder exists"):
        solved(CLOSED3, checkpoint=tmp_path / "missing" / "run")


def test_a_full_disk_leaves_the_earlier_checkpoint(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert_refused(saved, "No space left on device. The earlier one is whole")
    assert list(saved.parent.iterdir()) == [saved]
    assert solved(CLOSED3, checkpoint=saved) == solved(CLOSED3)


def test_saves_are_throttled(tmp_path, monkeypatch):
    writes = []
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_SAVES", 1e6)
    monkeypatch.setattr(container, "write", lambda _, data: writes.append(data["events"]))
    assert solved(CLOSED3, checkpoint=tmp_path / "run")["iterations"] > 2
    assert len(writes) == 2
    assert writes[0] < writes[1]
