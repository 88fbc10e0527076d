"""Tables from a file or from Python, as a private copy that is safe to walk and to print."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from optdeds import _limits
from optdeds._errors import ProblemError, bad_input
from optdeds._formula.syntax import brief

_LARGEST_WHOLE = 10**300


def plain_tables(tables: Mapping[Any, Any], source: str) -> dict[str, Any]:
    """A copy made of dicts and lists, within the limits on depth, size and names."""
    values = 0

    def refusal(message: str, remedy: str) -> ProblemError:
        return bad_input("", message, remedy, source)

    def name(key: object) -> str:
        text = str(key if isinstance(key, str) else copy(key, 0))
        if len(text) > _limits.NAME_CHARACTERS:
            message = f"The name {brief(text)} is over {_limits.NAME_CHARACTERS} characters long."
            raise refusal(message, "Shorten it.")
        return text

    def copy(value: Any, depth: int) -> Any:
        nonlocal values
        if isinstance(value, str | float):
            return value
        if isinstance(value, int):  # Python refuses to print a very long one.
            return value if abs(value) < _LARGEST_WHOLE else math.inf if value > 0 else -math.inf
        if isinstance(value, np.ndarray | np.generic) and not value.ndim:
            return value.item()
        if not isinstance(value, Mapping | list | tuple | np.ndarray):
            return copy(value.tolist(), depth + 1) if hasattr(value, "tolist") else value
        if depth > _limits.NESTING:
            raise too_deep(source)
        if (values := values + len(value)) > _limits.VALUES:
            raise refusal(f"There are more than {_limits.VALUES:,} values.", "Use fewer.")
        if isinstance(value, Mapping):
            return {name(key): copy(item, depth + 1) for key, item in value.items()}
        return [copy(item, depth + 1) for item in value]

    return copy(tables, 0)


def too_deep(source: str) -> ProblemError:
    message = f"Tables or lists are nested more than {_limits.NESTING} deep."
    return bad_input("", message, "Flatten them.", source)
