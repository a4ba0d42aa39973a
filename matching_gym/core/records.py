"""Records: classes whose fields lie in one flat buffer, and whose methods are compiled.

Compiled code sees a record as a single pointer. A header holds the scalars and the offsets of the
arrays. The class is part of the record's type, so a method call is settled when compiling, and only
the methods that a run uses are compiled. Python holds many records of one class as `Rows`.
"""

import functools
import hashlib
import sys
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from .cache import source_digest
from .jit import hot
from .lowering import SCALARS, RecordType, advanced, fields

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# A field is annotated with its dtype, and with its kind or the name of its length.
FixedInt = Annotated[int, "int64", "fixed"]
FixedFloat = Annotated[float, "float64", "fixed"]
Int = Annotated[int, "int64", "mutable"]
Float = Annotated[float, "float64", "mutable"]


class Record:
    """Fixed fields are set by `Rows` alone. A plain class attribute is a constant."""

    rows: FixedInt
    words: FixedInt

    @hot
    def row(self, number: int) -> Self:
        """A later record of the same `Rows`."""
        return advanced(self, number * self.words)


@functools.cache
def combine(*parts: Any) -> type:
    """The class with all these parts. An earlier one overrides a later one."""
    return type("".join(part.__name__ for part in parts), parts, {"parts": parts})


@functools.cache
def _record_type(layout: type) -> RecordType:
    # The name changes with the sources of the methods, which keeps the disk cache fresh.
    stamps = []
    for base in layout.__mro__[:-1]:
        file = getattr(sys.modules.get(base.__module__), "__file__", None)
        stamp = source_digest(Path(file).parent, "*.py") if file else uuid.uuid4().hex
        stamps.append((base.__module__, base.__qualname__, stamp))
    name = f"{layout.__name__}_{hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]}"
    RecordType.layouts[name] = layout
    return RecordType(name)


class Rows:
    """Records of one class. An entry that is given them sees the first.

    `values` holds the fixed fields, the arrays' lengths, and any field's starting value.
    """

    def __init__(self, layout: Any, count: int, values: Mapping[str, Any]) -> None:
        declared, self._spans = fields(layout), {}
        words = len(declared)
        for name, (slot, _, kind) in declared.items():
            self._spans[name] = (
                slot if kind in SCALARS else slice(words, words := words + values[kind])
            )
        self._attach(layout, np.zeros((count, words), np.int64))
        given = {**values, "rows": count, "words": words}
        for name, (slot, _, kind) in declared.items():
            if kind not in SCALARS:
                self._buffer[:, slot] = self._spans[name].start
            if kind == "fixed" or name in given:
                self[name][:] = given[name]

    def _attach(self, layout: Any, buffer: Ints) -> None:
        self.layout, self._buffer, self._views = layout, buffer, dict[str, NDArray[Any]]()
        self.address, self._numba_type_ = buffer.ctypes.data, _record_type(layout)

    def __len__(self) -> int:
        return len(self._buffer)

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A writable view of one field, with a row for each record."""
        if name not in self._views:
            dtype = fields(self.layout)[name][1]
            self._views[name] = self._buffer.view(dtype)[:, self._spans[name]]
        return self._views[name]

    def __getstate__(self) -> tuple[Any, ...]:
        return vars(self.layout).get("parts", self.layout), self._spans, self._buffer

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        parts, self._spans, buffer = state
        layout = combine(*parts) if isinstance(parts, tuple) else parts
        if list(fields(layout)) != list(self._spans):
            raise ValueError(
                "this running env, agent or experiment was pickled by another release, which laid "
                "out its state otherwise; open it there, where an experiment can be saved as JSON"
            )
        # A copy, since joblib and Dask deliver large arrays read-only.
        self._attach(layout, np.array(buffer))

    def as_base(self, base: type) -> Any:
        """The same records for an entry that needs only a base class, and so is compiled once."""
        alias = object.__new__(Rows)
        vars(alias).update(vars(self), _numba_type_=_record_type(base))
        return alias
