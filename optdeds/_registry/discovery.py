"""Finds the installed plugins. One that is broken is reported, and fails alone."""

import functools
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import pluggy

from optdeds._contract.estimator import Estimator
from optdeds._models.kinds import BUILT_IN_KINDS
from optdeds._reading.kind import ModelKind
from optdeds._registry import hooks


@dataclass
class Registry:
    estimators: dict[str, Estimator] = field(default_factory=dict)
    packages: dict[str, str] = field(default_factory=dict)
    """For each estimator, the package and version that it comes from."""
    kinds: dict[str, ModelKind] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)

    def add_plugin(self, name: str, package: str, plugin: object) -> None:
        """Take in all of a plugin's contributions, or raise and take in none."""
        manager = pluggy.PluginManager(hooks.ENTRY_POINT_GROUP)
        manager.add_hookspecs(hooks)
        manager.register(plugin, name)
        manager.check_pending()
        estimators = _gather(manager.hook.optdeds_estimators(), Estimator)
        kinds = _gather(manager.hook.optdeds_model_kinds(), ModelKind)
        if not estimators and not kinds:
            raise TypeError("it offers nothing; mark its hooks with @hookimpl")
        if not all(isinstance(getattr(e, "name", None), str) for e in estimators):
            raise TypeError("an estimator has no name")
        for estimator in estimators:
            if estimator.name in self.estimators:
                self.faults.append(
                    f"The estimator {estimator.name!r} of {package} is ignored: "
                    f"{self.packages[estimator.name]} has one of that name. Rename it."
                )
            else:
                self.estimators[estimator.name] = estimator
                self.packages[estimator.name] = package
        for kind in kinds:
            if self.kinds.setdefault(kind.table, kind) is not kind:
                self.faults.append(
                    f"The model kind [{kind.table}] of {package} is ignored: that name is taken. "
                    "Rename it."
                )


def _gather(results: list[Any], expected: type) -> list[Any]:
    items = [item for result in results for item in result]
    for item in items:
        if not isinstance(item, expected):
            raise TypeError(f"it returned {item!r}, not an instance of {expected.__name__}")
    return items


@functools.cache
def installed() -> Registry:
    """Everything that the entry points offer. Our own come first, and so keep their names."""
    registry = Registry(kinds={kind.table: kind for kind in BUILT_IN_KINDS})
    points = metadata.entry_points(group=hooks.ENTRY_POINT_GROUP)
    # Reading a distribution's metadata is slow, so it is done once for each.
    packages = {dist: f"{dist.name} {dist.version}" for dist in {p.dist for p in points} if dist}
    named = [(packages[point.dist] if point.dist else point.module, point) for point in points]
    for package, point in sorted(named, key=lambda n: (n[0].split()[0] != "optdeds", n[0])):
        try:
            registry.add_plugin(point.name, package, point.load())
        except (Exception, SystemExit) as error:
            registry.faults.append(
                f"The plugin {point.name!r} of {package} could not be loaded "
                f"({type(error).__name__}: {error}). Reinstall or remove it."
            )
    return registry
