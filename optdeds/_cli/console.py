"""Standard output for results, standard error for all else, and the exit codes."""

import enum
import os
import sys
from collections.abc import Iterable
from typing import TextIO

from optdeds._report.summary import Summary
from optdeds._report.terminal import Terminal


class ExitCode(enum.IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    STOPPED_SHORT = 3
    INTERRUPTED = 130


def is_interactive(stream: TextIO | None) -> bool:
    """Whether a stream is a terminal that understands escape codes."""
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


def terminal_of(stream: TextIO | None) -> Terminal:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    styled = is_interactive(stream) and not os.environ.get("NO_COLOR")
    return Terminal(_width(stream), encoding, styled)


def show(summary: Summary) -> None:
    write(sys.stdout, terminal_of(sys.stdout).show(summary))


def tell(message: str) -> None:
    write(sys.stderr, "\n".join(map(terminal_of(sys.stderr).safe, message.split("\n"))) + "\n")


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        tell(note if note.startswith("Warning:") else f"Note: {note}")


def write(stream: TextIO | None, text: str) -> None:
    """Write at once. A reader that has gone, as `head` does, is no error."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Python flushes the stream again as it exits, and would complain then.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError) and stream is not sys.stderr:
            raise


def _width(stream: TextIO | None) -> int | None:
    if (columns := os.environ.get("COLUMNS", "")).isdecimal() and int(columns):
        return int(columns)
    if stream is None or not stream.isatty():
        return None
    return os.get_terminal_size(stream.fileno()).columns or 80
