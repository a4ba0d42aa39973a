"""The numba decorators."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from .cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,  # compiled code never allocates, so it needs no reference counts
    "no_cfunc_wrapper": True,
    "forceinline": False,  # or a function would inherit this from its first caller
}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_HOT_OPTIONS: dict[str, Any] = _INNER_OPTIONS | {"forceinline": True}


class CompilerDisabled(RuntimeError):
    """The core cannot run as plain Python, since its states are raw pointers."""


def _refuse(*_: Any) -> None:
    raise CompilerDisabled("matching-gym cannot run with NUMBA_DISABLE_JIT set; unset it")


@contextlib.contextmanager
def _scalar_loops() -> Iterator[None]:
    """Rows are short and were just written, so vector loads of them only stall."""
    config: Any = numba.config
    with global_compiler_lock:
        before, config.LOOP_VECTORIZE = config.LOOP_VECTORIZE, False
        try:
            yield
        finally:
            config.LOOP_VECTORIZE = before


def cached(function: Function, **options: Any) -> Function:
    """`numba.njit` with our disk cache."""
    dispatcher: Any = numba.njit(**options)(function)
    if dispatcher is function:
        return cast(Function, _refuse)
    dispatcher._cache = DiskCache(function)
    return cast(Function, dispatcher)


def entry(function: Function, nogil: bool = False) -> Function:
    """Compile a function that Python calls. It keeps the GIL, so no thread sees half a step."""
    dispatcher: Any = cached(function, nogil=nogil, **_OPTIONS)
    if dispatcher is not _refuse:
        dispatcher.compile = _scalar_loops()(dispatcher.compile)
    return cast(Function, dispatcher)


def threaded_entry(function: Function) -> Function:
    """Like `entry`, but it releases the GIL, so its states must be its caller's alone."""
    return entry(function, nogil=True)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return cast(Function, numba.njit(**_INNER_OPTIONS)(function))


def hot(function: Function) -> Function:
    """Like `inner`, but always inlined into its callers."""
    return cast(Function, numba.njit(**_HOT_OPTIONS)(function))
