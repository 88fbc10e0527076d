"""Prints the comparison of the estimators as Markdown tables, one for each problem.

python benchmarks/comparison.py [--runs N] [--events N] [PROBLEM ...]
"""

import argparse
from pathlib import Path

import optdeds

PROBLEMS = Path(__file__).parents[1] / "problems"
USUAL = ("closed3", "routing3", "routing3_blocking", "tandem", "san")
COLUMNS = (
    "Estimator",
    "Within tolerance",
    "Converged",
    "Events",
    "Seconds",
    "Final gap",
    "Gradient's bias",
    "Variance × events",
    "Variance × seconds",
)


def shown(number: float | None, form: str) -> str:
    return "–" if number is None else format(number, form)


def tabulate(name: str, runs: int, events: float | None) -> str:
    comparison = optdeds.compare(optdeds.load(PROBLEMS / f"{name}.toml"), runs=runs, events=events)
    judge = "long independent runs" if comparison.judge == "simulation" else f"`{comparison.judge}`"
    table = [COLUMNS, ("---", *["---:"] * (len(COLUMNS) - 1))]
    table += [
        (
            f"`{row.estimator}`",
            f"{row.reached:.0%}",
            f"{row.converged:.0%}",
            shown(row.events, ",.0f"),
            shown(row.seconds, ".2g"),
            shown(row.gap, ".1e"),
            f"{row.bias.value:.1%} ± {row.bias.stderr:.1%}" if row.bias else "–",
            shown(row.variance_cost, ",.0f"),
            shown(row.variance_seconds, ".1e"),
        )
        for row in comparison.rows
    ]
    paragraphs = [
        f"### {name}",
        f"{runs} runs of at most {comparison.budget:,} events each, with a tolerance of "
        f"{comparison.tolerance:g}. Gaps were judged by {judge}.",
        "\n".join(f"| {' | '.join(cells)} |" for cells in table),
        *(f"`{row.estimator}`: {row.message}" for row in comparison.rows if row.message),
    ]
    return "\n\n".join(paragraphs)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the estimators on bundled problems.")
    parser.add_argument("problems", nargs="*", default=USUAL)
    parser.add_argument("--runs", type=int, default=10, help="seeds for each estimator")
    parser.add_argument("--events", type=float, help="the budget of one run")
    arguments = parser.parse_args()
    for name in arguments.problems:
        print(tabulate(name, arguments.runs, arguments.events), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
