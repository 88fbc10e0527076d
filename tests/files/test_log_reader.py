import contextlib
import random
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import optdeds
from optdeds._logs.reader import read_log
from tests.files.support import fuzz

STATIONS = """
[network.stations.saw]
service = "exponential(mean = 10)"
routing = { drill = 1, saw = 0 }
[network.stations.drill]
service = "exponential(mean = 10)"
servers = 2
"""
OPEN = optdeds.loads("[network]\narrivals = 20\nentry = { saw = 1 }" + STATIONS)
CLOSED = optdeds.loads("[network]\ncustomers = 2" + STATIONS + "routing = { saw = 1 }")
ROWS = [
    ("arrival", 0, 0, "saw"),
    ("arrival", 4, 4, "saw"),
    ("saw", 0, 10, "drill"),
    ("saw", 10, 18, "drill"),
    ("drill", 10, 25, "exit"),
    ("drill", 18, 30, "exit"),
]
LATE = datetime(2024, 3, 31, 23, 45)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(content, problem=OPEN, time_unit=None):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(file, problem._model, problem._start_parameters, time_unit)

    return read


def log(rows=ROWS, spell=str):
    lines = (f'{a},"{spell(start)}","{spell(end)}",{b}\n' for a, start, end, b in rows)
    return "station,start,end,next\n" + "".join(lines)


def stamp(spelling, first=LATE):
    return lambda minutes: (first + timedelta(minutes=minutes)).strftime(spelling)


def assert_is_the_path(path):
    assert path.station.tolist() == [2, 2, 0, 0, 1, 1]
    assert path.next.tolist() == [0, 0, 1, 1, -1, -1]
    np.testing.assert_allclose(path.start, [row[1] for row in ROWS], atol=1e-6)
    np.testing.assert_allclose(path.end, [row[2] for row in ROWS], atol=1e-6)


def test_any_row_order(read):
    for seed in range(5):
        path, notes = read(log(random.Random(seed).sample(ROWS, len(ROWS))))
        assert_is_the_path(path)
        assert notes == []


def test_a_shop_systems_export(read):
    rows = (
        f"{b.upper()};7;{'' if a == 'arrival' else f'{s},0'};{e},0; {a.title()}\r\n;;;;\r\n"
        for a, s, e, b in ROWS
    )
    text = "Übersicht\r\n\r\nNext Station;Order;Start_Time;END;Station\r\n" + "".join(rows)
    assert_is_the_path(read(text.encode("cp1252"))[0])


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%dT%H:%M:%S+02:00[Europe/Berlin]",
        "%Y-%m-%d %H:%M:%S -0500",
        "%Y-%m-%d %H:%M IST",
        "%Y/%m/%d %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y, %H.%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %I:%M:%S%p",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y at %I:%M %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
    ],
)
def test_timestamps(read, spelling):
    path, notes = read(log(spell=stamp(spelling)), time_unit="min")
    assert_is_the_path(path)
    assert notes == []


def test_times_without_dates_and_dates_whose_order_does_not_matter(read):
    noon = datetime(2024, 1, 2, 11, 50)
    for spelling in ("%H:%M", "%I:%M:%S %p", "1%H:%M:%S", "%d/%m/%Y %H:%M"):
        assert_is_the_path(read(log(spell=stamp(spelling, noon)))[0])


def test_zones_may_differ_between_rows(read):
    def spell(minutes):
        zone = timezone(timedelta(minutes=30 * minutes - 330))
        return (LATE.replace(tzinfo=UTC) + timedelta(minutes=minutes)).astimezone(zone).isoformat()

    assert_is_the_path(read(log(spell=spell))[0])


def test_the_unit_is_stated_when_it_is_not_given(read):
    text = log(spell=stamp("%Y-%m-%d %H:%M"))
    path, (note,) = read(text)
    assert_is_the_path(path)
    assert "minutes" in note
    assert "--time-unit" in note
    path, (warning,) = read(text, time_unit="Seconds")
    assert path.end[-1] == 1800
    assert "67.5 times as long" in warning
    with pytest.raises(optdeds.ProblemError, match="Did you mean 'minutes'"):
        read(text, time_unit="minuts")


@pytest.mark.parametrize(
    ("spell", "word"),
    [(lambda m: 45_000.5 + m / 1440, "spreadsheet"), (lambda m: 1_700_000_000 + 60 * m, "Unix")],
)
def test_timestamps_that_look_like_numbers(read, spell, word):
    path, (note,) = read(log(spell=spell), time_unit="minutes")
    assert_is_the_path(path)
    assert word in note


def test_plain_numbers_in_the_range_of_dates_stay_as_they_are(read):
    path, notes = read(log(spell=lambda minutes: 45_000 + minutes))
    assert (path.end[-1], notes) == (45_030, [])


def changed(place, row):
    return log([*ROWS[:place], row, *ROWS[place + 1 :]])


