"""What shows only in a real process: imports, pipes, terminals and signals."""

import json
import os
import signal
import subprocess
import sys

import pytest

OPTDEDS = [sys.executable, "-m", "optdeds"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and terminals")


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "optdeds", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()}


@pytest.mark.parametrize("line", ["--help", "check closed3.toml", "estimators dispatch.toml"])
def test_reading_loads_nothing_heavy(line):
    modules = imported_by(*line.split())
    assert "click" in modules
    assert not modules & {"numba", "scipy", "matplotlib", "jinja2", "fastapi"}


def test_a_solve_loads_nothing_for_reports():
    modules = imported_by("solve", "closed3.toml")
    assert "numba" in modules
    assert not modules & {"matplotlib", "jinja2", "scipy.stats", "scipy.optimize"}


@posix
def test_a_closed_pipe_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*OPTDEDS, "examples"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_narrow_ascii_terminal():
    text = 'name = "车间"\n[line.stations."Fräse"]\nservice = 2\n'
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "COLUMNS": "30"}
    done = subprocess.run(
        [*OPTDEDS, "evaluate", "-"], input=text.encode(), env=environment, capture_output=True
    )
    assert done.returncode == 0
    assert "+/- 0" in (shown := done.stdout.decode("ascii"))
    assert max(map(len, shown.splitlines())) <= 30


@posix
def test_a_file_on_standard_input_is_not_overwritten():
    with open("kink.toml") as file:
        command = [*OPTDEDS, "check", "-", "--report", "kink.toml"]
        done = subprocess.run(command, stdin=file, capture_output=True, text=True)
    assert done.returncode == 2
    assert "is an input" in done.stderr


@posix
def test_ctrl_c_at_a_terminal_gives_the_best_design_so_far():
    screen, terminal = os.openpty()
    with subprocess.Popen(
        [*OPTDEDS, "solve", "closed3.toml", "--tolerance", "1e-9", "--json"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        # A shell's background job would otherwise pass on that it ignores Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"objective 0.99" not in shown:
            shown += os.read(screen, 1024) or pytest.fail("It ended with no progress shown.")
        process.send_signal(signal.SIGINT)
        found = json.load(process.stdout)
    os.close(screen)
    assert (process.returncode, found["status"]) == (130, "interrupted")
    assert found["variables"]["mu_a"][1] == pytest.approx(0.7, abs=0.1)
