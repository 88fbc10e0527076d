import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from optdeds._cli.app import program

PROBLEMS = Path(__file__).parents[2] / "problems"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """A folder to work in, with copies of the examples."""
    shutil.copytree(PROBLEMS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for name in ("COLUMNS", "NO_COLOR", "OPTDEDS_TRACEBACK"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def run():
    def run(line, *, code=0, **keywords):
        result = CliRunner().invoke(program, line, catch_exceptions=False, **keywords)
        assert result.exit_code == code, result.output
        assert "Traceback" not in result.output
        return result

    return run


@pytest.fixture
def run_json(run):
    def run_json(line, **keywords):
        found = json.loads(run(f"{line} --json", **keywords).stdout, parse_constant=pytest.fail)
        assert {"events", "seconds", "seed", "version"} <= set(found)
        return found

    return run_json
