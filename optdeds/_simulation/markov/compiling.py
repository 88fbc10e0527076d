"""Decorators for kernels that allocate nothing, and so need count no references.

A step of a Markov model hands a dozen arrays to small helpers. Counting the references to them
would cost more than the step does.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from optdeds._simulation.jit import _compile

_F = TypeVar("_F", bound=Callable[..., Any])

ZERO = cast(int, np.int64(0))
"""0, for a number that is passed on: numba would compile the callee anew for the literal."""


def lean_kernel(function: _F) -> _F:
    """As `kernel`, for a function that creates no array and returns none."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def lean_inline(function: _F) -> _F:
    """As `inline`, for a function that creates no array and returns none."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True, forceinline=True)
