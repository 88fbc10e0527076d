"""From a CSV log to the path that it records."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from optdeds import _limits
from optdeds._contract.observed import ObservedPath
from optdeds._errors import Mistake, ProblemError, suggest
from optdeds._formula.syntax import brief
from optdeds._logs import ARRIVAL_NAME, COLUMNS, EXIT_NAME
from optdeds._logs.checks import at_rows, contradictions
from optdeds._logs.timestamps import are_timestamps, read_timestamps
from optdeds._logs.units import find_unit, scale_to_model
from optdeds._models.network.model import EXIT, Network
from optdeds._reading.cells import Cells, read_numbers
from optdeds._reading.section import Names
from optdeds._reading.sheets import from_text, read_sheet
from optdeds._types import Bools, Floats, Ints

_SYNONYMS = {"start time": "start", "end time": "end", "next station": "next"}
_UNKNOWN = -2
_LATEST = 1e100


def read_log(
    file: Path, network: Network, parameters: Floats, time_unit: str | None = None
) -> tuple[ObservedPath, list[str]]:
    """The path in the model's unit of time, and notes on how it was read."""
    unit = None if time_unit is None else find_unit(str(time_unit))
    path, rows, stamped = _read_entries(file, network)
    _refuse(contradictions(network, parameters, path, rows), file)
    if (path.station < len(network.stations)).sum() < 2 or path.end[-1] == path.start.min():
        _refuse([Mistake("", "The log is too short.", "Use one of thousands of services.")], file)
    ratio = _slowness(network, parameters, path)
    scale, notes = scale_to_model(path.end, stamped, unit, ratio)
    origin = 0.0 if scale == 1 else path.start.min()
    start, end = ((times - origin) * scale for times in (path.start, path.end))
    return replace(path, start=start, end=end), notes


def _read_entries(file: Path, network: Network) -> tuple[ObservedPath, Ints, bool]:
    """The path by the log's own clock, the row of each entry, and whether times are timestamps."""
    sheet = read_sheet(file, COLUMNS, _SYNONYMS)
    stations, starts, ends, targets = sheet.columns
    names, outside = [station.name for station in network.stations], len(network.stations)
    station, unknown = _find_places(stations, "station", Names("station", [*names, ARRIVAL_NAME]))
    target, more = _find_places(targets, "next", Names("station", [*names, EXIT_NAME]))
    served, mistakes = station != outside, [*unknown, *more]
    try:
        start, end, stamped = _read_times(starts, ends, served, sheet.usual_mark)
    except ProblemError as error:
        mistakes += error.mistakes
    _refuse(mistakes, file)
    # Ties are ordered as the simulator orders them, whatever the order of the rows.
    order = np.lexsort((target, start, station, served & (start == end), end))
    target[target == outside] = EXIT
    path = ObservedPath(
        station=station[order], start=start[order], end=end[order], next=target[order]
    )
    return path, stations.rows[order], stamped


def _find_places(cells: Cells, column: str, names: Names) -> tuple[Ints, Iterator[Mistake]]:
    texts, which = cells.distinct()
    found = (names.find(from_text(text)) for text in texts)
    places = np.array([_UNKNOWN if place is None else place for place in found], dtype=np.int64)

    def unknown(kind: int) -> Mistake:
        text, rows = texts[kind], cells.rows[which == kind]
        message = f"The model has no station {brief(text)}." if text else f"{column} is empty."
        return at_rows(rows, message, suggest(text, names.places))

    return places[which], map(unknown, np.flatnonzero(places == _UNKNOWN)[: _limits.MISTAKES])


def _read_times(
    starts: Cells, ends: Cells, served: Bools, usual_mark: str | None
) -> tuple[Floats, Floats, bool]:
    """Both columns are read as one, so that each can settle what the other leaves ambiguous."""
    cells = ends.followed_by(starts.where(served))
    if (empty := cells.texts == "").any():
        remedy = "Give its start and end, or remove a service that has not ended."
        raise cells.error(int(empty.argmax()), "stands where a time should.", remedy)
    stamped = are_timestamps(cells)
    times = read_timestamps(cells) if stamped else read_numbers(cells, usual_mark)
    if np.abs(times).max() > _LATEST:
        raise cells.error(int(np.abs(times).argmax()), "is too large.", "Correct it.")
    start, end = times[: len(ends)].copy(), times[: len(ends)]
    start[served] = times[len(ends) :]
    return start, end, stamped


def _slowness(network: Network, parameters: Floats, path: ObservedPath) -> float | None:
    """The time that the logged services took, over the time that the model expects of them."""
    means = [0 if s.follows_state else parameters[s.service.mean] for s in network.stations]
    expected = np.array([*means, 0.0])[path.station]
    if not expected.any():
        return None
    ratio = float((path.end - path.start)[expected > 0].sum()) / float(expected.sum())
    return ratio if 0 < ratio < math.inf else None


def _refuse(mistakes: Iterable[Mistake], file: Path) -> None:
    if found := list(itertools.islice(mistakes, _limits.MISTAKES)):
        raise ProblemError(*found, source=str(file))
