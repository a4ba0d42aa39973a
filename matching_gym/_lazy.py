"""Lets a package load its public names and its modules on first use."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def lazy_names(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The package's `__getattr__` and `__dir__`. Its module `_public` has the names."""

    def find(name: str) -> Any:
        if name.isidentifier() and name[0] != "_" and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        if name == "__all__" or (name[:1] != "_" and name in find("__all__")):
            return getattr(import_module(f"{package}._public"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find, lambda: [*vars(sys.modules[package]), *find("__all__")]
