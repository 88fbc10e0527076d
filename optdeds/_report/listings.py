"""The summaries of the results that describe a problem or the installation."""

from optdeds._problem.formulation import Formulation
from optdeds._report.summary import Summary, clipped, listed, table
from optdeds._report.tables import design_table, loads_table, parts_table
from optdeds._studies.check import Check
from optdeds._studies.estimators import EstimatorEntry, Estimators
from optdeds._studies.examples import Examples


def of_check(formulation: Formulation, result: Check) -> Summary:
    facts = [
        ("About", clipped(formulation.description)),
        ("Goal", clipped(result.objective or "")),
        ("Limits", listed([clipped(text) for text in result.constraints])),
        ("Metrics", listed(sorted(result.metrics, key=lambda name: "." in name), 24)),
    ]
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


def _answers(entry: EstimatorEntry) -> list[list[str]]:
    """An estimator's answers, each with the variables that got it."""
    answers: dict[tuple[str, str], list[str]] = {}
    chosen = set(entry.chosen_for or ())
    for variable in entry.accepts or ():
        answers.setdefault(("chosen" if variable in chosen else "accepts", ""), []).append(variable)
    for variable, reason in (entry.declines or {}).items():
        answers.setdefault(("declines", reason), []).append(variable)
    return [[answer, listed(names), reason] for (answer, reason), names in answers.items()]
