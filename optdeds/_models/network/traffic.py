"""The traffic equations: flow = inflow + flow @ routing."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from optdeds._types import Floats, Ints

_DENSE_UP_TO, _FACTORED_UP_TO = 300, 1000
# A leak this small makes the equations regular whatever the routing, closed or reducible.
_LEAK = 1e-12
_RESIDUAL_SOUGHT, _RESIDUAL_ACCEPTED = 1e-12, 1e-9


def traffic_solver(
    sources: Ints, targets: Ints, chances: Floats, size: int, *, closed: bool = False
) -> Callable[[Floats], Floats]:
    """The function from inflows to flows, both (size,), for routes given as three arrays.

    If the routes are `closed`, so that nobody leaves, the flows are right only up to a factor.
    """
    if size <= _DENSE_UP_TO:
        dense = np.eye(size) * (1 + _LEAK)
        np.subtract.at(dense, (targets, sources), chances)
        return np.linalg.inv(dense / (1 + _LEAK)).__matmul__
    from scipy import sparse
    from scipy.sparse.linalg import splu

    routing = sparse.csc_array((chances / (1 + _LEAK), (targets, sources)), shape=(size, size))
    matrix = sparse.eye_array(size, format="csc") - routing
    factors = functools.cache(lambda: splu(matrix))
    iterate = _iteration(matrix, closed) if size > _FACTORED_UP_TO else lambda _: None
    return lambda inflow: factors().solve(inflow) if (flows := iterate(inflow)) is None else flows


def _iteration(matrix: Any, closed: bool) -> Callable[[Floats], Floats | None]:
    """GMRES, which gives None if it is slow to converge.

    Exact factors fill in where stations are richly linked, and that is where it converges fast.
    """
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, gmres, spilu

    damped = matrix + 1e-6 * sparse.eye_array(matrix.shape[0], format="csc")
    rough = spilu(damped, drop_tol=0.01, fill_factor=3, diag_pivot_thresh=0)
    preconditioner = LinearOperator(matrix.shape, rough.solve)
    # Adding the mean flow to each equation fixes the factor that a closed network leaves free.
    equations = LinearOperator(matrix.shape, lambda flows: matrix @ flows + closed * flows.mean())

    def iterate(inflow: Floats) -> Floats | None:
        flows: Floats = gmres(
            equations, inflow, rtol=_RESIDUAL_SOUGHT, restart=50, maxiter=3, M=preconditioner
        )[0]
        residual = np.linalg.norm(equations @ flows - inflow)
        return flows if residual <= _RESIDUAL_ACCEPTED * np.linalg.norm(inflow) else None

    return iterate
