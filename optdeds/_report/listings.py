"""The summaries of the results that describe a problem or the installation."""

from collections import Counter
from typing import TYPE_CHECKING

from optdeds._problem.formulation import Formulation
from optdeds._report.summary import Summary, Table, clipped, listed, table
from optdeds._report.tables import design_table, loads_table, parts_table
from optdeds._studies.check import Check
from optdeds._studies.estimators import EstimatorEntry, Estimators
from optdeds._studies.examples import Examples

if TYPE_CHECKING:
    from optdeds._studies.conformance import Conformance


def of_check(formulation: Formulation, result: Check) -> Summary:
    facts = [
        ("About", clipped(formulation.description)),
        ("Goal", clipped(result.objective or "")),
        ("Limits", listed([clipped(text) for text in result.constraints])),
        ("Metrics", listed(sorted(result.metrics, key=lambda name: "." in name), 24)),
    ]
    if result.kind == "network" and not result.loads:
        facts.append(("Loads", "They depend on the state here. Run evaluate for the utilizations."))
    return Summary(
        f"a valid {result.kind} problem.",
        [(label, text) for label, text in facts if text],
        [
            parts_table(result.parts),
            loads_table(result.loads),
            design_table(
                "Variables", formulation, result.variables, result.estimators, ranges=True
            ),
        ],
    )


def of_estimators(result: Estimators) -> Summary:
    entries = result.estimators
    installed = [[entry.name, entry.package, entry.summary] for entry in entries]
    answers = [[entry.name, *answer] for entry in entries for answer in _answers(entry)]
    return Summary(
        "",
        tables=[
            table("Installed", ["Estimator", "Package", "Method"], installed),
            table("For this problem", ["Estimator", "Answer", "For", "Why"], answers),
        ],
    )


def of_examples(result: Examples) -> Summary:
    rows = [[example.name, example.description] for example in result.examples]
    hint = "To start from one: optdeds examples NAME > NAME.toml"
    return Summary("", tables=[table("Examples", ["Name", "Question"], rows, footnote=hint)])


def of_conformance(name: str, result: "Conformance") -> Summary:
    """Failures first, and none is ever left out. Checks skipped for one reason share a row."""
    rows = [
        [check.problem, check.name, check.outcome, check.detail]
        for outcome in ("failed", "passed")
        for check in result.checks
        if check.outcome == outcome
    ]
    skipped: dict[str, dict[str, None]] = {}
    for check in (check for check in result.checks if check.outcome == "skipped"):
        skipped.setdefault(check.detail, {})[check.problem] = None
    reasons = [[listed(list(problems)), reason] for reason, problems in skipped.items()]
    tally = Counter(check.outcome for check in result.checks)
    counts = ", ".join(f"{tally[outcome]} {outcome}" for outcome in sorted(tally))
    return Summary(
        f"{name} {'passed' if result.passed else 'failed'}. Checks: {counts}.",
        tables=[
            Table("Checks", ["Problem", "Check", "Outcome", "Detail"], rows),
            table("Skipped", ["On", "Why"], reasons),
        ],
    )


def _answers(entry: EstimatorEntry) -> list[list[str]]:
    """An estimator's answers, each with the variables that got it."""
    answers: dict[tuple[str, str], list[str]] = {}
    chosen = set(entry.chosen_for or ())
    for variable in entry.accepts or ():
        answers.setdefault(("chosen" if variable in chosen else "accepts", ""), []).append(variable)
    for variable, reason in (entry.declines or {}).items():
        answers.setdefault(("declines", reason), []).append(variable)
    return [[answer, listed(names), reason] for (answer, reason), names in answers.items()]
