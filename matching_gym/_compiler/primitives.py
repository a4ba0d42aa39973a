"""The marks on compiled source, and a few operations that the compiler does better than Python."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")


def hot(function: Function) -> Function:
    """Mark a function or a method as a *part*: one that compiled code may call. It is inlined."""
    vars(function)["inlined"] = True
    return function


def inner(function: Function) -> Function:
    """Like `hot`, but compiled once for all its callers, as suits a long or rare path."""
    vars(function)["inlined"] = False
    return function


def is_part(value: Any) -> bool:
    return callable(value) and "inlined" in getattr(value, "__dict__", ())


def pick(condition: Any, chosen: Value, otherwise: Value) -> Value:
    """Compiled, this has no branch for the processor to mispredict."""
    return chosen if condition else otherwise


def prefetch(memory: Any, word: int) -> None:
    """Start loading a word of a record, or of a contiguous array. Any position is safe."""


def later_record(record: Any, words: int) -> Any:
    return record._rows.plain(record._number + words // record.words)


def call_bound(bound: Any, first: Any, second: Any) -> int:
    """Call what `bind` gave, with two records."""
    return bound(first, second)
