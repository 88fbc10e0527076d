"""What a result comes to, for a reader who has never used optdeds."""

from dataclasses import dataclass

from optdeds._report.numbers import ERRORS_PER_INTERVAL, number, with_interval
from optdeds._report.summary import Summary
from optdeds._studies.results import Result
from optdeds._studies.solution import Solution

_STOPS = {
    "budget": "The search stopped before it could prove a design the best.",
    "infeasible": "No design was found that meets the limits.",
    "unstable": "The search ended at a queue that grows for ever.",
    "deadlock": "The system deadlocks: stations block one another for good.",
    "interrupted": "The search was interrupted.",
}


@dataclass(frozen=True)
class Verdict:
    title: str
    detail: str = ""
    tone: str = "plain"
    """plain, good or short: the class that colours it."""


def verdict(result: Result, summary: Summary) -> Verdict:
    if not isinstance(result, Solution):
        return Verdict(summary.headline[:1].upper() + summary.headline[1:])
    if result.status != "converged":
        detail = result.message.removeprefix("Interrupted. ")
        return Verdict(_STOPS.get(result.status, result.status), detail, "short")
    margin = f"{number(100 * result.tolerance)}%"
    if result._absolute_tolerance:
        margin += f" or {number(result._absolute_tolerance)}, whichever is more"
    claim = (
        f"With 95% confidence, no nearby design is better by more than {margin}. "
        "A very different design still could be: the optimum is a local one."
    )
    return Verdict("The search converged on a design.", f"{_gain(result)} {claim}".strip(), "good")


def _gain(result: Solution) -> str:
    if result.objective is None:
        return ""
    end = f"Its objective is {with_interval(result.objective)[0]}"
    if not result._history:
        return f"{end}."
    start = result._history[0].objective
    if abs(start.value - result.objective.value) <= ERRORS_PER_INTERVAL * start.stderr:
        return f"{end}."
    return f"{end}, against about {number(start.value, 3)} for the first design charted below."
