"""Which estimator takes which job."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from optdeds._contract.estimator import Decline, Estimator, Need, Offer
from optdeds._errors import EstimatorError, suggest
from optdeds._problem.formulation import Formulation
from optdeds._problem.options import EVERY_VARIABLE, Options
from optdeds._problem.variables import Variable
from optdeds._registry.discovery import installed
from optdeds._running.jobs import blaming, broke_contract
from optdeds._types import Floats


@dataclass(frozen=True)
class Choice:
    estimator: Estimator
    offer: Offer
    warning: str = ""


@dataclass
class Plan:
    """The estimators for a gradient. A variable that moves no metric needs none."""

    choices: dict[str, Choice] = field(default_factory=dict)
    """By the name of the variable."""

    @property
    def names(self) -> dict[str, str]:
        return {variable: choice.estimator.name for variable, choice in self.choices.items()}

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(c.warning for c in self.choices.values() if c.warning))


def verdict_of(estimator: Estimator, need: Need) -> Offer | Decline:
    """An estimator's answer. One that fails to give any declines, so that it fails alone."""
    if need.observed and type(estimator).replay is Estimator.replay:
        return Decline("It cannot use an observed path.")
    try:
        with blaming(estimator):
            verdict = estimator.assess(need)
        if not isinstance(verdict, Offer | Decline):
            raise broke_contract(estimator, "answered with neither an Offer nor a Decline")
    except EstimatorError as error:
        return Decline(str(error))
    return verdict


def find_estimator(formulation: Formulation, name: str) -> Estimator:
    estimators = installed().estimators
    for spelling in (name, name.lower().replace("_", "-")):
        if spelling in estimators:
            return estimators[spelling]
    faults = "".join(f" {fault}" for fault in installed().faults if repr(name) in fault)
    message = f"No estimator {name!r} is installed.{faults}"
    raise formulation.error("estimator", message, suggest(name, estimators))


def best_offer(need: Need) -> Choice | None:
    """The highest offer for a job, among the estimators that run without being named."""
    verdicts = ((e, verdict_of(e, need)) for e in installed().estimators.values())
    offers = [Choice(e, v) for e, v in verdicts if isinstance(v, Offer) and v.rank > 0]
    return max(offers, key=lambda choice: choice.offer.rank, default=None)


def choose_named(formulation: Formulation, names: Sequence[str], need: Need, job: str) -> Choice:
    """The first of the named estimators that offers; else the first that is only biased."""
    estimators = [find_estimator(formulation, name) for name in names]
    verdicts = [(estimator, verdict_of(estimator, need)) for estimator in estimators]
    declines = []
    for estimator, verdict in verdicts:
        if isinstance(verdict, Offer):
            return Choice(estimator, verdict)
        declines.append((estimator, verdict))
    for estimator, decline in declines:
        if decline.only_biased:
            warning = f"Warning: {estimator.name} may be biased here. {decline.reason}"
            return Choice(estimator, Offer(), warning)
    reasons = " ".join(f"{e.name} declines {job}: {decline.reason}" for e, decline in declines)
    other = best_offer(need)
    remedy = f"Choose {other.estimator.name}, or name none." if other else "Name no estimator."
    raise formulation.error("estimator", reasons, remedy)


def gradient_need(
    formulation: Formulation, variable: Variable, metrics: tuple[str, ...], parameters: Floats
) -> Need:
    function = formulation.domain.parameters
    places = function.columns - variable.first
    moving = frozenset(function.rows[(places >= 0) & (places < variable.start.size)].tolist())
    return Need(model=formulation.model, parameters=parameters, metrics=metrics, moving=moving)


def plan_gradient(
    formulation: Formulation, options: Options, metrics: tuple[str, ...], x: Floats
) -> Plan:
    """An estimator for each continuous variable: the one named, or else the best offer."""
    known = [variable.name for variable in formulation.variables]
    for variable_name, names in options.estimator.items():
        if variable_name not in (EVERY_VARIABLE, *known):
            message = f"There is no variable {variable_name!r}."
            raise formulation.error("estimator", message, suggest(variable_name, known))
        for name in names:
            find_estimator(formulation, name)
    plan, parameters = Plan(), formulation.domain.parameters(x)
    for variable in formulation.variables:
        need = gradient_need(formulation, variable, metrics, parameters)
        if variable.integer or not need.moving or not metrics:
            continue
        if names := options.estimator.get(variable.name) or options.estimator.get(
            EVERY_VARIABLE, ()
        ):
            plan.choices[variable.name] = choose_named(formulation, names, need, variable.name)
        elif choice := best_offer(need):
            plan.choices[variable.name] = choice
        else:
            raise formulation.error(
                variable.key,
                "No installed estimator can differentiate by this variable.",
                "Run 'optdeds estimators FILE' to see why each declines.",
            )
    return plan
