"""Files as people write them, and what they are told of their mistakes."""

import math
import re

import numpy as np
import pytest
import tomli

import optdeds
from optdeds._problem.problem import with_settings
from optdeds._problem.toml import parse_value
from tests.files.support import LINE, meaning, mistakes, only_mistake

SHOP = """name = "shop"
[constants]
pallets = 6
[variables]
mu = { start = [1, 2], min = 0.5, max = 4 }
[network]
customers = "pallets"
[network.stations.saw]
service = "exponential(rate = mu[1])"
routing = { drill = 1 }
[network.stations.drill]
service = "gamma(mean = 1 / mu[2], cv = 0.5)"
servers = 2
routing = { saw = 1 }
[objective]
minimize = "2 * sum(mu) - saw.throughput"
subject_to = ["sum(mu) <= 5"]
[solver]
seed = 12345678901234567891
"""


def shop(*changes):
    text = SHOP
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "сверло"),
        ("utf-8-sig", "Fräse"),
        ("utf-16", "车床"),
        ("utf-16-be", "车床"),
        ("cp1252", "Größe"),
        ("gbk", "车床"),
    ],
)
def test_encodings_line_ends_and_scripts(tmp_path, encoding, name):
    (tmp_path / "p.toml").write_bytes(shop("saw", name, "\n", "\r\n").encode(encoding))
    expected = optdeds.load(tomli.loads(SHOP.replace("saw", "NAME")))
    found = optdeds.load(tmp_path / "p.toml")
    assert repr(meaning(found)) == repr(meaning(expected)).replace("NAME", name)


@pytest.mark.parametrize(
    "changes",
    [
        (
            "[network",
            "[Network",
            "service",
            "SERVICE",
            "start",
            "Start",
            "subject_to",
            "Subject-To",
        ),
        ("gamma(mean", "Gamma(MEAN", "sum(", "SUM(", "saw.throughput", "Saw.Throughput"),
        ("{ drill", "{ DRILL", "pallets =", "PALLETS ="),
        ("minimize", "minimise"),
        ("name", "```toml\nname", "891\n", "891\n```\n"),
        (
            "= 6",
            '= "6"',
            "[1, 2]",
            '["1", " 2.0 "]',
            "12345678901234567891",
            '"12345678901234567891"',
        ),
        ("= 6", "= 6.0", "servers = 2", "servers = 2.0"),
        ("2 * sum(mu) -", "2\u00a0× sum(mu) −", "<=", "≤", "servers = ", "servers\u00a0=\u00a0"),
        ("pallets = 6", 'pallets = "2 * half"\nhalf = 3'),
        ('["sum(mu) <= 5"]', '"5 >= sum(mu)"'),
        ('"shop"', '"""\n' + "One. " * 60 + '[1,5, 2,5]"""\nformat = 1 # ' + "a." * 60),
    ],
)
def test_spellings_of_the_same_problem(changes):
    assert meaning(optdeds.loads(shop(*changes))) == meaning(optdeds.loads(SHOP))


def test_a_stray_byte_in_utf_8_is_not_taken_for_another_encoding(tmp_path):
    (tmp_path / "p.toml").write_bytes(shop("saw", "säge").encode().replace(b"shop", b"caf\xe9"))
    with pytest.raises(optdeds.ProblemError, match="line 1: A character here is not UTF-8"):
        optdeds.load(tmp_path / "p.toml")


