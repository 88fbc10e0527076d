"""The model whose one event is one call of a user's function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from optdeds._contract.model import Model, Part
from optdeds._contract.sampling import PathState, Sample, Sampler
from optdeds._formula.lowering import flatten
from optdeds._formula.syntax import canonical
from optdeds._models.custom.simulator import Simulator, Slot
from optdeds._reading.section import Section
from optdeds._types import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Custom(Model):
    """Its parameters are the variables themselves."""

    call: Simulator
    derivatives: Mapping[str, frozenset[str]]
    """For each metric, the variables by which the function gives its derivative."""
    deterministic: bool = False
    cost: int = 1

    @property
    def metrics(self) -> tuple[str, ...]:
        return tuple(self.derivatives)

    @property
    def long_run(self) -> bool:
        return False

    @property
    def event_cost(self) -> int:
        return self.cost

    def has_kinks(self, parameters: Floats, metrics: Sequence[str]) -> bool:
        return self.deterministic

    def simulator(self, parameters: Floats, metrics: Sequence[str]) -> Sampler:
        def sample(state: PathState, seed: int, events: int) -> tuple[PathState, Sample]:
            values, _, calls = self.replicate(parameters, metrics, (), seed, events)
            return state, Sample(values=values, events=calls)

        return sample

    def replicate(
        self,
        parameters: Floats,
        metrics: Sequence[str],
        slots: Sequence[Slot],
        seed: int,
        events: int,
    ) -> tuple[Floats, Floats, int]:
        """The mean metrics; their derivatives by the slots, (metrics, parameters); the calls."""
        call, calls = self.call, 1 if self.deterministic else max(events, 1)
        values, slopes = np.zeros(len(metrics)), np.zeros((len(metrics), len(parameters)))
        for replication in range(calls):
            # A generator for each call keeps designs in step, however many draws each takes.
            outcome = call(parameters, np.random.default_rng([seed, replication]))
            for row, metric in enumerate(metrics):
                values[row] += call.value(parameters, outcome, metric)
                for slot in slots:
                    slopes[row, slot.places] += call.derivative(parameters, outcome, metric, slot)
        return values / calls, slopes / calls, calls

    def parts(self, parameters: Floats) -> Sequence[Part]:
        function = self.call.function
        name = getattr(function, "__name__", type(function).__name__)
        return [Part(name, {"metrics": ", ".join(self.metrics)})]


def read_custom(section: Section) -> Model:
    """Only `from_simulator` can fill this table: no file can hold the object that it needs."""
    model, draft = section.raw("model"), section.draft
    if not isinstance(model, Custom):
        remedy = "Call optdeds.from_simulator from Python."
        section.report("", "A problem file never runs code, so it cannot hold a simulator.", remedy)
        draft.finish()
    for slot in model.call.slots:
        draft.add_parameters(list(flatten(draft.names[canonical(slot.name)])))
    return model
