"""The traffic equations: flow = inflow + flow @ routing."""

import numpy as np

from optdeds._types import Floats, Ints

_DENSE_UP_TO = 300
# A leak this small makes the equations regular whatever the routing, closed or reducible.
_LEAK = 1e-12


def solve_traffic(
    sources: Ints, targets: Ints, chances: Floats, inflow: Floats, *, closed: bool
) -> Floats:
    """The flow through each station. In a closed network the flows add up to 1."""
    count = len(inflow)
    if closed:
        inflow = np.ones(count)
    if count <= _DENSE_UP_TO:
        matrix = np.eye(count) * (1 + _LEAK)
        np.subtract.at(matrix, (targets, sources), chances)
        flows = np.linalg.solve(matrix, inflow)
    else:
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        routing = sparse.csc_array((chances, (targets, sources)), shape=(count, count))
        flows = spsolve(sparse.eye_array(count, format="csc") * (1 + _LEAK) - routing, inflow)
    return np.maximum(flows / flows.sum() if closed else flows * (1 + _LEAK), 0)
