"""The linear limits of a problem, and the first design within them."""

from collections.abc import Sequence

import numpy as np

from optdeds import _limits
from optdeds._formula.function import Function
from optdeds._formula.graph import VARIABLE, Graph, Node
from optdeds._numerics.quadratic import Polytope
from optdeds._problem.objective import Limit, too_many_constraints
from optdeds._problem.variables import Variable
from optdeds._reading.draft import Requirement, Rule
from optdeds._types import Bools, Floats, Ints

_SEARCH_SECONDS = 3
"""Whole numbers under linear limits can encode any puzzle, so the search for them must end."""


def stacked(variables: Sequence[Variable], field: str) -> Floats:
    """The start, lower or upper of every variable, as a vector."""
    return np.concatenate([np.zeros(0), *(getattr(v, field).ravel() for v in variables)])


def owners(variables: Sequence[Variable]) -> Ints:
    """For each entry of a design, the place of its variable."""
    return np.repeat(np.arange(len(variables)), [variable.start.size for variable in variables])


def whole_entries(variables: Sequence[Variable]) -> Bools:
    return np.array([variable.integer for variable in variables], dtype=bool)[owners(variables)]


def linear_limits(
    graph: Graph, inputs: Sequence[Node], variables: Sequence[Variable], limits: Sequence[Limit]
) -> Polytope:
    """The bounds; a row for each linear limit, in order; then a row for each `sum`."""
    linear = [limit for limit in limits if limit.linear]
    summed = [variable for variable in variables if variable.total is not None]
    _check_size(len(linear) + len(summed), len(inputs))
    function = Function(graph, inputs, [limit.node for limit in linear])
    offsets, jacobian = function.linearize(np.zeros(len(inputs)))
    low = np.where([limit.equality for limit in linear], -offsets, -np.inf)
    lower, upper = stacked(variables, "lower"), stacked(variables, "upper")
    rows, totals = np.zeros((len(summed), len(inputs))), np.array([v.total for v in summed], float)
    for row, variable in zip(rows, summed, strict=True):
        row[variable.entries] = 1
    return Polytope(lower, upper, jacobian.dense(), low, -offsets).with_rows(rows, totals, totals)


def keeping_totals(
    polytope: Polytope,
    graph: Graph,
    inputs: Sequence[Node],
    requirements: Sequence[Requirement],
    start: Floats,
) -> Polytope:
    """Hold each row of probabilities to its total at the start, unless that already follows."""
    totals = [r.node for r in requirements if r.rule is Rule.TOTAL]
    moving = [
        node
        for node in dict.fromkeys(totals)
        if not graph[node].nonlinear & VARIABLE
        and set(graph.partials(node).values()) - {graph.zero}
    ]
    if not moving:
        return polytope
    _check_size(len(moving), len(inputs))
    slopes = Function(graph, inputs, moving).linearize(start)[1].dense()
    fixed = polytope.rows[polytope.low == polytope.high]
    rows = slopes[_independent(np.concatenate([fixed, slopes]))[len(fixed) :]]
    _check_size(len(polytope.rows) + len(rows), len(inputs))
    return polytope.with_rows(rows, rows @ start, rows @ start)


def _independent(rows: Floats) -> Bools:
    """Which rows are no combination of those before them, by Gram and Schmidt's method."""
    basis, kept = np.zeros_like(rows), np.zeros(len(rows), dtype=bool)
    for place, row in enumerate(rows):
        rest = row - (basis[:place] @ row) @ basis[:place]
        rest -= (basis[:place] @ rest) @ basis[:place]  # A second pass removes the rounding.
        if np.abs(rest).max() > 1e-9 * np.abs(row).max():
            basis[place], kept[place] = rest / np.linalg.norm(rest), True
    return kept


def _check_size(constraints: int, variables: int) -> None:
    """Linear constraints are held as a dense matrix."""
    if constraints > _limits.CONSTRAINTS or constraints * variables > _limits.COEFFICIENTS:
        raise too_many_constraints()


def nearest_design(polytope: Polytope, x: Floats, integer: Bools) -> Floats | None:
    """The nearest point of the polytope that is whole where it must be. None if there is none."""
    # With these weights, entries that must meet a sum all change in proportion.
    sizes = np.abs(np.clip(x, polytope.lower, polytope.upper))
    scale = np.sqrt(np.where(sizes > 0, sizes, sizes.max(initial=0) or 1.0))
    near = polytope.nearest(x, scale / scale.max(initial=1e-300))
    if near is None or not integer.any():
        return near
    for choose in (lambda: np.rint(near), lambda: _nearest_whole(polytope, near, integer)):
        if (whole := choose()) is not None:
            lower, upper = (np.where(integer, whole, end) for end in (-np.inf, np.inf))
            found = polytope.within(lower, upper).nearest(np.where(integer, whole, near), scale)
            if found is not None:
                return np.where(integer, whole, found)
    return None


def _nearest_whole(polytope: Polytope, x: Floats, integer: Bools) -> Floats | None:
    from scipy import optimize, sparse

    count = len(x)
    eye = sparse.eye_array(count)
    rows = sparse.block_array([[sparse.csr_array(polytope.rows), None], [eye, eye], [-eye, eye]])
    low = np.concatenate([polytope.low, x, -x])
    high = np.concatenate([polytope.high, np.full(2 * count, np.inf)])
    found = optimize.milp(
        np.concatenate([np.zeros(count), integer]),  # The total distance of the whole numbers.
        constraints=optimize.LinearConstraint(rows, low, high),
        integrality=np.concatenate([integer, np.zeros(count)]),
        bounds=optimize.Bounds(
            np.concatenate([polytope.lower, np.zeros(count)]),
            np.concatenate([polytope.upper, np.full(count, np.inf)]),
        ),
        options={"node_limit": 10_000, "time_limit": _SEARCH_SECONDS},
    )
    return None if found.x is None else np.rint(found.x[:count])
