import contextlib
import copy
import re
import subprocess
import sys

import pytest
import tomli
from hypothesis import given
from hypothesis import strategies as st

import optdeds
from optdeds import _limits
from tests.files.support import LINE, PROBLEMS, ROOT, fuzz, only_mistake

MANY = "[variables]\nx = { start = 1, size = 2000 }"


def test_the_docs_state_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = [int(n.replace(",", "")) for n in re.findall(r"^\|[^|]*\| ([\d,]+) \|", page, re.M)]
    assert stated == [value for name, value in vars(_limits).items() if name.isupper()]


def service(text):
    return f'[line.stations.a]\nservice = "{text}"'


def limit(text):
    return f'{MANY}{LINE}[objective]\nminimize = "sojourn"\nsubject_to = "{text}"'


def doubling(times):
    lines = "".join(f'a{i + 1} = "[a{i}, a{i}]"\n' for i in range(times))
    return f"[constants]\na0 = [1, 2]\n{lines}{LINE}"


TOO_LARGE = {
    "power": (lambda: service("9 ** 9 ** 9 ** 9"), "is inf"),
    "size": (lambda: "[variables]\nx = { start = 1, size = 10_000_000_000 }" + LINE, "20,000"),
    "table": (lambda: "[variables]\nx = { start = 1, size = [1e200, 1e200] }" + LINE, "20,000"),
    "servers": (lambda: LINE + "servers = 1e12", "100,000"),
    "digits": (lambda: LINE + "servers = " + "9" * 5000, "digits"),
    "hexadecimal": (lambda: "[project.tasks.a]\nduration = 1\nafter = 0x" + "f" * 9000, "list"),
    "file": (lambda: "#" * (_limits.FILE_BYTES + 1), "10,000,000 bytes"),
    "brackets": (lambda: "a = " + "[" * 10_000, "nested"),
    "lists": (lambda: "a = " + "[" * 60 + "]" * 60, "nested"),
    "dotted key": (lambda: "a = {" + "a." * 900 + "a = 1}", "nested"),
    "tables": (lambda: "".join(f"k{i}{'.a' * 40} = 1\n" for i in range(15_000)), "500,000"),
    "values": (lambda: "a = [" + "1," * 3_000_000 + "]", "1,000,000"),
    "name": (lambda: f"[line.stations.{'a' * 201}]", "200 characters"),
    "formula": (lambda: service("1 + " * 6000 + "1"), "20,000 characters"),
    "spaces": (lambda: " " * 1_000_000 + "x", "not TOML"),
    "open quote": (lambda: 'é = "' + '\\"' * 200_000, "not TOML"),
    "limits": (lambda: limit("x <= 3"), "min and max"),
    "coefficients": (lambda: limit("[" + "x[1], " * 600 + "] <= 3"), "min and max"),
    "stations": (lambda: "".join(f"[line.stations.s{i}]\n" for i in range(10_001)), "10,000"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_refusals(case):
    text, words = TOO_LARGE[case]
    assert words in only_mistake(text())


def tasks(duration):
    return MANY + "".join(f'\n[project.tasks.t{i}]\nduration = "{duration}"' for i in range(100))


@pytest.mark.parametrize(
    "text",
    [
        doubling(60),
        tasks("x[x[1]]"),
        tasks("sum(x)"),
        "[constants]\na = " + str([1] * 2000) + "".join(f'\nb{i} = "a * a"' for i in range(99)),
    ],
    ids=["doubling", "lookups", "derivatives", "repeats"],
)
def test_work_is_rationed(text, monkeypatch):
    monkeypatch.setattr(_limits, "STEPS", 100_000)
    assert "100,000 steps" in only_mistake(text)


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")
def test_a_short_text_that_asks_for_terabytes_is_refused_within_a_gigabyte():
    script = (
        "import os, resource, sys; os.environ['OPENBLAS_NUM_THREADS'] = '1'; import optdeds\n"
        "resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)); optdeds.load('-')"
    )
    run = subprocess.run(
        [sys.executable, "-c", script], input=doubling(60), capture_output=True, text=True
    )
    assert "ProblemError" in run.stderr.splitlines()[-1]


def test_dicts_that_never_end():
    loop, shared = {}, [1]
    loop["constants"] = loop
    for _ in range(40):
        shared = [shared] * 10_000
    assert "nested" in only_mistake(loop)
    assert "values" in only_mistake({"constants": {"a": shared}})


def test_the_number_of_mistakes_is_bounded():
    with pytest.raises(optdeds.ProblemError) as caught:
        optdeds.loads("".join(f"key{i} = 1\n" for i in range(1000)))
    assert len(caught.value.mistakes) == _limits.MISTAKES


def _places(tree, path=()):
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    for key, value in items:
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from _places(value, (*path, key))


EXAMPLES = [tomli.loads(path.read_text(encoding="utf-8")) for path in PROBLEMS]
WORDS = sorted({key for tables in EXAMPLES for *_, key in _places(tables) if isinstance(key, str)})
FORMULAS = ["1 / 0", "0 / 0", "n", "a.n", "[1, 2]", "inf", "-1", "t", "p[n]", "sum(t) == 1e308"]
FORMULAS += [
    "exponential(rate = n)",
    "empirical(values = [inf])",
    "weibull(shape = 1e-9, scale = 1)",
]
KEYS = st.sampled_from([*WORDS, "integer", "size", "sum", "solver", "estimator", "", 1, None])
VALUES = st.recursive(
    st.sampled_from(
        [*FORMULAS, *WORDS[:20], 0, 1, 2, 0.5, True, None, 10**400, 1e308, 5e-324, b"x"]
    )
    | st.integers()
    | st.floats()
    | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)


@st.composite
def damaged_tables(draw):
    tables = copy.deepcopy(draw(st.sampled_from(EXAMPLES)))
    for _ in range(draw(st.integers(1, 3))):
        *path, key = draw(st.sampled_from(list(_places(tables))))
        parent = tables
        for step in path:
            parent = parent[step]
        action = draw(st.sampled_from(["replace", "remove", "add"]))
        if action == "remove":
            del parent[key]
        else:
            parent[draw(KEYS) if action == "add" and isinstance(parent, dict) else key] = draw(
                VALUES
            )
    return tables


@st.composite
def damaged_bytes(draw):
    data = draw(st.sampled_from(PROBLEMS)).read_bytes()
    at = draw(st.integers(0, len(data)))
    insert = draw(
        st.binary(max_size=3) | st.text("\"'[]{}.,=#\\\n09-é“", max_size=4).map(str.encode)
    )
    return data[:at] + insert + data[at + draw(st.integers(0, 5)) :]


@fuzz(300)
@given(damaged_tables(), st.just({}) | st.dictionaries(KEYS, VALUES, max_size=1))
def test_any_dict_gives_a_problem_or_our_error(tables, settings):
    with contextlib.suppress(optdeds.ProblemError):
        assert isinstance(optdeds.load(tables, set=settings).start, dict)


@fuzz(250)
@given(data=damaged_bytes() | st.binary())
def test_any_bytes_give_a_problem_or_our_error(tmp_path, data):
    (tmp_path / "p.toml").write_bytes(data)
    with contextlib.suppress(optdeds.ProblemError):
        assert isinstance(optdeds.load(tmp_path / "p.toml").start, dict)
