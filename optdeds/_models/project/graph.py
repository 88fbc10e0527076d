"""Acyclic graphs of timed nodes: a project, or a batch on a line of single servers."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optdeds._models.project.model import Project
from optdeds._types import Ints

NONE = -1


class Graph(NamedTuple):
    """A node ends its own duration after the last of its predecessors, which stand before it.

    What is measured is a vector of *totals*, each a signed sum of the times at which nodes end.
    """

    first_link: Ints
    """(nodes + 1,): where each node's predecessors begin in `links`."""
    links: Ints
    law: Ints
    """(nodes,): the distribution of the duration, or NONE for no duration."""
    draw: Ints
    """(nodes,): which of a replication's draws from that distribution it is."""
    plus: Ints
    """(nodes,): the total that the node's time is added to, or NONE."""
    minus: Ints
    draws: int
    """How many draws a replication takes from each distribution."""


class Node(NamedTuple):
    after: Sequence[int]
    law: int = NONE
    draw: int = 0
    plus: int = NONE
    minus: int = NONE


def build_graph(nodes: Sequence[Node], draws: int) -> Graph:
    first_link = np.cumsum([0, *(len(node.after) for node in nodes)], dtype=np.int64)
    links = np.array([before for node in nodes for before in node.after], dtype=np.int64)
    law, draw, plus, minus = np.array([node[1:] for node in nodes], dtype=np.int64).T.copy()
    return Graph(first_link, links, law, draw, plus, minus, draws)


@functools.lru_cache(maxsize=8)
def project_graph(project: Project) -> Graph:
    """The tasks in `project.order`, then a node for the end. The one total is the makespan."""
    node_of = {place: node for node, place in enumerate(project.order)}
    nodes = [
        Node([node_of[before] for before in project.tasks[place].after], law=place)
        for place in project.order
    ]
    awaited = {before for node in nodes for before in node.after}
    last = [node for node in range(len(nodes)) if node not in awaited]
    return build_graph([*nodes, Node(last, plus=0)], draws=1)
