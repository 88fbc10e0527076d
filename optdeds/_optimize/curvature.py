"""Curvature from differences of gradients on common random numbers, and what it is sure of."""

from dataclasses import dataclass

import numpy as np

from optdeds._numerics.quadratic import DENSE_UP_TO
from optdeds._numerics.statistics import standard_error
from optdeds._types import Bools, Floats

_DIAGONAL_PAIRS = 16
_RANK_TOLERANCE = 0.05


def pair_count(variables: int) -> int:
    return 1 << (variables - 1).bit_length() if variables <= DENSE_UP_TO else _DIAGONAL_PAIRS


def probe_signs(count: int, rng: np.random.Generator) -> Floats:
    """(pairs, count): ±1 for each coordinate of each pair of probes.

    Every probe moves every coordinate, which gives `count` times the signal of moving one at a
    time. The columns are those of a Hadamard matrix, so no two coordinates are confounded.
    """
    pairs = pair_count(count)
    if count > DENSE_UP_TO:
        return rng.choice([-1.0, 1.0], (pairs, count))
    parities = np.bitwise_count(np.arange(pairs)[:, None] & rng.permutation(pairs)[:count])
    return (-1.0) ** parities * rng.choice([-1.0, 1.0], count)


def fit_curvature(moves: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """The matrix that takes `moves`, (pairs, n), to `changes`, (pairs, paths, n), and the
    standard errors of its entries. With many variables, only its diagonal."""
    lengths = np.sqrt((moves**2).mean(axis=0))
    lengths[lengths == 0] = np.inf
    if moves.shape[1] > DENSE_UP_TO:
        diagonals = changes.mean(axis=1) * moves / lengths**2
        return diagonals.mean(axis=0), standard_error(diagonals)
    inverse = np.linalg.pinv(moves / lengths, _RANK_TOLERANCE) / lengths[:, None]
    fitted = inverse @ changes.mean(axis=1)
    noise = (standard_error(changes.transpose(1, 0, 2)) ** 2).mean(axis=0)
    variance = np.outer((inverse**2).sum(axis=1), noise)
    # Each entry is measured twice, in the gradients of its two variables. Where one of those is
    # much the steadier, as for a rate that is seldom used, it is believed the more.
    total = variance + variance.T
    weight = np.divide(variance.T, total, out=np.full_like(total, 0.5), where=total > 0)
    weight = np.where(np.isinf(lengths) | np.isinf(lengths)[:, None], 0.5, weight)
    variance = weight * variance * (1 + np.eye(len(noise)))
    return weight * fitted + (weight * fitted).T, np.sqrt(variance)


@dataclass(frozen=True)
class Spectrum:
    """A curvature by its principal directions."""

    axes: Floats | None
    """(variables, directions); None for the coordinates themselves."""
    values: Floats
    errors: Floats
    free: Bools
    """The directions in which nothing holds the design."""

    def metric(self, values: Floats) -> Floats:
        """The matrix, or diagonal, with these values along the same directions."""
        return values if self.axes is None else (self.axes * values) @ self.axes.T

    def along(self, vectors: Floats) -> Floats:
        return vectors if self.axes is None else vectors @ self.axes

    def direction(self, place: int) -> Floats:
        if self.axes is not None:
            return self.axes[:, place]
        return (np.arange(len(self.values)) == place).astype(float)


def guessed_spectrum(values: Floats) -> Spectrum:
    """A diagonal that will do for a step, and of which nothing is sure."""
    return Spectrum(None, values, values, np.zeros(len(values), dtype=bool))


def decompose(mean: Floats, error: Floats, bias: float, pinned: Bools, normals: Floats) -> Spectrum:
    """The principal directions along the constraints that hold, and apart from those, across.

    Only the curvature along them is convex at an optimum, so the two must not be mixed. `bias`
    is the probes' own, as a share of the diagonal, and counts as error.
    """
    if mean.ndim == 1:
        # Among so many, some entries come out near 0 by chance, and would rule the bound. Their
        # error is mostly the other entries of their row, which a flat coordinate does not have.
        values = np.maximum(np.abs(mean), error)
        return Spectrum(None, values, np.minimum(error, values / 3), ~pinned)
    mean = _denoised(mean, error)
    along, across = _split_space(pinned, normals)
    parts = [(basis, *np.linalg.eigh(basis.T @ mean @ basis)) for basis in (along, across)]
    axes = np.hstack([basis @ vectors for basis, _, vectors in parts])
    values = np.concatenate([values for _, values, _ in parts])
    noise = np.sqrt(((axes**2).T @ (error**2 * (2 - np.eye(len(mean)))) * (axes**2).T).sum(axis=1))
    errors = noise + bias * (np.abs(np.diag(mean)) @ axes**2)
    return Spectrum(axes, values, errors, np.arange(len(values)) < along.shape[1])


def _denoised(mean: Floats, error: Floats) -> Floats:
    """Without the entries that are mostly noise, which would only turn the axes at random."""
    count = len(mean)
    with np.errstate(all="ignore"):
        trust = np.nan_to_num(np.clip(1 - np.log(3 * count) * (error / mean) ** 2, 0, 1))
    np.fill_diagonal(trust, 1)
    # Entries too weak to trust one by one can add up to a valley. That shows as an eigenvalue of
    # the rest beyond 2 sqrt(n), where those of pure noise end, and it is put back.
    sizes = np.sqrt((error**2).mean(axis=0) / np.sqrt((error**2).mean() or 1))
    units = np.outer(sizes, sizes)
    values, axes = np.linalg.eigh(mean * (1 - trust) / np.where(units > 0, units, np.inf))
    spikes = np.sign(values) * np.sqrt(np.maximum(values**2 - 4 * count, 0))
    return mean * trust + (axes * spikes) @ axes.T * units


def _split_space(pinned: Bools, normals: Floats) -> tuple[Floats, Floats]:
    """Orthonormal bases of the moves that the constraints allow, and of the rest."""
    eye = np.eye(len(pinned))
    loose, rows = eye[:, ~pinned], normals[:, ~pinned]
    lengths = np.linalg.norm(rows, axis=1)
    if not lengths.any():
        return loose, eye[:, pinned]
    _, singular, turn = np.linalg.svd(rows[lengths > 0] / lengths[lengths > 0, None])
    rank = int((singular > 1e-8).sum())
    return loose @ turn[rank:].T, np.hstack([eye[:, pinned], loose @ turn[:rank].T])
