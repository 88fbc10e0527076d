"""The `[line]` table."""

from optdeds import _limits
from optdeds._models.line.model import Line
from optdeds._models.station import Station, read_room
from optdeds._reading.section import Section


def read_line(section: Section) -> Line:
    section.expect("arrivals", "jobs", "skip", "stations")
    if "skip" in section and "jobs" not in section:
        section.report(
            "skip",
            "Only a batch can skip jobs; a long run finds its own warm-up.",
            "Add jobs = N, or remove skip.",
        )
    tables = section.tables("stations", _limits.STATIONS)
    return Line(
        stations=tuple(_station(name, table) for name, table in tables.items()),
        arrivals=section.interval("arrivals") if "arrivals" in section else None,
        jobs=section.count("jobs", 1, 1, _limits.JOBS) if "jobs" in section else None,
        skip=section.count("skip", 0, 0, _limits.JOBS) if "skip" in section else None,
    )


def _station(name: str, table: Section) -> Station:
    table.expect("service", "servers", "capacity")
    service = table.distribution("service")
    servers, capacity = read_room(table)
    return Station(name=name, key=table.key, service=service, servers=servers, capacity=capacity)
