"""optdeds and the example plugin, built and installed as a stranger would, away from the checkout.

pip must be able to fetch the build backend and the dependencies.
"""

import json
import os
import shutil
import subprocess
import sys
import venv

import pytest

from tests.plugins.support import ROOT

SOURCES = ("pyproject.toml", "README.md", "optdeds", "plugins", "problems")
CLOSED3_BEST = 0.993598057


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Environment:
    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "venv", symlinks=os.name != "nt")
        self.scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")

    def pip(self, *arguments):
        python = self.scripts / "python"
        run(sys.executable, "-m", "pip", "--python", python, *arguments, cwd=self.folder)

    def optdeds(self, *arguments):
        return run(self.scripts / "optdeds", *arguments, cwd=self.folder)

    def json(self, verb, name, *arguments):
        (self.folder / f"{name}.toml").write_text(self.optdeds("examples", name))
        return json.loads(self.optdeds(verb, f"{name}.toml", "--json", *arguments))

    def assert_solves_closed3(self):
        where = run(
            self.scripts / "python", "-c", "import optdeds; print(optdeds)", cwd=self.folder
        )
        assert "site-packages" in where
        solution = self.json("solve", "closed3")
        assert solution["status"] == "converged"
        objective = solution["objective"]
        assert abs(objective["value"] - CLOSED3_BEST) <= 1e-4 + 4 * objective["stderr"] < 0.02


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of what is in the work tree now, whether or not it is committed."""
    folder = tmp_path_factory.mktemp("source")
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def environment(tmp_path_factory, source):
    environment = Environment(tmp_path_factory.mktemp("elsewhere"))
    environment.pip("wheel", "--no-deps", "--wheel-dir", "dist", source)
    (wheel,) = (environment.folder / "dist").glob("optdeds-*.whl")
    environment.pip("install", "--no-compile", wheel, ROOT / "examples/optdeds-weak-derivatives")
    return environment


def test_the_wheel_solves_closed3(environment):
    environment.assert_solves_closed3()


def test_the_example_plugin_is_listed_and_conforms(environment):
    listing = environment.optdeds("estimators", "--json")
    assert "optdeds-weak-derivatives 1.0" in listing
    result = json.loads(environment.optdeds("estimators", "--test", "weak-derivatives", "--json"))
    biases = {c["problem"] for c in result["checks"] if c["name"] == "bias"}
    assert result["passed"] and biases == {"project", "criticality"}


def test_the_example_plugin_solves(environment):
    solution = environment.json("solve", "san", "--estimator", "weak-derivatives")
    assert (solution["status"], solution["estimators"]) == ("converged", {"t": "weak-derivatives"})
    objective = solution["objective"]
    assert abs(objective["value"] - 18.049271) <= 0.018 + 4 * objective["stderr"] < 0.3


def test_the_example_plugin_is_compared(environment):
    options = "--runs", "1", "--events", "2000000", "--tolerance", "0.01"
    rows = {row["estimator"]: row for row in environment.json("compare", "san", *options)["rows"]}
    assert rows["weak-derivatives"]["reached"] == rows["critical-path"]["reached"] == 1


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_install_solves_closed3(environment, source):
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for command in (("init",), ("add", "."), (*author, "commit", "--no-gpg-sign", "-m", "Copy")):
        run("git", *command, cwd=source)
    environment.pip("uninstall", "--yes", "optdeds")
    environment.pip("install", "--no-compile", "--no-deps", f"git+{source.as_uri()}")
    environment.assert_solves_closed3()
