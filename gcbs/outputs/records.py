"""Typed values as JSON and back: dataclasses of numbers, text, arrays, tuples and one another."""

import types
import typing
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from gcbs.physics.point import Point

_hints = cache(typing.get_type_hints)


def dump(value: Any) -> Any:
    if isinstance(value, Point):
        return value.record
    if is_dataclass(value):
        return {field.name: dump(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return dump(value.tolist())
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    if isinstance(value, dict):
        return {key: dump(item) for key, item in value.items()}
    return [dump(item) for item in value] if isinstance(value, list | tuple) else value


def load(kind: Any, record: Any) -> Any:
    """The value of that type. A field that the record lacks keeps its default."""
    origin, members = typing.get_origin(kind) or kind, typing.get_args(kind)
    if record is None:
        return None
    if origin in (types.UnionType, typing.Union):  # X | None
        return load(members[0], record)
    if isinstance(origin, type) and is_dataclass(origin):
        known = (field.name for field in fields(origin) if field.name in record)
        return origin(**{name: load(_hints(origin)[name], record[name]) for name in known})
    if origin is np.ndarray:
        return np.array(_numbers(record))
    if origin is complex:
        return _numbers(record)
    if origin is tuple and members[-1] is not ...:
        return tuple(map(load, members, record))
    if origin in (tuple, list):
        return origin(load(members[0], item) for item in record)
    if origin is dict:
        return {key: load(members[1], item) for key, item in record.items()}
    return record


def _numbers(record: Any) -> Any:
    if isinstance(record, list):
        return [_numbers(item) for item in record]
    return complex(**record) if isinstance(record, dict) else record
