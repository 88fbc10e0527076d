"""The `[chain]` table."""

from optdeds import _limits
from optdeds._formula import syntax
from optdeds._formula.graph import STATE, Op
from optdeds._formula.program import StateFormula
from optdeds._models.chain.model import Chain, ChainMetric, Event, Measure
from optdeds._reading.draft import Requirement, Rule
from optdeds._reading.section import Names, Section

_LARGEST_START = 10**9


def read_chain(section: Section) -> Chain:
    section.expect("start", "events", "metrics")
    return _Reader(section).chain()


class _Reader:
    def __init__(self, section: Section) -> None:
        self._section, self._draft = section, section.draft
        self._start = section.table("start")
        names = self._start.names()
        if not 1 <= len(names) <= _limits.STATE_VARIABLES:
            section.report(
                "start",
                f"A chain has from 1 to {_limits.STATE_VARIABLES:,} state variables.",
                "Give each one's first value, as in start = { q = 0 }.",
            )
            self._draft.finish()
        self._variables = Names("state variable", names)
        graph = self._draft.graph
        state = {syntax.canonical(name): graph.input(STATE, i) for i, name in enumerate(names)}
        self._scope = self._draft.scope.with_local(state)

    def chain(self) -> Chain:
        names = tuple(filter(self._start.is_usable_name, self._start.names()))
        start = tuple(self._start.count(n, 0, -_LARGEST_START, _LARGEST_START) for n in names)
        tables = self._section.tables("events", _limits.EVENT_TYPES)
        events = tuple(self._event(name, table) for name, table in tables.items())
        known = Names("event", (event.name for event in events))
        metrics = [
            self._metric(name, table, events, known)
            for name, table in self._section.tables("metrics", _limits.EVENT_TYPES).items()
            if self._section.table("metrics").is_usable_name(name)
        ]
        return Chain(
            variables=names,
            start=start,
            events=events,
            measured=tuple(filter(None, metrics)),
            code=self._draft.code(),
        )

    def _formula(self, table: Section, name: str) -> StateFormula:
        node = table.node(name, scope=self._scope)
        return self._draft.state_formula(
            self._draft.graph.zero if node is None else node,
            table.key_of(name),
            str(table.raw(name)),
        )

    def _event(self, name: str, table: Section) -> Event:
        table.expect("rate", "when", "then")
        graph, key, text = self._draft.graph, table.key_of("rate"), str(table.raw("rate"))
        rate = table.node("rate", scope=self._scope) if table.needs("rate", "1") else None
        guard = table.node("when", 1, self._scope)
        if rate is None or guard is None:
            rate = graph.zero
        else:
            self._draft.require(Requirement(rate, Rule.NOT_NEGATIVE, key, "The rate"))
            rate = graph.apply(Op.SELECT, guard, rate, graph.zero)
        if "when" in table:
            text += f" if {table.raw('when')} else 0"
        table.needs("then", '{ q = "q + 1" }')
        then = table.table("then")
        updates = {
            place: self._formula(then, variable)
            for variable in then.names()
            if (place := then.refer(variable, variable, self._variables)) is not None
        }
        return Event(name, self._draft.state_formula(rate, key, text), tuple(updates.items()))

    def _metric(
        self, name: str, table: Section, events: tuple[Event, ...], known: Names
    ) -> ChainMetric | None:
        table.expect(*(measure.value for measure in Measure), "within")
        given = [measure for measure in Measure if measure.value in table]
        if len(given) != 1 or ("within" in table) != (given[0] is Measure.REACHES):
            table.report(
                "",
                "This does not define one metric.",
                'Write { average = "formula" }, { rate_of = "event" }, '
                '{ time_until = "condition" } or { reaches = "condition", within = t }.',
            )
            return None
        measure = given[0]
        if measure is Measure.RATE_OF:
            place = table.refer(measure.value, table.text(measure.value), known)
            return None if place is None else ChainMetric(name, measure, events[place].rate)
        within = table.parameter("within", Rule.POSITIVE) if "within" in table else None
        return ChainMetric(name, measure, self._formula(table, measure.value), within)
