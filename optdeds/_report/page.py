"""`report`: a result as one web page that needs nothing else."""

from optdeds._problem.problem import Problem, unwrap
from optdeds._studies.results import Result


def report(problem: Problem, result: Result) -> str:
    """The HTML of a page for the result that a verb gave on this problem.

    The page holds its own charts, runs no script and fetches nothing.
    """
    from optdeds._report.html import render  # Matplotlib takes long to import.

    return render(unwrap(problem), result)
