"""The numba decorators, with a disk cache that notices changes in other files."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,  # compiled code never allocates, so it needs no reference counts
    "no_cfunc_wrapper": True,
    "forceinline": False,  # or a function would inherit this from its first caller
}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_HOT_OPTIONS: dict[str, Any] = _INNER_OPTIONS | {"forceinline": True}


@functools.cache
def _digest(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


@functools.cache
def _announce() -> None:
    print("matching-gym: compiling, which only the first run has to do...", file=sys.stderr)


class _FolderCache(FunctionCache):
    """Stale when any file in the core or in the function's own folder changes."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folders = Path(__file__).parent, Path(function.__code__.co_filename).parent
        self._cache_file._source_stamp = tuple(map(_digest, folders))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        overload = super().load_overload(sig, target_context)
        if overload is None:
            _announce()
        return overload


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


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It is cached and releases the GIL."""
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _FolderCache(function)
    dispatcher.compile = _scalar_loops()(dispatcher.compile)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return cast(Function, numba.njit(**_INNER_OPTIONS)(function))


def hot(function: Function) -> Function:
    """Like `inner`, but always inlined into its callers."""
    return cast(Function, numba.njit(**_HOT_OPTIONS)(function))
