"""What a run has done so far, so that it can be taken up again."""

from typing import Any, TypeAlias

Record: TypeAlias = dict[str, Any]
"""Numbers, texts, None and numeric arrays, in lists and dicts. It is never changed in place."""


class Journal:
    """The latest record of each part of a run, and the events spent when the last was made.

    A run is a pure function of its problem, options and seed. Started again on its journal, it
    skips what is recorded there and ends as it would have without the break.
    """

    def __init__(self) -> None:
        self.records: dict[str, Record] = {}
        self.events = 0

    def forget_paths(self) -> None:
        """Keep all that was learned, but start new paths: their layout is each release's own."""
        for key, record in self.records.items():
            if "paths" in record:
                self.records[key] = record | {"paths": ()}

    def put(self, key: str, record: Record, events: int) -> None:
        self.records[key], self.events = record, events
