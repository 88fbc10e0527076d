"""Every example in the README and the manual runs, and every link in them leads somewhere.

A TOML block whose first line is `# NAME.toml` is a problem file, which the page's later blocks
can use. Python blocks share a namespace. In a console block, each `$ optdeds` line must succeed.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import optdeds

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNABLE = re.compile(r"^```(python\n|console\n|toml\n# \S+\.toml)", re.MULTILINE)


def label(page):
    return str(page.relative_to(ROOT))


def run_command(line):
    words, _, output = line.partition(" > ")
    command = [sys.executable, "-m", *shlex.split(words, comments=True)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", stdin=subprocess.DEVNULL)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    if output:
        Path(output.strip()).write_text(done.stdout, "utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if RUNNABLE.search(p.read_text("utf-8"))], ids=label
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, body in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\S+\.(toml|csv))\n", body):
            Path(named[1]).write_text(body if named[2] == "toml" else body[named.end() :], "utf-8")
            assert named[2] == "csv" or optdeds.load(named[1]).name
        elif language == "python":
            exec(compile(body, label(page), "exec"), namespace)
        elif language == "console":
            for line in re.findall(r"^\$ (optdeds .*)", body.replace("\\\n", " "), re.MULTILINE):
                run_command(line)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