def stamped(old, new, spelling="%Y-%m-%d %H:%M"):
    return log(spell=stamp(spelling)).replace(old, new)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (changed(3, ("saww", 10, 18, "drill")), ["row 5:", "'saww'", "Did you mean 'saw'"]),
        (changed(3, ("saw", 10, 18, "")), ["row 5:", "next is empty"]),
        (changed(3, ("saw", 10, 18, "saw")), ["row 5:", "'saw' to 'saw'", "probability of 0"]),
        (changed(3, ("saw", 10, 18, "exit")), ["row 5:", "'saw' to exit"]),
        (changed(1, ("arrival", 4, 4, "drill")), ["row 3:", "arrival to 'drill'"]),
        (changed(3, ("saw", 18, 10, "drill")), ["row 5:", "ends before it starts"]),
        (changed(3, ("saw", 9, 18, "drill")), ["row 5:", "row 4", "the 1 that 'saw'"]),
        (log([*ROWS, ("drill", 20, 21, "exit")]), ["row 8:", "the 2 that 'drill'"]),
        (changed(3, ("saw", 10, "", "drill")), ["row 5:", "empty"]),
        (changed(3, ("saw", 10, "n/a", "drill")), ["row 5:", "'n/a' is not a number"]),
        (log(ROWS[2:]), ["no arrivals"]),
        (log(ROWS[:3]), ["too short"]),
        (log().replace("next", "to"), ["no column 'next'"]),
        (stamped("04-01 00:15", "04-31 00:15"), ["row 7:", "not a date"]),
        (stamped("00:15", "00:75"), ["row 7:", "not a time of day"]),
        (stamped("00:15", "00:15Z"), ["row 7:", "time zone"]),
        (stamped("2024-04-01 00:15", "30"), ["row 7:", "not a timestamp"]),
        (stamped("31/03", "03/04", "%d/%m/%Y %H:%M"), ["row 2:", "ambiguous", "2024-03-25"]),
        (stamped("01/04", "04/13", "%d/%m/%Y %H:%M"), ["row 5:", "day or month"]),
        (log(spell=stamp("%y-%m-%d %H:%M")), ["row 2:", "year may come first"]),
        (log(spell=stamp("%H:%M")), ["row 5 (and 1 more)", "midnight"]),
    ],
)
def test_a_contradiction_names_the_row(read, text, words):
    with pytest.raises(optdeds.ProblemError) as caught:
        read(text)
    assert len(caught.value.mistakes) == 1
    assert [word for word in ["log.csv", *words] if word not in str(caught.value)] == []


def test_a_closed_network_has_no_arrivals_and_no_more_than_its_customers(read):
    rows = [("saw", 0, 1, "drill"), ("drill", 0, 2, "saw"), ("drill", 1, 3, "saw")]
    assert len(read(log(rows), CLOSED)[0].end) == 3
    with pytest.raises(optdeds.ProblemError, match="row 5: Nobody arrives"):
        read(log([*rows, ("arrival", 1, 1, "saw")]), CLOSED)
    with pytest.raises(optdeds.ProblemError, match=r"row 5: Nobody can be at 'saw'.*needs 3"):
        read(log([*rows, ("saw", 1.5, 4, "drill")]), CLOSED)


def test_mistakes_come_together(read):
    with pytest.raises(optdeds.ProblemError) as caught:
        read(log([("x", 0, 1, "saw"), ("x", 1, 2, "y"), ("saw", 2, "?", "drill")]))
    assert [m.key for m in caught.value.mistakes] == ["row 2 (and 1 more)", "row 3", "row 4"]


NAMES = st.sampled_from(["saw", "drill", "arrival", "exit", "", '"', "#", "'=a"])
TIMES = st.one_of(
    st.integers(0, 9),
    st.floats(),
    st.text("0129,.:/- TZe+−apm", max_size=20),
    st.datetimes(),
    st.datetimes().map(lambda moment: moment.strftime("%d/%m/%y %H:%M")),
)
LOGS = st.lists(st.tuples(NAMES, TIMES, TIMES, NAMES), max_size=5).map(log)


@st.composite
def damaged(draw):
    data = log(spell=draw(st.sampled_from([str, stamp("%Y-%m-%dT%H:%M:%S+01:00")]))).encode()
    at = draw(st.integers(0, len(data)))
    insert = draw(st.binary(max_size=3) | st.text('09",;\n-e.', max_size=4).map(str.encode))
    return data[:at] + insert + data[at + draw(st.integers(0, 3)) :]


@fuzz(600)
@given(st.one_of(LOGS, damaged(), st.binary()), st.sampled_from([OPEN, CLOSED]))
def test_any_log_gives_a_path_or_our_error(read, content, problem):
    with contextlib.suppress(optdeds.ProblemError):
        path, _ = read(content, problem)
        assert np.isfinite(path.start).all()
        assert (path.start <= path.end).all()
        assert (np.diff(path.end) >= 0).all()
