"""From a path to a CSV log."""

import contextlib
import csv
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from optdeds._contract.observed import ObservedPath
from optdeds._errors import ProblemError, bad_input
from optdeds._logs import ARRIVAL_NAME, COLUMNS, EXIT_NAME
from optdeds._models.network.model import Network
from optdeds._reading.sheets import as_text


@contextlib.contextmanager
def replacing(file: Path) -> Iterator[TextIO]:
    """A stream whose text becomes `file` if the block succeeds. If not, nothing changes."""
    try:
        target = Path(os.path.realpath(file))
        if target.exists() and not target.is_file():
            raise bad_input("", "This is not a regular file.", "Give a file's path.", str(file))
        partial = target.with_name(f".optdeds-{secrets.token_hex(8)}.part")
        stream = partial.open("x", encoding="utf-8", errors="replace", newline="")
    except (OSError, ValueError) as error:
        raise _unwritable(file, error) from None
    try:
        with stream:
            yield stream
        partial.replace(target)
    except OSError as error:
        raise _unwritable(file, error) from None
    finally:
        partial.unlink(missing_ok=True)


def write_log(stream: TextIO, network: Network, blocks: Iterable[ObservedPath]) -> int:
    """Write times in full, so that they read back exactly. Returns the number of services."""
    names = [as_text(station.name) for station in network.stations]
    sources, targets = (np.array([*names, last], object) for last in (ARRIVAL_NAME, EXIT_NAME))
    writer, services = csv.writer(stream, lineterminator="\n"), 0
    writer.writerow(COLUMNS)
    for block in blocks:
        columns = sources[block.station], block.start, block.end, targets[block.next]
        writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
        services += int((block.station < len(names)).sum())
    return services


def _unwritable(file: Path, error: Exception) -> ProblemError:
    reason = getattr(error, "strerror", None) or "not a valid path"
    remedy = "Check its folder, its permissions and the free space."
    return bad_input("", f"Cannot write the file: {reason}.", remedy, str(file))
