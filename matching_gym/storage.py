"""Atomic writes and versioned JSON documents."""

import contextlib
import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .errors import FormatError

PathLike = str | os.PathLike[str]

_FULL = "free some space on that disk, or choose another, and try again"
# Windows denies access to a file that another program has open.
_DENIED = "close it in Excel or any other program, check that you may use it, and try again"
_REMEDIES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), _FULL),
    **dict.fromkeys((errno.EACCES, errno.EPERM, errno.EBUSY), _DENIED),
}


def explained(error: OSError) -> str:
    """The cause in words, and the remedy if one is known."""
    cause, remedy = error.strerror or str(error), _REMEDIES.get(error.errno or 0, "")
    return cause if remedy in cause else f"{cause}; {remedy}"


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path whose content replaces `path` whole, or not at all."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    scratch = target.with_name(f".{uuid.uuid4().hex[:8]}.partial.{target.name}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
        with contextlib.suppress(OSError):  # so that the rename survives a power cut, where it can
            folder = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        if not error.errno or Path(error.filename or scratch) != scratch:
            raise  # it is about another file
        reason = f"not written, so any earlier one is as it was: {explained(error)}"
        raise type(error)(error.errno, reason, os.fspath(path)) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def stamp(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"matching-gym/{kind}", "version": version}


def check_stamp(document: object, kind: str, version: int, source: object) -> None:
    if not isinstance(document, dict) or document.get("format") != f"matching-gym/{kind}":
        raise FormatError(f'{source} is not a saved {kind}: no "format": "matching-gym/{kind}"')
    if document.get("version") not in range(1, version + 1):
        raise FormatError(
            f"{source} has format version {document.get('version')!r}, and this release reads "
            f"up to version {version}; upgrade matching-gym"
        )


def write_json(path: PathLike, document: dict[str, Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def read_json(path: PathLike, kind: str, version: int, data: bytes | None = None) -> dict[str, Any]:
    try:
        document = json.loads(Path(path).read_bytes() if data is None else data)
    except ValueError as error:
        raise FormatError(f"{path} is not valid JSON: {error}") from None
    check_stamp(document, kind, version, path)
    return document


@contextlib.contextmanager
def naming(source: object, error_class: type[ValueError] = FormatError) -> Iterator[None]:
    """Turn what a damaged document raises into an error that names its source."""
    try:
        yield
    except KeyError as error:
        raise error_class(f"{source}: the field {error} is missing") from None
    except (TypeError, ValueError) as error:
        raise error_class(f"{source}: {error}") from None


def claim_folder(
    marker: Path,
    settings: dict[str, Any],
    kind: str,
    version: int,
    free: tuple[str, ...] = (),
    implied: dict[str, Any] | None = None,
) -> None:
    """Start a resumable run in `marker`'s folder, or check that the run there is the same one.

    Settings named in `free` may differ, and `implied` holds those that earlier runs left out.
    """
    settings, folder = json.loads(json.dumps(settings)), marker.parent
    if not marker.exists():
        folder.mkdir(parents=True, exist_ok=True)
        if any(not path.name.startswith(".") for path in folder.iterdir()):
            raise ValueError(f"{folder} already holds other files; choose a new or empty folder")
        write_json(marker, settings)
    stored = (implied or {}) | read_json(marker, kind, version)
    for name, value in settings.items():
        if name not in free and stored.get(name) != value:
            raise ValueError(
                f"{folder} holds a run with other settings "
                f"({_difference(name, stored.get(name), value)}); "
                "use the same settings or another folder"
            )


def _difference(name: str, there: object, here: object) -> str:
    """The first part of a nested setting that differs."""
    if isinstance(there, dict) and isinstance(here, dict):
        for key in here | there:
            if there.get(key) != here.get(key):
                return _difference(f"{name}.{key}", there.get(key), here.get(key))
    return f"{name} is {there!s:.200} there and {here!s:.200} here"