def test_a_formula_over_several_lines_may_use_any_script():
    text = shop(
        "saw", "锯", '"2 * sum(mu) - 锯.throughput"', '"""\n2 * sum(mu)\n- 锯.throughput"""'
    )
    assert meaning(optdeds.loads(text))[3] == meaning(optdeds.loads(SHOP))[3]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("min = 0.5", "min = 0,5", ["line 5", "min = 0,5", "point"]),
        ("[1, 2]", "[1,5, 2,5]", ["line 5", "ambiguous", "point"]),
        ("min = 0.5", "min = .5", ["line 5", "0.5"]),
        ("= 6", "= 6.", ["line 3", "5.0"]),
        ("= 6", "= 6,000", ["line 3", "1500"]),
        ('"shop"', "“shop”", ["line 1", "straight quotes"]),
        ('"pallets"', "2 * pallets", ["line 7", "in quotes"]),
        ("servers = 2", "servers: 2", ["line 13", "equals"]),
        ("servers = 2", "servers = 2\nservers = 3", ["line 14", "once"]),
        ("servers = 2", "servers = 2\nServers = 3", ["drill.Servers", "twice"]),
        ("servers = 2", "servers = 2.5", ["drill.servers", "whole number"]),
        ("servers = 2", "servers = true", ["drill.servers", "not a number"]),
        ("servers = 2", 'servers = "mu[2]"', ["drill.servers", "integer = true"]),
        ('service = "gamma', 'servise = "gamma', ["drill.servise", "Did you mean 'service'"]),
        ("customers", "custmers", ["network.custmers", "'customers'"]),
        ("[variables]", "[varaibles]", ["varaibles", "'variables'"]),
        ("[objective]", "[[objective]]", ["objective", "single brackets"]),
        ("{ saw = 1 }", '"saw"', ["drill.routing", "must be a table"]),
        ("{ saw = 1 }", "{ sew = 1 }", ["routing.sew", "Did you mean 'saw'"]),
        ("{ saw = 1 }", "{ saw = 0.9 }", ["drill.routing", "add up to 0.9"]),
        ("rate = mu[1]", "2", ["saw.service", "exponential(mean = 2)", "exponential(rate = 2)"]),
        ("rate = mu[1]", "rate = 0", ["saw.service", "rate of exponential is 0"]),
        ("rate = mu[1]", "rate = 1 - mu[2]", ["saw.service", "at the start, is -1"]),
        ("gamma", "gama", ["drill.service", "Did you mean 'gamma'"]),
        ("cv = 0.5", "cv = 0,5", ["drill.service", "point"]),
        ("cv = 0.5", "cv = 1e-200", ["drill.service", "finite"]),
        ("saw.throughput", "saw.thruput", ["objective.minimize", "'saw.throughput'"]),
        ("<= 5", "- 5", ["subject_to[1]", "comparison"]),
        ("pallets = 6", 'pallets = "6 +"', ["constants.pallets"]),
        ("pallets = 6", 'pallets = "b"\nb = "pallets"', ["defined by itself"]),
        ("[1, 2]", '[1, "two"]', ["variables.mu.start", "'two'"]),
        ("max = 4", "max = 0.1", ["variables.mu.min", "raise max"]),
        ("max = 4", "max = 4, sum = 9", ["variables.mu.sum", "from 1 to 8"]),
        ("seed = 1", "seed = -1", ["solver.seed", "out of range"]),
        ('name = "shop"', "format = 2\nnovelty = 1", ["format", "Upgrade"]),
    ],
)
def test_one_slip_gives_one_message(old, new, words):
    message = only_mistake(shop(old, new))
    assert [word for word in words if word not in message] == []


def test_all_mistakes_come_at_once_with_the_file(tmp_path):
    text = shop("servers", "server", "gamma", "gama", "saw.thr", "sawn.thr", "seed", "sead")
    (tmp_path / "shop.toml").write_text(text)
    with pytest.raises(optdeds.ProblemError) as caught:
        optdeds.load(tmp_path / "shop.toml")
    lines = str(caught.value).splitlines()
    assert len(lines) == 4
    assert all(re.match(r".*shop\.toml: [\w.]+: .* Did you mean", line) for line in lines)


def test_all_lines_that_are_not_toml_come_at_once():
    found = mistakes(shop('"shop"', "“shop”", "min = 0.5", "min = .5", '"pallets"', "pallets"))
    assert [mistake.key for mistake in found] == ["line 1", "line 5", "line 7"]


def test_the_nearest_of_thousands_of_names():
    tasks = {f"task{i}": {"duration": 1} for i in range(1000)}
    tasks["last"] = {"duration": 1, "after": "tsak987"}
    assert "'task987'" in only_mistake({"project": {"tasks": tasks}})


def test_a_file_that_cannot_be_read(tmp_path):
    for path in (tmp_path / "none.toml", tmp_path, "a\0b"):
        with pytest.raises(optdeds.ProblemError, match="Cannot read the file"):
            optdeds.load(path)


