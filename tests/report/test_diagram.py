import itertools
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

import optdeds
from optdeds._contract.model import Part
from optdeds._report.diagram import draw
from optdeds._report.layers import arrange

PROBLEMS = Path(__file__).parents[2] / "problems"


def test_a_project_flows_from_left_to_right():
    parts = optdeds.check(optdeds.load(PROBLEMS / "san.toml")).parts
    x = {box.name: box.centre[0] for box in draw(parts).boxes}
    assert all(x[part.name] < x[later] for part in parts for later in part.links)


def test_a_needless_crossing_is_undone():
    assert arrange(4, [(0, 3), (1, 2)]).rows == [[0, 1], [3, 2]]


def test_a_long_line_runs_downwards_and_is_abridged():
    diagram = draw([Part(f"s{i}", {"mean": "1"}, {f"s{i + 1}": ""}) for i in range(5000)])
    assert diagram.size[0] < diagram.size[1]
    assert "of 5,000" in diagram.abridged


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(1, 12), st.sets(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=30))
def test_boxes_never_overlap_and_every_link_is_drawn(count, links):
    parts = [
        Part(f"s{i}", {"mean": "1"}, {f"s{b}": "0.5" for a, b in links if a == i})
        for i in range(count)
    ]
    diagram = draw(parts)
    assert len(diagram.arrows) == sum(len(part.links) for part in parts)
    for one, other in itertools.combinations(diagram.boxes, 2):
        assert any(abs(one.centre[i] - other.centre[i]) > diagram.box[i] for i in (0, 1))
    for box, i in itertools.product(diagram.boxes, (0, 1)):
        assert diagram.box[i] / 2 <= box.centre[i] <= diagram.size[i] - diagram.box[i] / 2
