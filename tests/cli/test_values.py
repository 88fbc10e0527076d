import pytest

from optdeds._cli import values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x=1,2.5, -3", [1, 2.5, -3]),
        ("x=[1, 2],[3, 4]", [[1, 2], [3, 4]]),
        ("x=[[1, 2], [3, 4]]", [[[1, 2], [3, 4]]]),
        ("x=max(1, 2),1/3", ["max(1, 2)", "1/3"]),
        ("x=0.1:0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("x=-0.1:0.2:4", [-0.1, 0, 0.1, 0.2]),
        ("x=4:2:3,10", [4, 3, 2, 10]),
        ("x=1e-9:3e-9:3", [1e-9, 2e-9, 3e-9]),
        ("x=5:5:1", [5]),
    ],
)
def test_vary(text, expected):
    assert values.grid(None, None, [text]) == {"x": expected}


def test_a_name_may_be_an_entry_of_a_table():
    assert values.settings(None, None, ["mu[1, 2] = 3"]) == {"mu[1, 2]": 3}


@pytest.mark.parametrize("text", ["1e6", "1_000_000", "1000000", "1.0E6"])
def test_spellings_of_a_million(text):
    assert values.number(text) == 1_000_000


def test_a_large_seed_keeps_its_digits():
    assert values.number(str(2**64 - 1)) == 2**64 - 1
