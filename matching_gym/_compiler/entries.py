"""Entries are the functions that Python calls. Each is built on first use, in one of three ways."""

import functools
import importlib
import os
from collections.abc import Callable
from types import ModuleType
from typing import Any, cast

from . import plain
from .errors import CompileError, PipelineFailure, say_once
from .primitives import Function

# The first and the last numba on which the tests have passed with the fast pipeline.
TESTED_NUMBA = (0, 61), (0, 68)

_way: ModuleType | None = None


def _use_public_api(reason: object) -> ModuleType:
    global _way
    tested = " to ".join(".".join(map(str, version)) for version in TESTED_NUMBA)
    try:
        _way = importlib.import_module(".public", __package__)
    except Exception as error:  # even this way names some things that numba may move
        raise ImportError(
            f"{reason}, and compiling through numba's public API fails too ({error}). Run: pip "
            f'install "numba<{TESTED_NUMBA[1][0]}.{TESTED_NUMBA[1][1] + 1}". Or set '
            "NUMBA_DISABLE_JIT=1, which gives the same results far more slowly"
        ) from error
    say_once(
        "public",
        f"{reason}, so it compiles through numba's public API. The results are the same, but each "
        f"run compiles again; numba {tested} can use the fast pipeline and its cache",
    )
    return _way


def _choose_way() -> ModuleType:
    import numba

    if getattr(numba.config, "DISABLE_JIT", False):
        return plain
    if os.environ.get("MATCHING_GYM_PUBLIC_NUMBA", "0") != "0":
        return _use_public_api("MATCHING_GYM_PUBLIC_NUMBA is set")
    version = tuple(map(int, numba.__version__.split(".")[:2]))
    if not TESTED_NUMBA[0] <= version <= TESTED_NUMBA[1]:
        return _use_public_api(f"this release was not tested on numba {numba.__version__}")
    try:
        return importlib.import_module(".fast", __package__)
    except Exception as error:
        return _use_public_api(PipelineFailure(error))


class Entry:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.function, self._options = function, options
        self._built_by: object = self  # no way yet

    def built(self) -> Any:
        global _way
        way = _way = _way or _choose_way()
        if self._built_by is not way:
            self._run, self._built_by = way.build(self.function, **self._options), way
        return self._run

    def __call__(self, *arguments: Any) -> Any:
        try:
            # The usual case skips a call, which would cost a tenth of an env's step.
            return (self._run if self._built_by is _way else self.built())(*arguments)
        except (PipelineFailure, CompileError) as error:
            _recover_from(error)
        return self(*arguments)


def _recover_from(error: Exception) -> None:
    if isinstance(error, CompileError):
        raise error.with_traceback(None) from None  # numba's own frames would bury it
    _use_public_api(error)


def entry(function: Function) -> Function:
    """It keeps the GIL, so no thread sees half a step. It cannot allocate."""
    return cast(Function, Entry(function))


def threaded_entry(function: Function) -> Function:
    """Like `entry`, but it releases the GIL, so its states must be its caller's alone."""
    return cast(Function, Entry(function, nogil=True))


def plainly(function: Function) -> Function:
    """An entry as plain Python, whichever way the others run."""
    return cast(Function, plain.build(cast(Entry, function).function))


class Bound(int):
    """An entry as an argument. The fast pipeline calls its address, which is this number."""

    entry: Entry


def bind(function: Any, *arguments: Any) -> int:
    """For `call_bound`, whose caller is then compiled once for all callees."""
    try:
        run = function.built()
        bound = Bound(run.address_for(arguments) if hasattr(run, "address_for") else 0)
    except (PipelineFailure, CompileError) as error:
        _recover_from(error)
        return bind(function, *arguments)
    bound.entry = function
    return bound
