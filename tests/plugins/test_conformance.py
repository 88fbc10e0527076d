from dataclasses import replace

import numpy as np
import pytest

import optdeds
from optdeds._registry.discovery import installed
from optdeds._studies import conformance
from optdeds.plugin import Decline, Offer
from optdeds.plugin.models import Project
from tests.plugins.support import Biased, Raising, Sound

BUILT_IN = [n for n, package in installed().packages.items() if package.split()[0] == "optdeds"]


def outcomes(result, outcome):
    return [check for check in result.checks if check.outcome == outcome]


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_passes(name):
    result = conformance.test_estimator(name)
    assert outcomes(result, "failed") == []
    assert result.passed
    assert "bias" in {check.name for check in outcomes(result, "passed")}
    if name == "finite-difference":
        # It is what gives every valid problem an estimator.
        assert {check.name for check in outcomes(result, "skipped")} == {"alternatives"}


def test_a_sound_stranger_passes(install):
    result = conformance.test_estimator(install(Sound()))
    assert result.passed
    assert result.to_dict()["checks"][0].keys() == {"name", "problem", "outcome", "detail"}


class SlightlyBiased(Sound):
    def spoil(self, sample):
        return replace(sample, derivatives=1.03 * sample.derivatives)


class DeafToSeeds(Sound):
    def seed(self, seed):
        return 0


class Unseeded(Sound):
    calls = 0

    def seed(self, seed):
        Unseeded.calls += 1
        return Unseeded.calls


class ChangesItsState(Sound):
    def carry(self, state):
        count = state.get("count", np.zeros(1))
        count += 1
        return {"count": count}


class KeepsObjects(Sound):
    def carry(self, state):
        return {"names": np.array([None])}


class FailsToAssess(Sound):
    def assess(self, need):
        raise KeyError("model")


class BlindToKinks(Sound):
    def assess(self, need):
        kinked = isinstance(need.model, Project) and need.model.has_kinks(need.parameters, ())
        tied = need.moving and not need.finite and kinked
        return Offer() if tied else super().assess(need)


class IgnoresAlternatives(Sound):
    def assess(self, need):
        return super().assess(replace(need, designs=1))

    def spoil(self, sample):
        return replace(sample, alternatives=np.array([sample.values] * 2))


@pytest.mark.parametrize(
    ("faulty", "check"),
    [
        (Biased, "bias"),
        (SlightlyBiased, "bias"),
        (DeafToSeeds, "honest errors"),
        (Unseeded, "repeatability"),
        (ChangesItsState, "repeatability"),
        (KeepsObjects, "save and restore"),
        (Raising, "values"),
        (FailsToAssess, "derivatives"),
        (BlindToKinks, "one-sided derivatives"),
        (IgnoresAlternatives, "alternatives"),
    ],
)
def test_a_faulty_estimator_fails(install, faulty, check):
    result = conformance.test_estimator(install(faulty()))
    assert not result.passed
    assert check in {failed.name for failed in outcomes(result, "failed")}


def test_an_estimator_that_declines_everything_does_not_pass(install):
    class Idle(Sound):
        def assess(self, need):
            return Decline("Not today.")

    result = conformance.test_estimator(install(Idle()))
    assert not result.passed
    assert {check.detail for check in result.checks} == {"Not today."}


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(optdeds.ProblemError, match="Did you mean 'spsa'"):
        conformance.test_estimator("spas")
