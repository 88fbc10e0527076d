"""The checkpoint's file format: nested plain data and arrays, under a checksum, with no pickle.

    optdeds checkpoint 1        the format's version
    9f86d0...                   the SHA-256 of all that follows
    {"dict": {...}}             the data, as one line of JSON
    \\x93NUMPY...                each array, in NumPy's .npy format

In the JSON, every object has one key, which names the type that it stands for. Types, the order
of keys and the memory order of arrays all survive, since rounding can depend on them.
"""

import contextlib
import hashlib
import io
import json
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from optdeds._types import Array

FORMAT = 1
_MAGIC = b"optdeds checkpoint "
_LONGEST_HEADER = 100


class UnreadableError(Exception):
    """A file that is no whole checkpoint in a known format."""

    def __init__(self, message: str, remedy: str) -> None:
        super().__init__(message, remedy)
        self.message, self.remedy = message, remedy


def write(path: Path, data: object) -> None:
    """Replace the file in one step. Whatever goes wrong, it holds either the old data or these."""
    arrays: list[Array] = []
    body = io.BytesIO()
    body.write(json.dumps(_encode(data, arrays), separators=(",", ":")).encode() + b"\n")
    for array in arrays:
        npy.write_array(body, array, allow_pickle=False)
    digest = hashlib.sha256(body.getbuffer()).hexdigest()
    _replace(path, _MAGIC + f"{FORMAT}\n{digest}\n".encode(), body.getbuffer())


def read(path: Path) -> Any:
    with path.open("rb") as file:
        _check_format(file.readline(_LONGEST_HEADER))
        digest, content = file.readline(_LONGEST_HEADER), file.read()
    if digest != hashlib.sha256(content).hexdigest().encode() + b"\n":
        raise damaged()
    body, arrays = io.BytesIO(content), []
    try:
        tree = json.loads(body.readline())
        while body.tell() < len(content):
            arrays.append(npy.read_array(body, allow_pickle=False))
        return _decode(tree, arrays)
    except (ValueError, LookupError, TypeError, RecursionError):
        raise damaged() from None


def damaged() -> UnreadableError:
    return UnreadableError(
        "This checkpoint is damaged.", "Restore it from a copy, or delete it to start again."
    )


def _check_format(line: bytes) -> None:
    if not line.startswith(_MAGIC):
        raise UnreadableError(
            "This file is not an optdeds checkpoint.", "Name another file, or one that is new."
        )
    if not (version := re.fullmatch(rb"([1-9]\d*)\n", line.removeprefix(_MAGIC))):
        raise damaged()
    if int(version[1]) > FORMAT:
        raise UnreadableError(
            f"This checkpoint has format {int(version[1])}; this optdeds reads format {FORMAT}.",
            "Upgrade optdeds, or name another file.",
        )


def _encode(value: object, arrays: list[Array]) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        arrays.append(np.array(value, order="K"))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        items = [_encode(item, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"A checkpoint cannot hold this {type(value).__name__}.")


def _decode(tree: Any, arrays: list[Array]) -> Any:
    match tree:
        case list():
            return [_decode(item, arrays) for item in tree]
        case {"tuple": list(items)}:
            return tuple(_decode(items, arrays))
        case {"dict": dict(items)}:
            return {key: _decode(item, arrays) for key, item in items.items()}
        case {"array": int(place)}:
            return arrays[place]
        case {"scalar": int(place)}:
            return arrays[place][()]
        case dict():
            raise ValueError("unknown type")
    return tree


def _replace(path: Path, *parts: bytes | memoryview) -> None:
    descriptor, partial = tempfile.mkstemp(".partial", f".{path.name}.", path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(descriptor)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    # The new name must reach the disk too. Windows and some network drives cannot sync a folder.
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
