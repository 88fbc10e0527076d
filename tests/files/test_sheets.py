import os

import pytest

import optdeds
from optdeds._reading.sheets import as_text, from_text, read_column


@pytest.fixture
def read(tmp_path):
    def read(text, column="time", encoding="utf-8"):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read_column(tmp_path / "data.csv", column).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "time\n1.5\n1234.25\n",
        "time\r1,5\r1234,25",
        "id,time,note\r\n1,1.5,\r\n2,1234.25,late\r\n",
        "id;time\n1;1,5\n2;1.234,25\n",
        "id\ttime\n1\t1,5\n2\t1\u202f234,25\n",
        "id|time\n1|1.5\n2|1'234.25\n",
        'id,time\n1,"1.5"\n2, "1,234.25"\n',
        "sep=;\nid, no;time\n1;1.5\n2;1.23425E+03\n",
        "Cycle times, March\n\n,,\nId , TIME ,\n1, 1.5 ,\n,,\n\n2,1234.25,\n",
        "```csv\nid,time\n1,1.5\n2,1234.25\n```\n",
        "id,time\n1,1.5,\n2,1234.25,\n",
        "id,time\n1,1.5\n# a remark\nid,time\n2\n3,\n4,1234.25\n",
        'note,time\n"two\nlines",1.5\n5" pipe,1234.25\n',
    ],
)
def test_layouts(read, text):
    assert read(text) == [1.5, 1234.25]


@pytest.mark.parametrize(
    ("encoding", "heading"),
    [
        ("utf-8-sig", "Größe"),
        ("utf-16", "时间"),
        ("utf-16-le", "Größe"),
        ("utf-16-be", "Größe"),
        ("utf-32", "Größe"),
        ("cp1252", "Größe"),
        ("cp1252", "duração"),
        ("gbk", "时间"),
        ("gbk", "A线"),
    ],
)
def test_encodings(read, encoding, heading):
    assert read(f"{heading};id\r\n2,5;1\r\n", heading, encoding) == [2.5]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("id,time\n1,1.234\n", [1.234]),
        ("id;time\n1;1,234\n", [1.234]),
        ("time\n1,234\n0,125\n", [1.234, 0.125]),
        ("id;time\n1;1.234\n2;2,5\n", [1234, 2.5]),
        ('id,time\n1,"1,234"\n2,2.5\n', [1234, 2.5]),
    ],
)
def test_other_cells_or_the_separator_settle_the_decimal_mark(read, text, values):
    assert read(text) == values


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('id,time\n1,2\n2,"1,234"\n', ["row 3", "'1,234' is ambiguous", "1,2340", "1234"]),
        ("id;time\n1;1.234\n", ["row 2", "ambiguous"]),
        ("time\n980\n1.020\n", ["row 3", "ambiguous"]),
        ("id;time\n1;1.5\n2;2,5\n", ["row 3", "'2,5'", "row 2", "decimal mark"]),
        ("id,time\n1,1,5\n", ["row 2", "3 cells", "point"]),
        ("id,time,note\n1,2,\n2,1,5,\n", ["row 3", "4 cells"]),
        ("title\n\ntime\n1\n3 min\n", ["row 5", "'3 min' is not a number"]),
        ("time\nnan\n", ["row 2", "not a number"]),
        ("time\n1e999\n", ["row 2", "too large"]),
        ("time\n1\n-2\n", ["row 3", "negative"]),
        ("id,time\n1,2\n2,3\nTotal,5\n", ["row 4", "total"]),
        ('time,note\n1,"odd\n2,b\n3,c\n', ["row 2", "quote"]),
        ("id,times\n1,2\n", ["no column 'time'", "Did you mean 'times'"]),
        ("time,Time\n1,2\n", ["two columns"]),
        ("time\n", ["no rows"]),
        ("id,time\n1,\n", ["empty"]),
        ("", ["no column"]),
        ("id,part,time\n1,a\0,2\n", ["NUL"]),
        ("PK\x03\x04", ["workbook"]),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(optdeds.ProblemError) as caught:
        read(text)
    assert [word for word in ["data.csv", *words] if word not in str(caught.value)] == []


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_only_a_regular_file_is_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path, tmp_path / "pipe"):
        with pytest.raises(optdeds.ProblemError, match="not a regular file"):
            read_column(path, "time")


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "'a", "'=a", "plain"])
def test_names_stay_text_and_read_back(name):
    assert as_text(name)[0] not in "=+-@"
    assert from_text(as_text(name)) == name


def test_empirical_data_is_relative_to_the_problem_and_closed_to_text(tmp_path):
    text = "[line.stations.a]\nservice = \"empirical(file = 'data\\\\t.csv', column = 'time')\""
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "t.csv").write_text("time\n3\n1\n")
    (tmp_path / "p.toml").write_text(text)
    assert optdeds.load(tmp_path / "p.toml")._model.stations[0].service.data.tolist() == [1, 3]
    with pytest.raises(optdeds.ProblemError, match="may not read files"):
        optdeds.loads(text)
    (tmp_path / "data" / "t.csv").write_text("time\n3\nsoon\n")
    with pytest.raises(optdeds.ProblemError, match=r"a\.service: data.t\.csv: row 3: 'soon'"):
        optdeds.load(tmp_path / "p.toml")
