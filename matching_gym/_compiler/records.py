"""Records: classes whose fields lie in one flat buffer, and whose methods can be compiled.

Compiled code sees a record as a single pointer. A header holds the scalars and the offsets of the
arrays. The class is part of the record's type, so a method call is settled when compiling, and only
the methods that a run uses are compiled. Python holds many records of one class as `Rows`.
"""

import functools
import inspect
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from .primitives import hot, later_record

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# A field is annotated with its dtype, and with its kind or the name of its length.
SCALARS = ("fixed", "mutable")
FixedInt = Annotated[int, "int64", "fixed"]
FixedFloat = Annotated[float, "float64", "fixed"]
Int = Annotated[int, "int64", "mutable"]
Float = Annotated[float, "float64", "mutable"]


class Record:
    """Fixed fields are set by `Rows` alone. A plain class attribute is a constant."""

    rows: FixedInt
    words: FixedInt

    @classmethod
    def added_fields(cls, older: Mapping[str, NDArray[Any]]) -> Mapping[str, float]:
        """Values for the fields that the last release's pickles lack, given their others."""
        return {}

    @hot
    def row(self, number: int) -> Self:
        """A later record of the same `Rows`."""
        return later_record(self, number * self.words)


@functools.cache
def fields(layout: type) -> dict[str, tuple[Any, ...]]:
    """Each field's slot in the header, dtype and kind. A base class's slots come first."""
    declared = {
        name: annotation.__metadata__
        for base in reversed(layout.__mro__)
        for name, annotation in inspect.get_annotations(base, eval_str=True).items()
        if hasattr(annotation, "__metadata__")
    }
    return {name: (slot, *about) for slot, (name, about) in enumerate(declared.items())}


@functools.cache
def combine(*parts: Any) -> type:
    """The class with all these parts. An earlier one overrides a later one."""
    return type("".join(part.__name__ for part in parts), parts, {"parts": parts})


class Rows:
    """Records of one class. An entry that is given them sees the first.

    `values` holds the fixed fields, the arrays' lengths, and any field's starting value, which is
    otherwise the class's own or 0.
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
        for name, (slot, dtype, kind) in declared.items():
            if kind not in SCALARS:
                self._buffer[:, slot] = self._spans[name].start
            if (value := given.get(name, getattr(layout, name, None))) is not None:
                if dtype == "int64" and np.asarray(value).dtype.kind == "f":
                    raise ValueError(f"the field {name} holds whole numbers, not {value!r}")
                self[name][:] = value
            elif kind == "fixed":
                raise ValueError(f"the fixed field {name} of {layout.__name__} has no value")

    def _attach(self, layout: Any, buffer: Ints) -> None:
        self.layout, self._buffer, self._views = layout, buffer, dict[str, NDArray[Any]]()
        self.address, self._plain = buffer.ctypes.data, dict[int, Any]()

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from .lowering import record_type

        return record_type(self.layout)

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
        layout: Any = combine(*parts) if isinstance(parts, tuple) else parts
        declared = fields(layout)
        if list(declared) == list(self._spans):
            # A copy, since joblib and Dask deliver large arrays read-only.
            return self._attach(layout, np.array(buffer))
        older = {
            name: buffer.view(declared[name][1])[:, span]
            for name, span in self._spans.items()
            if name in declared
        }
        values = {**layout.added_fields(older), **older}
        if declared.keys() - values.keys():
            raise ValueError(
                "this running env, agent or experiment was pickled by another release, which laid "
                "out its state otherwise; open it there, where an experiment can be saved as JSON"
            )
        lengths = {declared[name][2]: own.shape[1] for name, own in older.items() if own.ndim == 2}
        Rows.__init__(self, layout, len(buffer), values | lengths)

    def plain(self, number: int) -> Any:
        """One record as an ordinary Python object, on the same memory."""
        from .plain import plain_record

        if number not in self._plain:
            self._plain[number] = plain_record(self, number)
        return self._plain[number]

    def as_base(self, base: type) -> Any:
        """The same records for an entry that needs only a base class, and so is compiled once."""
        return Upcast(self, base)


class Upcast(Rows):
    """Only the fast pipeline sees the base class. The other ways take the `whole`."""

    def __init__(self, whole: Rows, base: type) -> None:
        self.whole, self.layout, self.address = whole, base, whole.address
