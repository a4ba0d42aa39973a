"""Keeps compiled code on disk, outside the package.

numba's own cache writes beside the sources, where it outlives an uninstall. It also misses changes
in other files, and two processes that fill it at once can mix up its entries.
"""

import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from ..storage import replacing
from .errors import say_once
from .fingerprints import Fingerprint

_CHECKSUM_BYTES = 32


def cache_folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or getattr(numba.config, "CACHE_DIR", "")
    return Path(chosen, "matching-gym") if chosen else platformdirs.user_cache_path("matching-gym")


@functools.cache
def _compiler_digest() -> bytes:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).digest()


class DiskCache(NullCache):
    """A file for each signature, named by all that its code depends on."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._sources = _compiler_digest(), Fingerprint(function).digest

    def _path(self, signature: Any, codegen: Any) -> Path:
        host = sys.version, numba.__version__, codegen.magic_tuple()
        key = hashlib.sha256(repr((self._sources, host, str(signature))).encode()).hexdigest()
        return cache_folder() / f"{self._name}-{key[:24]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            stored = self._path(sig, target_context.codegen()).read_bytes()
        except (OSError, RuntimeError):  # the second is for a user without a home
            stored = b""
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() == checksum:
            return CompileResult._rebuild(target_context, *pickle.loads(payload))
        say_once("compiling", "compiling a part that is new here; it is kept for later runs...")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        payload = serialize.dumps(cres._reduce())
        try:
            path = self._path(sig, cres.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
        except (OSError, RuntimeError) as error:
            say_once(
                "uncached",
                f"cannot write the cache ({error}), so each run will compile again; "
                "set NUMBA_CACHE_DIR to a writable folder",
            )
