import copy

import pytest

from optdeds._registry.discovery import installed


@pytest.fixture
def registry(monkeypatch):
    """The registry, to add to for the length of one test."""
    registry = installed()
    for name, value in vars(registry).copy().items():
        monkeypatch.setattr(registry, name, copy.copy(value))
    return registry


@pytest.fixture
def install(registry):
    def install(estimator):
        registry.estimators[estimator.name] = estimator
        registry.packages[estimator.name] = "tests 0"
        return estimator.name

    return install
