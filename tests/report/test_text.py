"""Numbers, terminal tables and CSV."""

import csv
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import optdeds
from optdeds import Estimate
from optdeds._report.numbers import ERRORS_PER_INTERVAL, count, in_one, with_interval
from optdeds._report.spreadsheet import sweep_csv
from optdeds._report.summary import Summary, table
from optdeds._report.tables import metrics_table
from optdeds._report.terminal import Terminal, columns_of
from optdeds._report.views import summarize
from optdeds._studies.sweep import Sweep, SweepRow

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


@pytest.mark.parametrize(
    ("value", "half", "expected"),
    [
        (0.99359812, 0.000123, "0.99360 ± 0.00012"),
        (1234567.8, 4321, "1,234,600 ± 4,300"),
        (-0.00001, 0.5, "0.00 ± 0.50"),
        (3.14159e-8, 2.5e-11, "3.1416e-08 ± 0.0025e-08"),
        (2 / 3, 0, "0.6666667 ± 0"),
        (math.nan, 1, "-"),
        (math.inf, math.nan, "inf"),
    ],
)
def test_digits_follow_the_interval(value, half, expected):
    assert in_one(Estimate(value, half / ERRORS_PER_INTERVAL)) == expected


def test_the_interval_is_students_for_sixteen_paths():
    assert pytest.approx(2.1314, abs=1e-3) == ERRORS_PER_INTERVAL


@seeded
@given(st.floats(-1e300, 1e300), st.floats(0, 1e300))
def test_rounding_stays_well_inside_the_interval(value, stderr):
    shown = float(with_interval(Estimate(value, stderr))[0].replace(",", ""))
    assert abs(shown - value) <= 0.2 * stderr + 1e-6 * abs(value) + 1e-299


def test_counts():
    assert list(map(count, [507_326, 999_999, 4.213e9])) == ["507,326", "1 million", "4.21 billion"]


@seeded
@given(st.text(max_size=60), st.integers(12, 100), st.sampled_from(["utf-8", "ascii", "gbk"]))
def test_any_text_fits_any_terminal(text, width, encoding):
    rows = [[text, "1.5", "± 0.1"], ["机床", "22", text]]
    summary = Summary(text, [("Goal", text)], [table(text, ["A", text, "C"], rows, figures=[1])])
    shown = Terminal(width, encoding).show(summary)
    assert shown.encode(encoding).decode(encoding) == shown
    assert not set(shown) & set("\x1b\r\x07\x9b\u202e")
    assert max(map(columns_of, shown.split("\n"))) <= width


def test_wide_characters_keep_columns_aligned():
    rows = [["机床", "1"], ["lathe", "22"]]
    shown = Terminal().show(Summary("", tables=[table("T", ["Name", "N"], rows, figures=[1])]))
    assert shown.splitlines()[2:] == ["  机床    1", "  lathe  22"]


def test_a_long_table_of_metrics_keeps_the_largest():
    metrics = {f"t{i}.criticality": Estimate(i / 5000, 0.0) for i in range(5000)}
    shown = metrics_table(metrics | {"makespan": Estimate(0.1, 0.0)})
    assert [row[0] for row in shown.rows[:2]] == ["makespan", "t4999.criticality"]
    assert "of 5,001 rows" in shown.footnote


def test_a_long_variable_does_not_crowd_out_the_rest():
    problem = optdeds.load(
        {
            "variables": {"t": {"start": 1, "size": 500}, "last": 2},
            "project": {"tasks": {"a": {"duration": "sum(t) + last"}}},
        }
    )
    shown = summarize(problem._formulation, optdeds.check(problem)).tables[-1]
    assert shown.rows[-1][:2] == ["last", "2"]
    assert "60 of 501 rows" in shown.footnote


def test_csv_keeps_names_as_text_and_negative_numbers_as_numbers():
    metrics = {name: Estimate(-1.5, 0.25) for name in ("=1+1", "+a", "-b", "@c")}
    row = SweepRow(settings={"x": -2, "y": "-x"}, metrics=metrics)
    result = Sweep(rows=(row,), best=None, method="", warm_up=0, events=0, seconds=0, seed=1)
    head, cells = csv.reader(sweep_csv(result).splitlines())
    assert head[2:10:2] == ["'=1+1", "'+a", "'-b", "'@c"]
    assert cells[:4] == ["-2", "'-x", "-1.5", "0.25"]
