"""Small-sample statistics, without the import time of scipy.stats."""

import functools
from statistics import NormalDist

import numpy as np

from optdeds._types import Floats


def average(replicates: Floats) -> Floats:
    """Over the first axis. On small arrays `mean` takes twice as long, in its Python wrapper."""
    total: Floats = np.add.reduce(replicates)
    return total / len(replicates)


def standard_error(replicates: Floats) -> Floats:
    """Of the mean over the first axis."""
    # Measuring from the first replicate makes the error of identical ones exactly 0.
    count, shifted = len(replicates), replicates - replicates[0]
    shifted -= average(shifted)
    return np.sqrt(average(shifted * shifted) / (count - 1))


@functools.cache
def student_quantile(probability: float, freedom: int) -> float:
    """By Fisher's expansion, which is within 1% for five or more degrees of freedom."""
    z = NormalDist().inv_cdf(probability)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return z + sum(term / freedom ** (power + 1) for power, term in enumerate(terms))


def leave_one_out(replicates: Floats) -> Floats:
    """The mean of all replicates, then the mean without each in turn."""
    mean = average(replicates)
    return np.concatenate([mean[None], mean + (mean - replicates) / (len(replicates) - 1)])


def pseudo_values(statistics: Floats) -> Floats:
    """Jackknife a statistic of `leave_one_out`'s means into replicates.

    Their mean is the statistic of the whole sample, and their spread gives its standard error.
    """
    whole, others = statistics[0], statistics[1:] - statistics[1]
    return whole + (len(others) - 1) * (average(others) - others)
