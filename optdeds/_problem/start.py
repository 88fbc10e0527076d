"""The linear limits of a problem, and the first design within them."""

from collections.abc import Sequence

import numpy as np

from optdeds._formula.function import Function
from optdeds._formula.graph import VARIABLE, Graph, Node
from optdeds._numerics.quadratic import Polytope
from optdeds._problem.objective import Limit
from optdeds._problem.variables import Variable
from optdeds._reading.draft import Requirement, Rule
from optdeds._types import Bools, Floats


def stacked(variables: Sequence[Variable], field: str) -> Floats:
    """One field of every variable, as a vector."""
    parts = (np.broadcast_to(getattr(v, field), v.start.shape).ravel() for v in variables)
    return np.concatenate([np.zeros(0), *parts])


def linear_limits(
    graph: Graph, inputs: Sequence[Node], variables: Sequence[Variable], limits: Sequence[Limit]
) -> Polytope:
    """The bounds; a row for each linear limit, in order; then a row for each `sum`."""
    linear = [limit for limit in limits if limit.linear]
    function = Function(graph, inputs, [limit.node for limit in linear])
    offsets, jacobian = function.linearize(np.zeros(len(inputs)))
    low = np.where([limit.equality for limit in linear], -offsets, -np.inf)
    lower, upper = stacked(variables, "lower"), stacked(variables, "upper")
    summed = [variable for variable in variables if variable.total is not None]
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
    linear = list(dict.fromkeys(node for node in totals if not graph[node].nonlinear & VARIABLE))
    for row in Function(graph, inputs, linear).linearize(start)[1].dense():
        fixed = polytope.rows[polytope.low == polytope.high]
        rest = row - fixed.T @ np.linalg.lstsq(fixed.T, row)[0]
        if np.abs(rest).max() > 1e-9 * np.abs(row).max():
            total = np.array([row @ start])
            polytope = polytope.with_rows(row[None], total, total)
    return polytope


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
        options={"node_limit": 10_000},
    )
    return None if found.x is None else np.rint(found.x[:count])
