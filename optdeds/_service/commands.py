"""The commands that a job may name, run through the Python API."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_type_hints

import optdeds
from optdeds._errors import Mistake, ProblemError, Stopped, suggest
from optdeds._problem.options import OPTION_KEYS
from optdeds._problem.problem import Problem, unwrap
from optdeds._service.details import thaw
from optdeds._studies.checkpoint import RefusedError
from optdeds._studies.study import Progress

# Only what is listed gets through: no option that names a file or an address.
_OWN_OPTIONS = {
    "gradient": ("of",),
    "whatif": ("to",),
    "sweep": ("vary",),
    "compare": ("runs",),
}
_REQUIRED = ("to", "vary")
_SHAPES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "set": (lambda value: isinstance(value, dict), '{"N": 6}'),
    "to": (lambda value: isinstance(value, dict) and bool(value), '{"N": 6}'),
    "vary": (
        lambda value: isinstance(value, dict) and all(isinstance(v, list) for v in value.values()),
        '{"N": [4, 5, 6]}',
    ),
    "of": (lambda value: isinstance(value, str), '"cost"'),
    "runs": (lambda value: type(value) is int, "5"),
}


class Call:
    """A command, with its problem read and its options checked."""

    def __init__(self, command: str, text: str, options: dict[str, Any]) -> None:
        self._command = command
        self._options = {name: value for name, value in options.items() if value is not None}
        _check_options(command, self._options)
        self.problem: Problem = optdeds.loads(text, set=self._options.pop("set", None))
        shared = {name: self._options.get(name) for name in OPTION_KEYS}
        self._workers = unwrap(self.problem).options.overridden("options", **shared).workers

    def rehearse(self) -> None:
        """Run up to the first simulation, which raises the command's own errors for bad input."""

        def stop(_: Progress) -> None:
            raise _Rehearsed

        with contextlib.suppress(_Rehearsed, Stopped):
            self.run(stop, threads=1)

    def run(
        self,
        progress: Callable[[Progress], None],
        threads: int,
        scheduler: str | None = None,
        checkpoint: str | None = None,
    ) -> Any:
        verb = getattr(optdeds, self._command)
        threads = min(threads, self._workers or threads)
        options = self._options | {"progress": progress, "workers": threads, "scheduler": scheduler}
        if self._command != "solve" or checkpoint is None:
            return verb(self.problem, **options)
        try:
            return verb(self.problem, checkpoint=checkpoint, **options)
        except RefusedError:
            # It is damaged. Starting again costs only time.
            Path(checkpoint).unlink()
            return verb(self.problem, checkpoint=checkpoint, **options)

    def report(self, details: str) -> str:
        kind = get_type_hints(getattr(optdeds, self._command))["return"]
        return optdeds.report(self.problem, thaw(kind, details))


class _Rehearsed(BaseException):
    pass


def _check_options(command: str, options: dict[str, Any]) -> None:
    own = _OWN_OPTIONS.get(command, ())
    allowed = ("set", *own, *OPTION_KEYS)
    mistakes = []
    for name in dict.fromkeys([*options, *(name for name in own if name in _REQUIRED)]):
        if name not in allowed:
            message = f"The service's {command} has no such option."
            mistakes.append(Mistake(name, message, suggest(name, allowed)))
        elif name in _SHAPES and not _SHAPES[name][0](options.get(name)):
            message = "This has the wrong form." if name in options else "This is missing."
            mistakes.append(Mistake(name, message, f'Write it as in "{name}": {_SHAPES[name][1]}.'))
    if mistakes:
        raise ProblemError(*mistakes, source="options")
