"""Keeps two writers of one file from losing each other's samples."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from matching_gym import storage


class ChangedFile(ValueError):
    """Someone else saved since this copy was loaded."""


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Locks the folder itself where that works, which leaves no file behind."""
    with contextlib.ExitStack() as stack:
        try:
            import fcntl

            folder = os.open(path.parent, os.O_RDONLY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX)
        except (ImportError, OSError):
            if path.parent.is_dir():
                stack.enter_context(FileLock(path.with_name(f".{path.name}.lock")))
        yield


class Guard:
    """Remembers each file as it was last loaded or saved."""

    def __init__(self) -> None:
        self._contents: dict[Path, bytes] = {}

    def read(self, path: storage.PathLike) -> bytes:
        data = self._contents[Path(path).resolve()] = Path(path).read_bytes()
        return data

    def write(self, path: storage.PathLike, document: dict[str, Any]) -> None:
        target = Path(path).resolve()
        with _locked(target):
            if target in self._contents and target.exists():
                if target.read_bytes() != self._contents[target]:
                    raise ChangedFile(
                        f"{path} has changed since it was loaded, and saving would lose that; "
                        "load it again and tell your results there, or save under another name"
                    )
            storage.write_json(path, document)
            self.read(path)
