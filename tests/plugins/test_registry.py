import sys
import types
from dataclasses import dataclass, replace
from importlib import metadata

import numpy as np
import pytest

import optdeds
from optdeds._registry import discovery
from optdeds.plugin import Model, ModelKind, Rule, Sample, hookimpl
from tests.plugins.support import Raising, Sound, race


@dataclass(frozen=True)
class Newsvendor(Model):
    order: int
    demand: int

    metrics = ("sales",)
    long_run = False

    def simulator(self, parameters, metrics):
        def sample(state, seed, events):
            demand = np.random.default_rng(seed).exponential(parameters[self.demand], events)
            sales = np.minimum(demand, parameters[self.order]).mean()
            return state, Sample(values=np.full(len(metrics), sales), events=events)

        return sample


def read_newsvendor(section):
    section.expect("order", "demand")
    return Newsvendor(*(section.parameter(key, Rule.POSITIVE) for key in ("order", "demand")))


def plugin_of(*kinds):
    return types.SimpleNamespace(optdeds_model_kinds=hookimpl(lambda: kinds))


NEWSVENDOR = """
variables.q = { start = 2, min = 0.1 }
newsvendor = { order = "q", demand = 10 }
objective.maximize = "3 * sales - q"
"""


def test_a_plugin_adds_a_kind_of_model(registry):
    registry.add_plugin("news", "news 1", plugin_of(ModelKind("newsvendor", read_newsvendor)))
    solution = optdeds.solve(optdeds.loads(NEWSVENDOR))
    q, best = solution.variables["q"], 20 - 10 * np.log(3)
    assert solution.status == "converged"
    assert solution.estimators == {"q": "finite-difference"}
    assert 30 * (1 - np.exp(-q / 10)) - q >= best * (1 - 1e-3)
    with pytest.raises(optdeds.ProblemError, match=r"newsvendor\.demnad.*Did you mean 'demand'"):
        optdeds.loads(NEWSVENDOR.replace("demand", "demnad"))


@pytest.mark.parametrize("read", [lambda section: 1 / 0, lambda section: None])
def test_a_reader_that_fails_is_named(registry, read):
    registry.add_plugin("news", "news 1", plugin_of(ModelKind("newsvendor", read)))
    with pytest.raises(optdeds.ProblemError, match="The reader of news 1 failed"):
        optdeds.loads(NEWSVENDOR)


@pytest.mark.parametrize("table", ["network", "objective"])
def test_a_kind_cannot_take_a_name_in_use(registry, table):
    before = dict(registry.kinds)
    registry.add_plugin("news", "news 1", plugin_of(ModelKind(table, read_newsvendor)))
    assert registry.kinds == before
    assert f"[{table}] of news 1 is ignored" in registry.faults[-1]


HEAD = "from optdeds.plugin import hookimpl\nfrom tests.plugins.support import Sound\n"
HOOK = HEAD + "@hookimpl\ndef optdeds_estimators():\n    "
PLUGINS = {
    "good": (HOOK + "return [Sound()]", None),
    "missing": ("import no_such_module_anywhere", "ModuleNotFoundError"),
    "garbled": ("def (", "SyntaxError"),
    "exiting": ("raise SystemExit(1)", "SystemExit"),
    "silent": ("", "offers nothing"),
    "misspelt": (HEAD + "@hookimpl\ndef optdeds_estimator(): ...", "optdeds_estimator"),
    "classy": (HOOK + "return [Sound]", "not an instance"),
    "nameless": (HOOK + "return [type('X', (Sound,), {'name': 'a=b'})()]", "needs a name"),
    "twin": (HOOK + "return [type('X', (Sound,), {'name': 'spsa'})()]", "has one of that name"),
}


def test_broken_and_duplicate_plugins_fail_alone(tmp_path, monkeypatch):
    for name, (source, _) in PLUGINS.items():
        (tmp_path / f"plugin_{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[optdeds]\n{name} = plugin_{name}\n")
    usual = discovery.installed()
    monkeypatch.syspath_prepend(tmp_path)
    assert len(metadata.entry_points(group="optdeds", name="good")) == 1
    registry = discovery.installed.__wrapped__()
    for name in PLUGINS:
        sys.modules.pop(f"plugin_{name}", None)

    assert registry.estimators.keys() == {*usual.estimators, "sound"}
    assert registry.packages["sound"] == "good 1"
    assert registry.packages["spsa"].startswith("optdeds ")
    for name, (_, complaint) in PLUGINS.items():
        faults = [fault for fault in registry.faults if f" of {name} 1 " in fault]
        assert [complaint in fault for fault in faults] == ([True] if complaint else [])


def spoiled(**changes):
    class Spoiled(Sound):
        name = "spoiled"

        def spoil(self, sample):
            return replace(sample, **changes)

    return Spoiled()


@pytest.mark.parametrize("verb", [optdeds.gradient, optdeds.solve])
@pytest.mark.parametrize(
    ("estimator", "complaint"),
    [
        (Raising(), "'raising' raised ZeroDivisionError: no luck"),
        (spoiled(values=np.array([np.nan])), "'spoiled' returned NaN or infinity in its values"),
        (spoiled(derivatives=np.full((1, 2), np.inf)), "'spoiled' returned NaN or infinity"),
        (spoiled(derivatives=np.zeros(2)), r"'spoiled' returned derivatives of shape \(2,\)"),
        (spoiled(derivatives=None), "'spoiled' returned no derivatives"),
    ],
)
def test_an_estimator_that_breaks_the_contract_is_named(install, verb, estimator, complaint):
    with pytest.raises(optdeds.EstimatorError, match=complaint):
        verb(race(), estimator=install(estimator), events=10_000)
