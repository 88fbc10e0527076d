"""The sparse systems of a generator."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from optdeds.plugin import Array, Floats, Ints, Stopped

_ALWAYS_FACTORED = 2_000
_LAST_RESORT = 20_000
_THICKNESS = 5
_ROUNDS = 6
_RESIDUAL = 1e-13


def links(rates: Floats, targets: Ints) -> Any:
    """The rates between different states, as a sparse matrix. Target -1 leads nowhere."""
    count = len(rates)
    sources = np.broadcast_to(np.arange(count)[:, None], rates.shape)
    real = (rates > 0) & (targets >= 0) & (targets != sources)
    return sparse.csr_array((rates[real], (sources[real], targets[real])), shape=(count, count))


def outflows(rates: Floats, targets: Ints) -> Floats:
    return np.where(targets != np.arange(len(rates))[:, None], rates, 0).sum(axis=1)


def reachable(matrix: Any, origins: Array) -> Array:
    """Which states can be reached from any of `origins`, a mask."""
    indices = np.flatnonzero(origins)
    if not len(indices):
        return origins
    return np.isfinite(csgraph.dijkstra(matrix, indices=indices, unweighted=True, min_only=True))


def is_flat(states: Ints) -> bool:
    """Whether the states are few or lie near a plane, so that a factorization stays sparse."""
    if len(states) <= _ALWAYS_FACTORED:
        return True
    spreads = np.linalg.svd(states - states.mean(axis=0), compute_uv=False) / len(states) ** 0.5
    return bool(np.prod(np.hypot(1, 3.5 * spreads[2:])) <= _THICKNESS)


class Solver:
    """Solves with a nonsingular matrix of the form diag(outflow) - rates, or its transpose."""

    def __init__(self, matrix: Any, *, direct: bool) -> None:
        self._matrix, self._direct = sparse.csc_array(matrix), direct
        # Diagonal dominance makes pivoting needless, and without it the ordering holds.
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        if direct:
            self._factors = splu(self._matrix, permc_spec="MMD_AT_PLUS_A", **options)
        else:
            parts = sparse.tril(self._matrix, format="csc"), sparse.triu(self._matrix, format="csc")
            self._sweeps = [splu(part, permc_spec="NATURAL", **options) for part in parts]

    def solve(self, right: Array, *, transposed: bool = False) -> Array:
        """`right` is (states,) or (states, columns)."""
        trans, right = "T" if transposed else "N", right.astype(self._matrix.dtype)
        if self._direct:
            return self._factors.solve(right, trans)
        if right.ndim > 1:
            columns = [self.solve(column, transposed=transposed) for column in right.T]
            return np.reshape(columns, right.T.shape).T
        matrix = self._matrix.T if transposed else self._matrix
        first, second = self._sweeps[::-1] if transposed else self._sweeps
        diagonal = matrix.diagonal()

        def sweep(vector: Array) -> Array:
            """Gauss and Seidel's, forward and back."""
            return second.solve(diagonal * first.solve(vector, trans), trans)

        guess = LinearOperator(matrix.shape, sweep, dtype=matrix.dtype)
        found, size = guess @ right, abs(matrix)
        for _ in range(_ROUNDS):
            residual = right - matrix @ found
            left = np.abs(residual).sum()
            if left <= _RESIDUAL * (size @ np.abs(found)).sum():
                return found
            found += left * bicgstab(matrix, residual / left, M=guess, rtol=1e-6, maxiter=300)[0]
        if len(right) <= _LAST_RESORT:
            return Solver(self._matrix, direct=True).solve(right, transposed=transposed)
        raise Stopped(
            "budget",
            f"The equations for {len(right):,} states did not converge. Choose another estimator.",
        )
