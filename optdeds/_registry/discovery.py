"""Finds the installed plugins. One that is broken is reported, and fails alone."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib import metadata
from typing import Any

import pluggy

from optdeds._contract.estimator import Estimator
from optdeds._contract.model import Model
from optdeds._errors import OptdedsError, bad_input
from optdeds._models.custom.estimator import OwnGradient
from optdeds._models.custom.model import read_custom
from optdeds._models.custom.simulator import TABLE
from optdeds._models.kinds import BUILT_IN_KINDS
from optdeds._reading.kind import ModelKind
from optdeds._reading.section import Section
from optdeds._registry import hooks
from optdeds._version import __version__

TOP_KEYS = (
    "name",
    "description",
    "format",
    "constants",
    "variables",
    "objective",
    "solver",
)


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
        for estimator in estimators:
            if not re.fullmatch(r"[\w.-]+", getattr(estimator, "name", "")):
                raise TypeError(f"{type(estimator).__name__} needs a name, such as 'my-method'")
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
            if kind.table in (*self.kinds, *TOP_KEYS):
                self.faults.append(
                    f"The model kind [{kind.table}] of {package} is ignored: that name is taken. "
                    "Rename it."
                )
            else:
                self.kinds[kind.table] = replace(kind, read=_blamed(kind, package))


def _blamed(kind: ModelKind, package: str) -> Callable[[Section], Model]:
    """A plugin's reader, with whatever goes wrong in it laid at the plugin's door."""

    def read(section: Section) -> Model:
        try:
            model = kind.read(section)
            if not isinstance(model, Model):
                raise TypeError(f"it returned {model!r}, not a Model")
        except (OptdedsError, MemoryError):
            raise
        except Exception as error:
            # A reader may well trip over input that it has already reported.
            section.draft.finish()
            message = f"The reader of {package} failed ({type(error).__name__}: {error})."
            remedy = "Check this table against that package's manual, or have it fixed."
            raise bad_input(kind.table, message, remedy, section.draft.source) from error
        return model

    return read


def _gather(results: list[Any], expected: type) -> list[Any]:
    items = [item for result in results for item in result]
    for item in items:
        if not isinstance(item, expected):
            raise TypeError(f"it returned {item!r}, not an instance of {expected.__name__}")
    return items


@functools.cache
def installed() -> Registry:
    """Everything that the entry points offer. Our own come first, and so keep their names."""
    registry = Registry(
        estimators={OwnGradient.name: OwnGradient()},
        packages={OwnGradient.name: f"optdeds {__version__}"},
        kinds={kind.table: kind for kind in (*BUILT_IN_KINDS, ModelKind(TABLE, read_custom))},
    )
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
