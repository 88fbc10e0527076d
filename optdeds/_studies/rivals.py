"""Which estimators meet in a comparison, and which variables each takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from optdeds._contract.estimator import Decline, Estimator, Need, Offer
from optdeds._problem.formulation import Formulation
from optdeds._problem.options import EVERY_VARIABLE, Options
from optdeds._registry.discovery import installed
from optdeds._running.choice import find_estimator, gradient_need, plan_gradient, verdict_of
from optdeds._running.designs import PLAIN


@dataclass(frozen=True)
class Rival:
    name: str
    choices: Mapping[str, tuple[str, ...]]
    """As `Options.estimator`."""
    remark: str = ""


def find_rivals(
    formulation: Formulation, options: Options, metrics: tuple[str, ...]
) -> tuple[list[Rival], dict[str, str]]:
    """The named estimators, or else all that apply; and why each of the others does not."""
    pinned = {v: names for v, names in options.estimator.items() if v != EVERY_VARIABLE}
    plan_gradient(formulation, replace(options, estimator=pinned), metrics, formulation.start)
    named = [find_estimator(formulation, n) for n in options.estimator.get(EVERY_VARIABLE, ())]
    needs = {v: need for v, need in _needs(formulation, metrics).items() if v not in pinned}
    rivals, declined = [], {}
    for estimator in dict.fromkeys(named or installed().estimators.values()):
        match _enter(estimator, needs, named=bool(named)):
            case Rival() as rival:
                rivals.append(replace(rival, choices={**rival.choices, **pinned}))
            case reason:
                declined[estimator.name] = reason
    if named and not rivals:
        reasons = " ".join(f"{name}: {reason}" for name, reason in declined.items())
        message = f"None of the named estimators can be compared here. {reasons}"
        raise formulation.error("estimator", message, "Name others, or none.")
    return rivals or [Rival(PLAIN, pinned, "No estimator has anything to add.")], declined


def _needs(formulation: Formulation, metrics: tuple[str, ...]) -> dict[str, Need]:
    """A gradient for each continuous variable; with only whole numbers, their alternatives."""
    parameters = formulation.domain.parameters(formulation.start)
    needs = {v: gradient_need(formulation, v, metrics, parameters) for v in formulation.variables}
    moving = frozenset[int]().union(*(need.moving for need in needs.values()))
    if not metrics or not moving:
        return {}
    if formulation.domain.integer.all():
        return {EVERY_VARIABLE: replace(next(iter(needs.values())), moving=moving, designs=2)}
    return {v.name: need for v, need in needs.items() if need.moving and not v.integer}


def _enter(estimator: Estimator, needs: Mapping[str, Need], *, named: bool) -> Rival | str:
    """The estimator as a rival, or the reason why it is none."""
    verdicts = {variable: verdict_of(estimator, need) for variable, need in needs.items()}
    if any(isinstance(verdict, Offer) and verdict.exact for verdict in verdicts.values()):
        return "It is exact, so it is a judge and no rival."
    declines = {
        variable: verdict.reason
        for variable, verdict in verdicts.items()
        if isinstance(verdict, Decline) and not (named and verdict.only_biased)
    }
    if len(declines) == len(needs):
        return next(iter(declines.values()), "No variable is left that moves a metric.")
    remark = ""
    if declines:
        reason = next(iter(declines.values()))
        remark = f"It leaves {', '.join(declines)} to the automatic choice. {reason}"
    return Rival(estimator.name, {v: (estimator.name,) for v in needs if v not in declines}, remark)