def test_a_dict_is_copied_and_may_hold_numpy():
    tables = tomli.loads(SHOP)
    tables["variables"]["mu"]["start"] = np.array([1, 2])
    tables["constants"]["pallets"] = np.int64(6)
    problem = optdeds.load(tables)
    tables["variables"].clear()
    again = optdeds.Problem(with_settings(problem._formulation, {"pallets": 6}))
    assert meaning(again) == meaning(optdeds.loads(SHOP))


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("2", 2),
        ("1 + 2 * exponential(rate = 4)", 1.5),
        ("deterministic(value = 3) / 2", 1.5),
        ("10 - 2 + uniform(low = 1, high = 4)", 10.5),
        ("triangular(low = 1, mode = 2, high = 6)", 3),
        ("erlang(k = 3, mean = 2)", 2),
        ("gamma(shape = 2, scale = 3)", 6),
        ("lognormal(mean = 5, cv = 2)", 5),
        ("weibull(shape = 2, scale = 2)", math.sqrt(math.pi)),
        ("discrete(values = [1, 2, 6], probabilities = [0.33, 0.33, 0.33])", 3),
        ("empirical(values = [1, 2, 6])", 3),
    ],
)
def test_the_mean_of_each_distribution(text, mean):
    problem = optdeds.load({"line": {"stations": {"a": {"service": text}}}})
    law = problem._model.stations[0].service
    assert problem._start_parameters[law.mean] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("settings", "start"),
    [
        ({"mu": [2, 1]}, [2, 1]),
        ({"mu": 1.5}, [1.5, 1.5]),
        ({"mu[2]": "pallets / 2"}, [1, 3]),
        ({"mu": 2, "mu[1]": 1, "pallets": 3}, [1, 2]),
        ({"mu": [4, 4]}, [2.5, 2.5]),
    ],
)
def test_settings_at_loading_and_later(settings, start):
    first = optdeds.loads(SHOP, set=settings)
    later = with_settings(optdeds.loads(SHOP, set={"mu[1]": 1})._formulation, settings)
    assert first.start["mu"] == pytest.approx(start)
    assert meaning(optdeds.Problem(later)) == meaning(first)
    assert (later.notes, later.moved) == (first._formulation.notes, first._formulation.moved)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"palets": 1}, "Did you mean 'pallets'"),
        ({"mu": [1, 2, 3]}, "a list of 2"),
        ({"mu[0]": 1}, "counted from 1"),
        ({"mu[3]": 1}, "counted from 1"),
        ({"mu": math.inf}, "not finite"),
        ({"mu": None}, "not a number"),
    ],
)
def test_bad_settings(settings, words):
    assert words in only_mistake(SHOP, **settings)
    with pytest.raises(optdeds.ProblemError, match=words):
        with_settings(optdeds.loads(SHOP)._formulation, settings)


def test_new_starts_share_the_model_and_leave_the_graph_alone(monkeypatch):
    first = optdeds.loads(SHOP)._formulation
    monkeypatch.setattr("optdeds._limits.OPERATIONS", 0)
    assert with_settings(first, {"mu": [1.234, 2.345]}).model is first.model


def test_values_from_the_command_line():
    texts = ["3", "[1,2]", "2 * a", "1\nother = 2"]
    assert list(map(parse_value, texts)) == [3, [1, 2], "2 * a", "1\nother = 2"]


@pytest.mark.parametrize(
    ("variable", "limit", "start"),
    [
        ("start = 9, max = 4", "1 <= 2", 4),
        ("start = [1, 3], sum = 1, min = 0", "1 <= 2", [0.25, 0.75]),
        ("start = 3, size = 2", "x[1] + x[2] <= 2", [1, 1]),
        ("start = 2.6, integer = true", "1 <= 2", 3),
        ("start = [2, 2], integer = true, min = 0", "3 * x[1] + 5 * x[2] == 11", [2, 1]),
    ],
)
def test_a_start_is_projected_with_a_note(variable, limit, start):
    objective = f'[objective]\nminimize = "sojourn"\nsubject_to = "{limit}"'
    problem = optdeds.loads(f"[variables]\nx = {{ {variable} }}{LINE}{objective}")
    assert problem.start["x"] == pytest.approx(start)
    assert "x was moved" in problem._formulation.notes[0]


def test_a_rate_that_follows_the_state_is_guarded_in_each_state():
    station = {"service": "exponential(rate = [mu[1], mu[2] - n][n])", "routing": {"a": 1}}
    tables = {"variables": {"mu": [1, 3]}, "network": {"customers": 2, "stations": {"a": station}}}
    guards = optdeds.load(tables)._formulation.domain.guards
    points = np.array([[0.1, 2.1], [0.1, 1.9], [-0.1, 2.1]])
    assert list(map(guards.hold, points)) == [True, False, False]


def test_rows_of_probabilities_are_held_to_their_total():
    stations = {
        "a": {"service": 1, "routing": {"a": "p[1]", "b": "p[2]"}},
        "b": {"service": 1, "routing": {"a": "p[2]", "b": "p[1]"}},
    }
    tables = {"variables": {"p": [0.5, 0.5]}, "network": {"customers": 1, "stations": stations}}
    polytope = optdeds.load(tables)._formulation.domain.polytope
    assert (polytope.rows.tolist(), polytope.low.tolist()) == ([[1, 1]], [1])


@pytest.mark.parametrize(
    "formula", ["sojourn + log(x - 1)", "sojourn + sqrt(x - 1)", "1 / (x - 3)"]
)
def test_a_formula_that_stops_being_finite_in_a_solve_is_named_with_the_point(formula):
    text = f'[variables]\nx = {{ start = 3, min = 0 }}{LINE}[objective]\nminimize = "{formula}"'
    with pytest.raises(optdeds.ProblemError) as caught:
        optdeds.solve(optdeds.loads(text), events=2_000_000)
    assert re.search(rf"objective.minimize: .*{re.escape(formula)}.* at x = \d", str(caught.value))
