"""The files that a command writes: checked before the run, so that none of it is lost."""

import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from optdeds._errors import ProblemError, bad_input
from optdeds._problem.formulation import Origin

_DATA_FILE = re.compile(r"""\bfile\s*=\s*(["'])(.+?)\1""", re.IGNORECASE)


def inputs_of(file: str, origin: Origin) -> list[str | int]:
    """The problem's file, or the descriptor that it came through, and its data files."""
    source = 0 if file == "-" and sys.stdin is sys.__stdin__ else file
    names = (match[2] for text in _texts(origin.tables) for match in _DATA_FILE.finditer(text))
    return [source, *(str(Path(origin.folder or "", name)) for name in names)]


def require_writable(outputs: Mapping[str, str], inputs: list[str | int]) -> None:
    """Refuse an output, given by its option, that would overwrite something or cannot be made."""
    taken: dict[str, str] = {}
    for option, path in outputs.items():
        if path == "-":
            raise bad_input(option, "This cannot go to standard output.", "Name a file.")
        if any(_same_file(path, source) for source in inputs):
            raise bad_input(option, f"{path!r} is an input of this run.", "Name another file.")
        if (other := taken.setdefault(os.path.realpath(path), option)) != option:
            raise bad_input(option, f"{other} writes {path!r} too.", "Name another file.")
        try:
            _try_writing(path)
        except OSError as error:
            raise _unwritable(option, path, error) from None


def save(option: str, path: str, text: str) -> None:
    try:
        Path(path).write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
    except OSError as error:
        raise _unwritable(option, path, error) from None


def _try_writing(path: str) -> None:
    """Open the file as a writer would, and leave everything as it was."""
    try:
        mode = os.stat(path or os.curdir).st_mode
    except FileNotFoundError:
        # Not under its own name: a run that was killed just then would leave an empty file.
        tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()
        return
    if not stat.S_ISFIFO(mode):  # Closing a pipe would send its reader away.
        open(path, "ab").close()


def _same_file(path: str, other: str | int) -> bool:
    try:
        return os.path.isfile(path) and os.path.samestat(os.stat(path), os.stat(other))
    except (OSError, ValueError):
        return False


def _unwritable(option: str, path: str, error: OSError) -> ProblemError:
    missing = isinstance(error, FileNotFoundError)
    remedy = "Make its folder first." if missing else "Name a file that you can write."
    return bad_input(option, f"{path!r} cannot be written ({error.strerror}).", remedy)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        for item in value.values():
            yield from _texts(item)
