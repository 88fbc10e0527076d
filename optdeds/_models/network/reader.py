"""The `[network]` table."""

from collections import ChainMap

from optdeds import _limits
from optdeds._formula.graph import STATE
from optdeds._formula.lowering import Scope
from optdeds._formula.syntax import qualified
from optdeds._models.network.model import EXIT, Network, NetworkStation, Route
from optdeds._models.station import read_room
from optdeds._reading.draft import Requirement, Rule, subject_of
from optdeds._reading.section import Names, Section


def read_network(section: Section) -> Network:
    section.expect("customers", "arrivals", "entry", "stations")
    return _Reader(section).network()


class _Reader:
    def __init__(self, section: Section) -> None:
        self._section, self._draft = section, section.draft
        self._tables = section.tables("stations", _limits.STATIONS)
        self._open = "arrivals" in section or "entry" in section
        self._targets = Names("station", [*self._tables, "exit"])
        self._counts = {
            qualified(name, "n"): self._draft.graph.input(STATE, place)
            for place, name in enumerate(self._tables)
        }

    def network(self) -> Network:
        section = self._section
        if self._open == ("customers" in section):
            section.report(
                "",
                "A network is either closed or open.",
                'Give either customers = N, or arrivals = "<distribution>" and entry.',
            )
        stations = tuple(map(self._station, range(len(self._tables)), self._tables))
        return Network(
            stations=stations,
            customers=None if self._open else section.count("customers", 1, 1, _limits.CUSTOMERS),
            arrivals=section.interval("arrivals") if self._open else None,
            entry=self._entry() if self._open else (),
            code=self._draft.code(),
        )

    def _entry(self) -> tuple[Route, ...]:
        if "entry" not in self._section and len(self._tables) == 1:
            return self._certain(0, self._section.key_of("entry"))
        if not self._section.needs("entry", "{ station = 1 }"):
            return ()
        routes = self._row(self._section.table("entry"), self._draft.scope.with_local(self._counts))
        if any(route.target == EXIT for route in routes):
            self._section.report("entry", "An arrival must enter a station.", "Remove exit.")
        return routes

    def _station(self, place: int, name: str) -> NetworkStation:
        draft, table = self._draft, self._tables[name]
        table.expect("service", "servers", "capacity", "routing", "cost")
        if name.casefold() in ("exit", "arrival"):
            table.report("", f"The name {name!r} is reserved.", "Rename the station.")
        own = {"n": draft.graph.input(STATE, place)}
        scope = draft.scope.with_local(ChainMap(own, self._counts))
        time = table.time("service", scope)
        rate = cost = None
        if time.rate is not None:
            rate = draft.state_formula(time.rate, table.key_of("service"), time.distribution.text)
        if "cost" in table and (node := table.node("cost", scope=scope)) is not None:
            key, raw = table.key_of("cost"), table.raw("cost")
            cost = draft.state_formula(node, key, str(raw))
            if not cost.reads:
                draft.require(Requirement(node, Rule.FINITE, key, subject_of(raw)))
        servers, capacity = read_room(table)
        return NetworkStation(
            name=name,
            key=table.key,
            service=time.distribution,
            servers=servers,
            capacity=capacity,
            rate=rate,
            routing=self._routing(table, scope),
            cost=cost,
        )

    def _routing(self, table: Section, scope: Scope) -> tuple[Route, ...]:
        if "routing" not in table:
            if not self._open:
                table.needs("routing", "{ station = 1 }")
            return self._certain(EXIT, table.key_of("routing"))
        routes = self._row(table.table("routing"), scope)
        if not self._open and any(route.target == EXIT for route in routes):
            table.report(
                "routing", "Nobody leaves a closed network.", "Route to a station, not exit."
            )
        return routes

    def _certain(self, target: int, key: str) -> tuple[Route, ...]:
        return (Route(target, self._draft.state_formula(self._draft.graph.one, key, "1")),)

    def _row(self, row: Section, scope: Scope) -> tuple[Route, ...]:
        names = row.names()
        places = [row.refer(name, name, self._targets) for name in names]
        nodes = [row.node(name, scope=scope) for name in names]
        targets = [EXIT if p == len(self._tables) else p for p in places if p is not None]
        weights = [node for node in nodes if node is not None]
        if not names or len(set(targets)) < len(targets):
            row.report("", "The row must name each of its stations once.", "Write { station = 1 }.")
        if not len(names) == len(targets) == len(weights) > 0:
            return ()
        chances = self._draft.probabilities(weights, row.key, list(map(repr, names)))
        return tuple(
            Route(target, self._draft.state_formula(chance, row.key_of(name), str(row.raw(name))))
            for name, target, chance in zip(names, targets, chances, strict=True)
        )
