"""The line on standard error that says how a run is going."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from optdeds._cli.console import is_interactive, tell, terminal_of, write
from optdeds._report.numbers import count, number
from optdeds._report.terminal import wrap
from optdeds._studies.study import Progress

_REDRAW_SECONDS = 0.1
_ERASE_LINE = "\r\x1b[K"
_COMPILING = "compiling (only a first run does this)"


class Watcher(logging.Handler):
    """Follows a run: it is both the `progress` option and a handler of the compiler's log."""

    def __init__(self, *, quiet: bool) -> None:
        super().__init__()
        self.latest = Progress(events=0, seconds=0.0)
        self._began = time.perf_counter()
        self._live = not quiet and is_interactive(sys.stderr)
        self._silent = quiet or self._live
        self._compiling = self._interrupted = False

    def __call__(self, progress: Progress) -> None:
        self.latest, self._compiling = progress, False
        if self._interrupted:
            self._interrupted = False
            raise KeyboardInterrupt

    def emit(self, record: logging.LogRecord) -> None:
        self._compiling = True
        if not self._silent:
            self._silent = True
            tell(f"{_COMPILING.capitalize()}.")

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            logger = logging.getLogger("optdeds.compile")
            stack.callback(logger.setLevel, logger.level)
            stack.callback(logger.removeHandler, self)
            logger.setLevel(logging.INFO)
            logger.addHandler(self)
            stack.enter_context(self._keeping_interrupts())
            if self._live:
                stack.enter_context(self._drawing())
            yield

    @contextlib.contextmanager
    def _keeping_interrupts(self) -> Iterator[None]:
        """Python drops a Ctrl-C that lands in a callback from the compiler. Raise it later."""
        usual = sys.unraisablehook

        def keep(unraisable: Any) -> None:
            if issubclass(unraisable.exc_type, KeyboardInterrupt):
                self._interrupted = True
            else:
                usual(unraisable)

        sys.unraisablehook = keep
        try:
            yield
        finally:
            sys.unraisablehook = usual

    @contextlib.contextmanager
    def _drawing(self) -> Iterator[None]:
        """Redraw from a thread, so that the clock runs on while a kernel compiles."""
        done = threading.Event()

        def redraw() -> None:
            while not done.wait(_REDRAW_SECONDS):
                width = terminal_of(sys.stderr).width or 80
                write(sys.stderr, _ERASE_LINE + wrap(self._line(), width - 1)[0])

        thread = threading.Thread(target=redraw, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            write(sys.stderr, _ERASE_LINE)

    def _line(self) -> str:
        latest, pieces = self.latest, [f"{time.perf_counter() - self._began:.1f} s"]
        if self._compiling:
            return f"{pieces[0]}  {_COMPILING}"
        if latest.objective is not None:
            pieces.append(f"objective {number(latest.objective)}")
        if latest.gap is not None:
            pieces.append(f"gap {number(latest.gap, 2)}")
        pieces.append(f"{count(latest.events)} events" if latest.events else "starting")
        if latest.iterations:
            pieces.append(f"step {latest.iterations:,}")
        return "  ".join(pieces)
