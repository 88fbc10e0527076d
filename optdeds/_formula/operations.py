"""The scalar operations, and their values."""

import enum
import operator
from collections.abc import Callable
from typing import Any

import numpy as np


class Op(enum.IntEnum):
    CONSTANT = enum.auto()
    INPUT = enum.auto()
    PICK = enum.auto()
    SELECT = enum.auto()
    ADD = enum.auto()
    SUBTRACT = enum.auto()
    MULTIPLY = enum.auto()
    DIVIDE = enum.auto()
    POWER = enum.auto()
    MIN = enum.auto()
    MAX = enum.auto()
    LESS = enum.auto()
    AT_MOST = enum.auto()
    EQUAL = enum.auto()
    LOG = enum.auto()
    EXP = enum.auto()
    SQRT = enum.auto()
    GAMMA = enum.auto()
    DIGAMMA = enum.auto()


def _comparison(compare: np.ufunc) -> Callable[..., Any]:
    # An undefined operand must not pass silently for "false".
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _special(name: str) -> Callable[..., Any]:
    def apply(a: Any) -> Any:
        import scipy.special  # Slow to import, and few problems need it.

        return getattr(scipy.special, name)(a)

    return apply


ARITHMETIC: dict[Op, Callable[..., Any]] = {
    Op.SELECT: lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.POWER: np.power,
    Op.MIN: np.minimum,
    Op.MAX: np.maximum,
    Op.LESS: _comparison(np.less),
    Op.AT_MOST: _comparison(np.less_equal),
    Op.EQUAL: _comparison(np.equal),
    Op.LOG: np.log,
    Op.EXP: np.exp,
    Op.SQRT: np.sqrt,
    Op.GAMMA: _special("gamma"),
    Op.DIGAMMA: _special("digamma"),
}
PLAIN_ARITHMETIC: dict[Op, Callable[..., float]] = {
    Op.ADD: operator.add,
    Op.SUBTRACT: operator.sub,
    Op.MULTIPLY: operator.mul,
}
"""Operations that never raise on Python's floats, which are much quicker than NumPy's."""
