"""A journal that is kept in a file, and that only the run which wrote it may take up."""

import contextlib
import dataclasses
import hashlib
import json
import math
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from optdeds._contract.distribution import Distribution
from optdeds._errors import Mistake, ProblemError, bad_input
from optdeds._optimize.journal import Journal, Record
from optdeds._problem.formulation import Formulation
from optdeds._problem.options import Options
from optdeds._studies import container
from optdeds._version import __version__

_MAY_DIFFER = ("events", "time_limit", "workers")
"""The options that a resumed run is free to change."""
_SECONDS_BETWEEN_SAVES = 1.0
_SHARE_FOR_SAVING = 0.05
"""Of a run's time. Where saving is slow, it is done less often."""


class RefusedError(ProblemError):
    """The file exists, and this run cannot be resumed from it."""


@contextlib.contextmanager
def open_checkpoint(
    path: str | os.PathLike[str], formulation: Formulation, options: Options
) -> Iterator[Journal]:
    """The journal in a file, or a new one. It is saved as it grows, and however the run ends."""
    journal = _Checkpoint(os.fspath(path), _identity(formulation, options))
    journal.load()
    try:
        yield journal
    finally:
        journal.save()


class _Checkpoint(Journal):
    def __init__(self, name: str, identity: dict[str, Any]) -> None:
        super().__init__()
        self._name, self._identity = name, identity
        self._path = Path(os.path.realpath(name))
        self._unsaved = False
        # The first record is saved at once, so that a bad path shows before much work is done.
        self._due = -math.inf

    def put(self, key: str, record: Record, events: int) -> None:
        super().put(key, record, events)
        self._unsaved = True
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if not self._unsaved:
            return
        began = time.monotonic()
        content = {
            "version": __version__,
            "run": self._identity,
            "events": self.events,
            "records": self.records,
        }
        try:
            container.write(self._path, content)
        except OSError as error:
            self._unsaved = False
            whole = " The earlier one is whole." if os.path.isfile(self._path) else ""
            raise bad_input(
                "",
                f"Cannot save the checkpoint: {error.strerror}.{whole}",
                "Check that its folder exists, may be written and has room, then run again.",
                self._name,
            ) from None
        self._unsaved = False
        took = time.monotonic() - began
        self._due = began + max(_SECONDS_BETWEEN_SAVES, took / _SHARE_FOR_SAVING)

    def load(self) -> None:
        if not os.path.exists(self._path):
            return
        if not self._path.is_file():
            raise self._refusal("This is not a file.", "Name a file for the checkpoint.")
        try:
            match container.read(self._path):
                case {"run": dict(identity), "events": events, "records": dict(records), **rest}:
                    self._require_same_run(identity)
                    self.events, self.records = events, records
                    if rest.get("version") != __version__:
                        self.forget_paths()
                case _:
                    raise container.damaged()
        except container.UnreadableError as error:
            raise self._refusal(error.message, error.remedy) from None
        except OSError as error:
            message = f"Cannot read the checkpoint: {error.strerror}."
            raise self._refusal(message, "Check its permissions.") from None

    def _require_same_run(self, saved: dict[str, Any]) -> None:
        for name, value in self._identity.items():
            # An option that is newer than the file had its default then.
            if saved.get(name, getattr(Options, name, None)) != value:
                message, remedy = _difference(name, saved.get(name), value)
                raise self._refusal(message, f"{remedy}, or name another file to start again.")

    def _refusal(self, message: str, remedy: str) -> RefusedError:
        return RefusedError(Mistake("", message, remedy), source=self._name)


def _difference(name: str, then: object, now: object) -> tuple[str, str]:
    match name:
        case "problem":
            return "This checkpoint is from another problem.", "Give the problem as it was"
        case "settings":
            return "This checkpoint is from a run with other --set values.", "Give the same ones"
        case "data":
            return "This checkpoint is from a run with other data files.", "Restore them"
        case "estimator":
            return "This checkpoint is from a run with other estimators.", "Name the same ones"
    return f"This checkpoint is from a run with {name} = {then}, not {now}.", "Give the same value"


def _identity(formulation: Formulation, options: Options) -> dict[str, Any]:
    """All that the course of a run depends on."""
    origin = formulation.origin
    # The order of settings matters only among those of one name, such as mu and mu[2].
    settings = sorted(origin.settings.items(), key=lambda item: item[0].partition("[")[0].strip())
    data = [hashlib.sha256(d.data.tobytes()).hexdigest() for d in _tabulated(formulation.model)]
    return {
        "problem": _digest({key: item for key, item in origin.tables.items() if key != "solver"}),
        "settings": _digest(settings),
        "data": _digest(data),
        **{name: value for name, value in vars(options).items() if name not in _MAY_DIFFER},
    }


def _digest(value: object) -> str:
    def plain(item: Any) -> object:
        if isinstance(item, Mapping):
            return dict(item)
        return item.tolist() if hasattr(item, "tolist") else str(item)

    return hashlib.sha256(json.dumps(value, default=plain).encode()).hexdigest()


def _tabulated(part: object) -> Iterator[Distribution]:
    """The distributions in a model that hold observations, which may have come from a file."""
    if isinstance(part, Distribution):
        if part.data.size:
            yield part
    elif dataclasses.is_dataclass(part):
        yield from _tabulated([getattr(part, field.name) for field in dataclasses.fields(part)])
    elif isinstance(part, Mapping | list | tuple):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _tabulated(item)
