"""The model's diagram: where each box and arrow goes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from optdeds._contract.model import Part
from optdeds._report.layers import Layers, Link, arrange
from optdeds._report.summary import clipped
from optdeds._report.terminal import columns_of

_MOST_BOXES = 24
_MOST_ARROWS = 48
_MOST_DETAILS = 3
_CHARACTERS = 24
_UNLINKED_ACROSS = 4
# In pixels.
_PAGE, _MARGIN, _CHARACTER, _LINE, _BEND, _SPACING, _LOOP = 1000, 14, 7.2, 16, 4, 20, 36

Point = tuple[float, float]


@dataclass(frozen=True)
class Box:
    centre: Point
    name: str
    details: Sequence[str]
    outside: bool
    """Whether it is where customers come from or go to."""


@dataclass(frozen=True)
class Arrow:
    path: str
    label: str
    at: Point


@dataclass(frozen=True)
class Diagram:
    size: Point
    box: Point
    """The width and height of every box."""
    boxes: Sequence[Box]
    arrows: Sequence[Arrow]
    abridged: str


def draw(parts: Sequence[Part]) -> Diagram:
    """From left to right; or downwards, where that would be too wide for the page."""
    shown, labels, abridged = _select(parts)
    links = [link for link in labels if link[0] != link[1]]
    if links:
        layers = arrange(len(shown), links)
    else:
        across = min(len(shown), _UNLINKED_ACROSS)
        layers = Layers([list(range(i, len(shown), across)) for i in range(across)], [])
    sideways = _Canvas(shown, labels, layers, downwards=False).diagram(links, abridged)
    if sideways.size[0] <= 1.15 * _PAGE:
        return sideways
    downwards = _Canvas(shown, labels, layers, downwards=True).diagram(links, abridged)
    return min(sideways, downwards, key=lambda diagram: diagram.size[0])


def _select(parts: Sequence[Part]) -> tuple[list[Part], dict[Link, str], str]:
    """The parts to draw, the labels of the links among them, and what was left out."""
    shown, known = list(parts[:_MOST_BOXES]), {part.name for part in parts}
    ends = dict.fromkeys(name for part in shown for name in part.links if name not in known)
    shown += [Part(name, {}) for name in list(ends)[:_MOST_BOXES]]
    place = {part.name: place for place, part in enumerate(shown)}
    leaving = [
        sorted(
            (((source, place[name]), label) for name, label in part.links.items() if name in place),
            key=lambda link: -_weight(link[1]),
        )
        for source, part in enumerate(shown)
    ]
    notes = []
    if len(parts) > _MOST_BOXES:
        notes.append(f"the first {_MOST_BOXES} of {len(parts):,} parts")
    if sum(map(len, leaving)) > _MOST_ARROWS:
        each = max(2, _MOST_ARROWS // 2 // len(shown))
        leaving = [links[:each] for links in leaving]
        notes.append(f"the {each} main links from each part")
    labels = {
        link: "" if label == "1" else clipped(label, _CHARACTERS)
        for links in leaving
        for link, label in links
    }
    abridged = f"Abridged to {' and '.join(notes)}." if notes else ""
    return shown, dict(sorted(labels.items())), abridged


def _weight(label: str) -> float:
    try:
        return float(label)
    except ValueError:
        return 1.0


def _details(part: Part) -> list[str]:
    """Those that are short and say something. The table under the diagram has them all."""
    lines = (
        f"{'mean time' if key == 'mean' else key}: {text}"
        for key, text in part.details.items()
        if text != "unlimited"
    )
    return [line for line in lines if len(line) <= _CHARACTERS][:_MOST_DETAILS]


class _Canvas:
    """Works in coordinates along the flow and across it, and turns them into x and y last."""

    def __init__(
        self, parts: Sequence[Part], labels: dict[Link, str], layers: Layers, *, downwards: bool
    ) -> None:
        self._parts, self._labels, self._layers = parts, labels, layers
        self._downwards = downwards
        self._texts = [[clipped(part.name, _CHARACTERS), *_details(part)] for part in parts]
        width = 22 + _CHARACTER * max(columns_of(t) for texts in self._texts for t in texts)
        self._box = max(width, 70), max(14 + _LINE * max(map(len, self._texts)), 44)
        self._length, self._breadth = self._turned(self._box)
        label = _CHARACTER * max(map(columns_of, labels.values()), default=0)
        gap = (64 if label else 32) if downwards else 56 + label
        self._loop = (_LOOP + label * downwards) * any(a == b for a, b in labels)
        self._bend = max(_BEND, label * downwards)
        breadths = [sum(map(self._room, row)) - _SPACING for row in layers.rows]
        self._centres: dict[int, Point] = {}
        for layer, (row, breadth) in enumerate(zip(layers.rows, breadths, strict=True)):
            along = _MARGIN + self._length / 2 + layer * (self._length + gap)
            across = _MARGIN + (max(breadths) - breadth) / 2
            for node in row:
                across += self._room(node)
                half = (self._breadth if node < len(parts) else self._bend) / 2
                self._centres[node] = along, across - _SPACING - half
        self._size = along + self._length / 2 + _MARGIN, max(breadths) + 2 * _MARGIN

    def diagram(self, links: Sequence[Link], abridged: str) -> Diagram:
        boxes = [
            Box(self._turned(self._centres[node]), name, details, _is_outside(self._parts[node]))
            for node, (name, *details) in enumerate(self._texts)
        ]
        arrows = [self._arrow(place, link) for place, link in enumerate(links)]
        arrows += [self._return(a, label) for (a, b), label in self._labels.items() if a == b]
        return Diagram(self._turned(self._size), self._box, boxes, arrows, abridged)

    def _room(self, node: int) -> float:
        return _SPACING + (self._breadth + self._loop if node < len(self._parts) else self._bend)

    def _turned(self, point: Point) -> Point:
        return (point[1], point[0]) if self._downwards else point

    def _arrow(self, place: int, link: Link) -> Arrow:
        """Curves from layer to layer, and straight pieces past the boxes in between."""
        route, half = self._layers.routes[place], self._length / 2
        bends = (self._centres[node] for node in route[1:-1])
        points = [
            self._port(place, 0),
            *((along + side, across) for along, across in bends for side in (-half, half)),
            self._port(place, -1),
        ]
        if route[0] != link[0]:
            points.reverse()
        path = self._command("M", points[0])
        for start, end in itertools.pairwise(points):
            middle = (start[0] + end[0]) / 2
            path += self._command("C", (middle, start[1]), (middle, end[1]), end)
        start, end = points[1:3] if len(points) > 2 else points
        # Labels nearer the start stay apart where two arrows cross or run side by side.
        along, across = (0.5, 0.5) if len(points) > 2 else (0.39, 0.28)
        at = start[0] + along * (end[0] - start[0]), start[1] + across * (end[1] - start[1])
        return Arrow(path, self._labels[link], self._turned(at))

    def _port(self, place: int, end: int) -> Point:
        """Where a route meets its first or last box: in the order of where the routes lead."""
        routes, neighbour = self._layers.routes, 1 if end == 0 else -2
        sharing = [i for i, route in enumerate(routes) if route[end] == routes[place][end]]
        sharing.sort(key=lambda i: self._centres[routes[i][neighbour]][1])
        along, across = self._centres[routes[place][end]]
        offset = (sharing.index(place) + 0.5) / len(sharing) - 0.5
        return along + self._length / 2 * (1 if end == 0 else -1), across + offset * self._breadth

    def _return(self, node: int, label: str) -> Arrow:
        along, across = self._centres[node]
        edge = across - self._breadth / 2
        curve = (along - 24, edge - 28), (along + 24, edge - 28), (along + 10, edge)
        path = self._command("M", (along - 10, edge)) + self._command("C", *curve)
        return Arrow(path, label, self._turned((along, edge - (self._loop + 24) / 2)))

    def _command(self, letter: str, *points: Point) -> str:
        return letter + " ".join("{:.1f},{:.1f}".format(*self._turned(point)) for point in points)


def _is_outside(part: Part) -> bool:
    return not part.details or part.name == "arrivals"
