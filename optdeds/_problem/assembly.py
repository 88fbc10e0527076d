"""From what was read to a domain, and a start inside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optdeds._contract.model import Model
from optdeds._errors import Mistake, ProblemError
from optdeds._formula.function import Function
from optdeds._formula.graph import VARIABLE
from optdeds._problem.domain import Domain, Guards
from optdeds._problem.objective import Limit
from optdeds._problem.start import (
    keeping_totals,
    linear_limits,
    nearest_design,
    owners,
    stacked,
    whole_entries,
)
from optdeds._problem.variables import Variable
from optdeds._reading.draft import Draft, Rule
from optdeds._types import Floats

_ENTRIES_SHOWN = 8


class Assembly:
    """All that does not depend on the starts of the variables, so that a sweep compiles it once."""

    def __init__(
        self, draft: Draft, model: Model, variables: Sequence[Variable], limits: Sequence[Limit]
    ) -> None:
        self.draft = draft
        self._model, self._integer = model, whole_entries(variables)
        graph = draft.graph
        self._inputs = [graph.input(VARIABLE, place) for place in range(len(self._integer))]
        self._linear = [limit for limit in limits if limit.linear]
        self._polytope = linear_limits(graph, self._inputs, variables, limits)
        self._required = Function(graph, self._inputs, [r.node for r in draft.requirements])
        self._guards: dict[tuple[int, ...], Guards] = {}
        self._check_limits()
        self._check_whole_numbers(variables)
        if draft.mistakes:
            self._judge(draft, self._clipped_start(variables), totals=False)
            draft.finish()
        self._parameters = Function(graph, self._inputs, draft.parameters)

    def domain(
        self, draft: Draft, variables: Sequence[Variable]
    ) -> tuple[Domain, Floats, tuple[str, ...]]:
        """The domain; the start; and the linear limits, if they cannot all be met."""
        start, conflict = self._find_start(variables)
        for variable in moved(variables, start):
            shown = ", ".join(f"{x:.6g}" for x in start[variable.entries][:_ENTRIES_SHOWN])
            more = ", ..." if variable.start.size > _ENTRIES_SHOWN else ""
            draft.notes.append(
                f"{variable.name} was moved to the nearest allowed start: {shown}{more}."
            )
        kept = self._judge(draft, start, totals=True)
        draft.finish()
        try:
            self._model.verify(self._parameters(start))
        except ProblemError as error:
            raise ProblemError(*error.mistakes, source=draft.source) from None
        graph, requirements = draft.graph, [draft.requirements[place] for place in kept]
        polytope = keeping_totals(self._polytope, graph, self._inputs, requirements, start)
        if kept not in self._guards:
            self._guards[kept] = Guards(graph, self._inputs, requirements)
        guards = self._guards[kept]
        domain = Domain(self._model, self._parameters, polytope, guards, self._integer, start)
        return domain, start, conflict

    def _check_limits(self) -> None:
        polytope = self._polytope
        for limit, row, high in zip(self._linear, polytope.rows, polytope.high, strict=False):
            if not np.isfinite(row).all() or not np.isfinite(high):
                self.draft.report(
                    Mistake(limit.key, "This limit is not finite.", "Check its numbers.")
                )

    def _check_whole_numbers(self, variables: Sequence[Variable]) -> None:
        owner = owners(variables)
        for requirement in (r for r in self.draft.requirements if r.rule is Rule.WHOLE):
            used = self.draft.graph.inputs([requirement.node], VARIABLE)
            for variable in dict.fromkeys(variables[owner[i]] for i in used):
                if not variable.integer:
                    message = f"This must be a whole number, but {variable.name} need not be."
                    remedy = f"Add integer = true to {variable.key}."
                    self.draft.report(Mistake(requirement.key, message, remedy))

    def _clipped_start(self, variables: Sequence[Variable]) -> Floats:
        start = np.clip(stacked(variables, "start"), self._polytope.lower, self._polytope.upper)
        return np.where(self._integer, np.rint(start), start)

    def _find_start(self, variables: Sequence[Variable]) -> tuple[Floats, tuple[str, ...]]:
        polytope, given = self._polytope, stacked(variables, "start")
        conflict = tuple(limit.text for limit in self._linear)
        if not len(given):
            return given, () if polytope.contains(given) else conflict
        if (start := nearest_design(polytope, given, self._integer)) is not None:
            return start, ()
        # The bounds and sums can still be met.
        sums = slice(len(self._linear), None)
        relaxed = replace(
            polytope, rows=polytope.rows[sums], low=polytope.low[sums], high=polytope.high[sums]
        )
        start = nearest_design(relaxed, given, self._integer)
        return self._clipped_start(variables) if start is None else start, conflict

    def _judge(self, draft: Draft, start: Floats, *, totals: bool) -> tuple[int, ...]:
        """Report the requirements that the start breaks. Returns the places of those that hold."""
        kept = []
        for place, value in enumerate(self._required(start).tolist()):
            requirement = draft.requirements[place]
            if holds := requirement.holds(value):
                kept.append(place)
            judged = totals if requirement.rule is Rule.TOTAL else not holds
            if judged and not requirement.optional:
                subject = f"{requirement.subject}, at the start,"
                draft.judge(replace(requirement, subject=subject), value)
        return tuple(kept)


def moved(variables: Sequence[Variable], start: Floats) -> list[Variable]:
    """The variables whose given start is not `start`."""
    same = np.isclose(start, stacked(variables, "start"), rtol=1e-9, atol=0)
    return [variables[place] for place in np.unique(owners(variables)[~same])]
