"""Runs the source as plain Python, with bounds checked, for debuggers and coverage."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .records import SCALARS, Rows, fields


class _Array:
    """Refuses what a pointer would get wrong: any position outside it, negative ones included.

    Floats come out as NumPy's, which divide by zero as compiled code does.
    """

    def __init__(self, name: str, values: Any) -> None:
        self._name, self._is_whole = name, values.dtype == np.int64
        self._values, self._size = memoryview(values) if self._is_whole else values, len(values)

    def _outside(self, position: int) -> IndexError:
        return IndexError(f"{self._name}[{position}] is out of bounds: its length is {self._size}")

    def __getitem__(self, position: int) -> Any:
        if not 0 <= position < self._size:
            raise self._outside(position)
        return self._values[position]

    def __setitem__(self, position: int, value: Any) -> None:
        if not 0 <= position < self._size:
            raise self._outside(position)
        if self._is_whole:
            value = int(value) if isinstance(value, np.bool_) else operator.index(value)
        self._values[position] = value

    def __repr__(self) -> str:
        return repr(np.asarray(self._values))


def _scalar(name: str, kind: str) -> property:
    def write(record: Any, value: Any) -> None:
        record._scalars[name][record._number] = value

    return property(
        lambda record: record._scalars[name][record._number], write if kind == "mutable" else None
    )


@functools.cache
def _plain_class(layout: type) -> type:
    declared = fields(layout).items()
    members = {name: _scalar(name, kind) for name, (*_, kind) in declared if kind in SCALARS}
    return type(layout.__name__, (layout,), members)


def plain_record(rows: Rows, number: int) -> Any:
    if not 0 <= number < len(rows):
        raise IndexError(f"record {number} is out of bounds: there are {len(rows)}")
    record: Any = object.__new__(_plain_class(rows.layout))
    record._rows, record._number, record._scalars = rows, number, {}
    for name, (*_, kind) in fields(rows.layout).items():
        if kind in SCALARS:
            record._scalars[name] = _Array(name, rows[name])
        else:
            setattr(record, name, _Array(name, rows[name][number]))
    return record


def _argument(value: Any) -> Any:
    if isinstance(value, Rows):
        return getattr(value, "whole", value).plain(0)
    return value.entry.function if hasattr(value, "entry") else value


def build(function: Callable[..., Any], **_: Any) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return _as_python(function(*map(_argument, arguments)))

    return run


def _as_python(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_as_python, result))
    return result.item() if isinstance(result, np.generic) else result
