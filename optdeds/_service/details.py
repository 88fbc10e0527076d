"""A result with the fields that its JSON leaves out, kept so that a report can be drawn later.

Drawing takes longer than a small job does, and most reports are never asked for. The stored text
names no class: the types come from the result's own annotations.
"""

import dataclasses
import functools
import json
import types
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

_hints = functools.cache(get_type_hints)


def freeze(result: object) -> str:
    return json.dumps(result, default=_plain)


def thaw(kind: type, text: str) -> Any:
    return _build(kind, json.loads(text))


def _plain(value: Any) -> object:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value.tolist() if hasattr(value, "tolist") else dict(value)


def _build(kind: Any, data: Any) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if data is None:
        return None
    if origin in (types.UnionType, Union):
        return _build(parts[0], data)
    if origin is np.ndarray:
        return np.array(data)
    if origin in (list, tuple):
        kinds = parts[:1] * len(data) if origin is list or parts[-1] is ... else parts
        return origin(map(_build, kinds, data))
    if origin is dict:
        return {key: _build(parts[1], item) for key, item in data.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = _hints(kind)
        return kind(**{name: _build(hints[name], data[name]) for name in hints.keys() & data})
    return data
