"""Compiles through numba's public API alone. It has no disk cache, as numba's own is unsafe."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload, overload_method, register_jitable

from .errors import explain, refuse_print, say_once
from .lowering import MISTAKES, RecordType, fingerprint_of
from .primitives import call_bound, is_part
from .records import Rows

_OPTIONS: Any = {"error_model": "numpy"}

RecordType.method_type = None


@overload(call_bound, strict=False, jit_options=_OPTIONS)
def _call_bound(bound: Any, first: Any, second: Any) -> Any:
    return lambda bound, first, second: bound(first, second)


@functools.cache
def _register_part(function: Any) -> None:
    refuse_print(function)
    register_jitable(forceinline=function.inlined, **_OPTIONS)(function)


@functools.cache
def _register_methods(record: RecordType) -> None:
    for name in dir(record.layout):
        method: Any = getattr(record.layout, name, None)
        if is_part(method):
            options: Any = {
                "strict": False,
                "jit_options": _OPTIONS | {"forceinline": method.inlined},
            }
            overload_method(type(record), name, **options)(_giving(method))


def _giving(method: Any) -> Any:
    """What numba asks for the method's implementation. It must show the same arguments."""
    return functools.wraps(method)(lambda *_: method)


def build(function: Callable[..., Any], nogil: bool = False) -> Any:
    dispatcher = numba.njit(nogil=nogil, **_OPTIONS)(function)

    @functools.cache
    def prepare(records: tuple[Any, ...]) -> list[Callable[..., Any]]:
        say_once("compiling", "compiling...")
        found = fingerprint_of(function, records)
        for part in found.parts:
            _register_part(part)
        for record in records:
            _register_methods(record)
        return list(found.functions)

    def explained(act: Callable[[list[Any]], Any], given: Any) -> Any:
        arguments = list(map(_argument, given))
        records = tuple(value._numba_type_ for value in arguments if isinstance(value, Rows))
        functions = prepare(records)
        for bound in (value for value in given if hasattr(value, "entry")):
            bound.entry.built().prepare(records)  # the fast pipeline may have bound it
        try:
            return act(arguments)
        except MISTAKES as error:
            raise explain(error, functions) from None

    def run(*given: Any) -> Any:
        return explained(lambda arguments: dispatcher(*arguments), given)

    def address_for(given: Any) -> int:
        """It is passed as itself and needs none. But its mistakes are clearest when it is alone."""
        explained(lambda arguments: dispatcher.compile(tuple(map(numba.typeof, arguments))), given)
        return 0

    vars(run).update(dispatcher=dispatcher, prepare=prepare, address_for=address_for)
    return run


def _argument(value: Any) -> Any:
    return (
        value.entry.built().dispatcher
        if hasattr(value, "entry")
        else getattr(value, "whole", value)
    )
