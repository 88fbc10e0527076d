"""A constant for kernels."""

from typing import cast

import numpy as np

ZERO = cast(int, np.int64(0))
"""0, for a number that is passed on: numba would compile the callee anew for the literal."""
