"""A sweep as CSV."""

import csv
import io
import json
from typing import Any

from optdeds._studies.sweep import Sweep

_FORMULA_STARTS = ("=", "+", "-", "@")


def sweep_csv(result: Sweep) -> str:
    """One row for each design, in the order of the grid, with all the digits."""
    rows = result.to_dict()["rows"]
    metrics = list(dict.fromkeys(name for row in rows for name in row["metrics"]))
    ranked = any(row["objective"] for row in rows)
    scores = ["objective", "difference"] if ranked else []
    verdicts = ["rank", "tied_with_best", "feasible", "message"][0 if ranked else 2 :]
    estimated = [f"{name}{part}" for name in (*scores, *metrics) for part in ("", "_stderr")]
    writer = csv.writer(text := io.StringIO(), lineterminator="\r\n")
    writer.writerow(map(_cell, [*rows[0]["settings"], *estimated, *verdicts]))
    for row in rows:
        estimates = [*(row[name] for name in scores), *map(row["metrics"].get, metrics)]
        figures = [found and found[part] for found in estimates for part in ("value", "stderr")]
        cells = [*row["settings"].values(), *figures, *(row[name] for name in verdicts)]
        writer.writerow(map(_cell, cells))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list | bool):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"  # A spreadsheet would run it otherwise.
    return value
