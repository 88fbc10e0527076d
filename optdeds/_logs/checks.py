"""Where a log contradicts the model."""

from collections.abc import Iterator

import numpy as np

from optdeds._contract.observed import ObservedPath
from optdeds._errors import Mistake
from optdeds._logs import ARRIVAL_NAME, EXIT_NAME
from optdeds._models.network.model import EXIT, Network
from optdeds._types import Floats, Ints

_ROUNDING = 1e-14
"""Times this near, relative to the latest, are one instant: a spreadsheet keeps 15 digits."""


def at_rows(rows: Ints, message: str, remedy: str) -> Mistake:
    """One mistake for all the rows that have it."""
    more = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
    return Mistake(f"row {rows.min()}{more}", message, remedy)


def contradictions(
    network: Network, parameters: Floats, path: ObservedPath, rows: Ints
) -> Iterator[Mistake]:
    """`rows` has the number in the file of each entry of `path`."""
    log = _Log(network, parameters, path, rows)
    yield from log.wrong_arrivals()
    yield from log.impossible_moves()
    if (backwards := path.end < path.start).any():
        yield at_rows(
            rows[backwards],
            "The service ends before it starts.",
            "Correct its times; a log that passes midnight needs dates.",
        )
    elif overlaps := list(log.overlaps()):
        yield from overlaps
    else:
        yield from log.extra_customers()


def _grouped(keys: Ints, count: int) -> list[Ints]:
    """For each key below `count`, the places that have it, in order."""
    stops = np.cumsum(np.bincount(keys, minlength=count))
    return np.split(np.argsort(keys, kind="stable"), stops)[:count]


class _Log:
    def __init__(
        self, network: Network, parameters: Floats, path: ObservedPath, rows: Ints
    ) -> None:
        self._network, self._parameters, self._path, self._rows = network, parameters, path, rows
        self._outside = len(network.stations)
        self._targets = np.where(path.next == EXIT, self._outside, path.next)
        self._served = [
            entries[np.argsort(path.start[entries], kind="stable")]
            for entries in _grouped(path.station, self._outside)
        ]
        """Each station's entries, in the order in which they started."""
        self._instant = _ROUNDING * np.abs(path.end).max()

    def wrong_arrivals(self) -> Iterator[Mistake]:
        arrivals = self._path.station == self._outside
        if self._network.arrivals is None and arrivals.any():
            message = "Nobody arrives in a closed network."
            yield at_rows(self._rows[arrivals], message, "Remove the row, or open the network.")
        elif self._network.arrivals and not arrivals.any():
            yield Mistake(
                "",
                "The network is open, and the log has no arrivals.",
                f"Add a row for each, with the station {ARRIVAL_NAME!r} and its time as the end.",
            )

    def impossible_moves(self) -> Iterator[Mistake]:
        names, size = [repr(station.name) for station in self._network.stations], self._outside + 1
        possible = [
            source * size + (self._outside if route.target == EXIT else route.target)
            for source, row in enumerate(self._network.rows)
            for route in row
            if route.probability.reads or self._parameters[route.probability.parameters.start] > 0
        ]
        moves = self._path.station * size + self._targets
        for move in np.setdiff1d(moves, possible).tolist():
            source, target = divmod(move, size)
            if source < self._outside or self._network.arrivals:
                yield at_rows(
                    self._rows[moves == move],
                    f"The model gives the move from {[*names, ARRIVAL_NAME][source]} to "
                    f"{[*names, EXIT_NAME][target]} a probability of 0.",
                    "Correct the row, or give the model the routing that was in use.",
                )

    def overlaps(self) -> Iterator[Mistake]:
        path = self._path
        for station, entries in zip(self._network.stations, self._served, strict=True):
            servers = int(min(station.working_servers(self._parameters), len(entries)))
            # With c servers, start number k + c cannot come before end number k.
            later = entries[servers:]
            freed = np.sort(path.end[entries])[: len(later)]
            if (early := path.start[later] < freed - self._instant).any():
                first = later[early][self._rows[later[early]].argmin()]
                under_way = (path.start[entries] <= path.start[first]) & (entries != first)
                other = entries[np.where(under_way, path.end[entries], -np.inf).argmax()]
                yield at_rows(
                    self._rows[later[early]],
                    f"This service overlaps that of row {self._rows[other]}, which makes more at "
                    f"once than the {servers} that {station.name!r} can serve.",
                    "Correct the times, remove a repeated row, or raise servers in the model.",
                )

    def extra_customers(self) -> Iterator[Mistake]:
        """A service for which nobody has come needs a customer who was there from the outset."""
        if self._network.customers is None:
            return
        path, firsts = self._path, []
        for entries, sent in zip(self._served, _grouped(self._targets, self._outside), strict=True):
            come = np.searchsorted(path.end[sent], path.start[entries] + self._instant, "right")
            needed = np.maximum.accumulate(np.maximum(np.arange(1, len(entries) + 1) - come, 0))
            firsts.append(entries[np.diff(needed, prepend=0) > 0])
        unexplained = np.concatenate(firsts)
        customers = round(self._parameters[self._network.customers])
        if len(unexplained) > customers:
            entry = unexplained[np.argsort(path.start[unexplained], kind="stable")[customers]]
            yield Mistake(
                f"row {self._rows[entry]}",
                f"Nobody can be at {self._network.stations[path.station[entry]].name!r} for this "
                f"service: the log needs {len(unexplained):,} customers, and the model has "
                f"{customers:,}.",
                "Look for missing rows or a wrong next before this time, or raise customers.",
            )
