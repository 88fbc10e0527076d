"""A chain in the Markov form."""

import functools

import numpy as np

from optdeds._models.chain.model import Chain, ChainMetric, Measure
from optdeds._simulation.markov.form import Form, Term, Transition
from optdeds._simulation.markov.tables import NONE
from optdeds._types import Floats, Ints


def is_hitting(metric: ChainMetric) -> bool:
    return metric.measure in (Measure.TIME_UNTIL, Measure.REACHES)


@functools.lru_cache(maxsize=16)
def chain_forms(chain: Chain, metrics: tuple[str, ...]) -> tuple[tuple[Form, Ints], ...]:
    """A form for the long-run metrics and one for the hitting metrics, where there are any.

    With each come the places of its metrics among `metrics`.
    """
    by_name = {metric.name: metric for metric in chain.measured}
    forms = []
    for hitting in (False, True):
        places = [i for i, name in enumerate(metrics) if is_hitting(by_name[name]) == hitting]
        if places or not (hitting or metrics):
            wanted = [by_name[metrics[place]] for place in places]
            forms.append((_form(chain, wanted, hitting), np.array(places, dtype=np.int64)))
    return tuple(forms)


def _form(chain: Chain, metrics: list[ChainMetric], hitting: bool) -> Form:
    # Metrics that spell their formula alike share one reward.
    formulas = {metric.formula.text: metric.formula for metric in metrics}
    rewards = {text: place for place, text in enumerate(formulas)}
    pairs = tuple(
        (rewards[metric.formula.text], NONE if metric.within is None else metric.within)
        for metric in metrics
    )
    first = np.array(chain.start)

    def start(parameters: Floats) -> Ints:
        return np.rint(parameters[first]).astype(np.int64)

    return Form(
        names=chain.variables,
        size=len(chain.variables),
        start=start,
        code=chain.code,
        clocks=tuple(
            (Transition(Term(event.rate), updates=event.updates),) for event in chain.events
        ),
        rewards=tuple((Term(formula),) for formula in formulas.values()),
        ratios=() if hitting else pairs,
        hitting=pairs if hitting else (),
    )
