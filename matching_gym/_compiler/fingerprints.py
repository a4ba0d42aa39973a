"""Finds all that compiled code depends on, and digests it, so that no stale code ever runs."""

import enum
import hashlib
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .primitives import is_part
from .records import fields

_OWN_PACKAGES = ("matching_gym", "matching_agents", "typing")


def is_ours(value: Any) -> bool:
    """Our own source does not change while a process runs, and an author's may."""
    return str(value.__module__).partition(".")[0] in _OWN_PACKAGES


class Fingerprint:
    """Of functions and record classes: their code, their constants, and all that they call."""

    def __init__(self, *roots: Any) -> None:
        self.functions: dict[Callable[..., Any], int] = {}
        text = repr([self._class(r) if isinstance(r, type) else self._function(r) for r in roots])
        self.digest = hashlib.sha256(text.encode()).hexdigest()[:24]

    @property
    def parts(self) -> list[Callable[..., Any]]:
        return list(filter(is_part, self.functions))

    def _class(self, layout: type) -> Any:
        names = (name for name in dir(layout) if not name.startswith("__"))
        return fields(layout), [(name, self._value(getattr(layout, name), True)) for name in names]

    def _function(self, function: Any) -> Any:
        if function in self.functions:
            return self.functions[function]
        self.functions[function] = len(self.functions)
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        own = self._code(function.__code__, function.__globals__, closure)
        return own, self._value(function.__defaults__), vars(function).get("inlined")

    def _code(self, code: types.CodeType, scope: dict[str, Any], closure: Iterable[Any]) -> Any:
        constants = [
            self._code(value, scope, ()) if isinstance(value, types.CodeType) else repr(value)
            for value in code.co_consts
        ]
        used = [*closure, *(scope[name] for name in code.co_names if name in scope)]
        for module in used:  # this also visits what it appends
            if isinstance(module, types.ModuleType) and module.__name__ not in ("math", "numpy"):
                members = (vars(module)[name] for name in code.co_names if name in vars(module))
                used += [member for member in members if not any(member is u for u in used)]
        return code.co_code, code.co_names, constants, list(map(self._value, used))

    def _value(self, value: Any, is_member: bool = False) -> Any:
        # An author's unmarked function is walked too, so that an error can point to it.
        is_authors = isinstance(value, types.FunctionType) and not is_ours(value) and is_member
        if is_part(value) or hasattr(value, "py_func") or is_authors:
            return self._function(getattr(value, "py_func", value))
        if isinstance(value, np.ndarray):
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, tuple):
            return list(map(self._value, value))
        if isinstance(value, enum.EnumType):
            return repr(value.__members__)
        # Any other callable is numba's own or is refused, so its name is enough.
        is_named = callable(value) or isinstance(value, types.ModuleType)
        return getattr(value, "__name__", "") if is_named else repr(value)
