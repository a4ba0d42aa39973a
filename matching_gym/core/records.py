"""Records: classes whose fields lie in one flat buffer, and whose methods are compiled.

Compiled code sees a record as a single pointer. A header holds the scalars and the offsets of the
arrays. The class is part of the record's type, so a method call is settled when compiling, and only
the methods that a run uses are compiled. Python holds many records of one class as `Rows`.
"""

import functools
import hashlib
import sys
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, cast

import numpy as np
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, signature
from numba.extending import NativeValue, infer_getattr, intrinsic, models, register_model, unbox
from numpy.typing import NDArray

from .cache import source_digest
from .jit import compile_part, hot

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]

# A field is annotated with its dtype, and with its kind or the name of its length.
FixedInt = Annotated[int, "int64", "fixed"]
FixedFloat = Annotated[float, "float64", "fixed"]
Int = Annotated[int, "int64", "mutable"]
Float = Annotated[float, "float64", "mutable"]
_SCALARS = ("fixed", "mutable")


def _advance(_: Any, record: Any, words: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(_address(context, builder, *values), values[0].type)

    return record(record, types.int64), generate


_advanced = cast(Callable[[Any, int], Any], intrinsic(_advance))


class Record:
    """Fixed fields are set by `Rows` alone. A plain class attribute is a constant."""

    rows: FixedInt
    words: FixedInt

    @hot
    def row(self, number: int) -> Self:
        """A later record of the same `Rows`."""
        return _advanced(self, number * self.words)


@functools.cache
def _fields(layout: type) -> dict[str, tuple[Any, ...]]:
    """Each field's slot in the header, dtype and kind. A base class's slots come first."""
    declared = {
        name: annotation.__metadata__
        for base in reversed(layout.__mro__)
        for name, annotation in vars(base).get("__annotations__", {}).items()
        if hasattr(annotation, "__metadata__")
    }
    return {name: (slot, *about) for slot, (name, about) in enumerate(declared.items())}


@functools.cache
def combine(*parts: Any) -> type:
    """The class with all these parts. An earlier one overrides a later one."""
    return type("".join(part.__name__ for part in parts), parts, {"parts": parts})


class _RecordType(types.Type):
    """Known by name alone, so that a cached signature holds no class."""

    layouts: dict[str, type] = {}

    @property
    def layout(self) -> type:
        return self.layouts[self.name]


@functools.cache
def _record_type(layout: type) -> _RecordType:
    # The name changes with the sources of the methods, which keeps the disk cache fresh.
    stamps = []
    for base in layout.__mro__[:-1]:
        file = getattr(sys.modules.get(base.__module__), "__file__", None)
        stamp = source_digest(Path(file).parent, "*.py") if file else uuid.uuid4().hex
        stamps.append((base.__module__, base.__qualname__, stamp))
    name = f"{layout.__name__}_{hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]}"
    _RecordType.layouts[name] = layout
    return _RecordType(name)


class Rows:
    """Records of one class. An entry that is given them sees the first.

    `values` holds the fixed fields, the arrays' lengths, and any field's starting value.
    """

    def __init__(self, layout: Any, count: int, values: Mapping[str, Any]) -> None:
        fields, self._spans = _fields(layout), {}
        words = len(fields)
        for name, (slot, _, kind) in fields.items():
            self._spans[name] = (
                slot if kind in _SCALARS else slice(words, words := words + values[kind])
            )
        self._attach(layout, np.zeros((count, words), np.int64))
        given = {**values, "rows": count, "words": words}
        for name, (slot, _, kind) in fields.items():
            if kind not in _SCALARS:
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
            dtype = _fields(self.layout)[name][1]
            self._views[name] = self._buffer.view(dtype)[:, self._spans[name]]
        return self._views[name]

    def __getstate__(self) -> tuple[Any, ...]:
        return vars(self.layout).get("parts", self.layout), self._spans, self._buffer

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        parts, self._spans, buffer = state
        # A copy, since joblib and Dask deliver large arrays read-only.
        self._attach(combine(*parts) if isinstance(parts, tuple) else parts, np.array(buffer))

    def as_base(self, base: type) -> Any:
        """The same records for an entry that needs only a base class, and so is compiled once."""
        alias = object.__new__(Rows)
        vars(alias).update(vars(self), _numba_type_=_record_type(base))
        return alias


register_model(_RecordType)(models.OpaqueModel)


@unbox(_RecordType)
def _unbox(kind: Any, rows: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(rows, "address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(pointer)


@functools.cache
def _method_type(record: _RecordType, method: Any) -> Any:
    class Template(AbstractTemplate):
        key = method

        def generic(self, arguments: Any, _: Any) -> Any:
            whole = compile_part(method, (record, *map(types.unliteral, arguments))).signature
            return signature(whole.return_type, *whole.args[1:], recvr=record)

    return types.BoundFunction(Template, record)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: Any, name: str) -> Any:  # type: ignore[override]
        if name in _fields(record.layout):
            _, dtype, kind = _fields(record.layout)[name]
            element = getattr(types, dtype)
            return element if kind in _SCALARS else types.CPointer(element)
        member = getattr(record.layout, name)
        return _method_type(record, member) if callable(member) else types.int64


def _address(context: Any, builder: Any, record: Any, word: Any, dtype: str = "int64") -> Any:
    element = context.get_value_type(getattr(types, dtype))
    if isinstance(word, int):
        word = context.get_constant(types.int64, word)
    return builder.gep(builder.bitcast(record, element.as_pointer()), [word])


@lower_getattr_generic(_RecordType)
def _get(context: Any, builder: Any, record_type: Any, record: Any, name: str) -> Any:
    if name not in _fields(record_type.layout):
        return context.get_constant(types.int64, int(getattr(record_type.layout, name)))
    slot, dtype, kind = _fields(record_type.layout)[name]
    value = builder.load(
        _address(context, builder, record, slot, dtype if kind in _SCALARS else "int64")
    )
    if kind != "mutable":
        # Lets LLVM keep sizes and offsets in registers across stores to the arrays.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value if kind in _SCALARS else _address(context, builder, record, value, dtype)


@lower_setattr_generic(_RecordType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    slot, dtype, kind = _fields(signature.args[0].layout)[name]
    if kind != "mutable":
        raise TypeError(f"compiled code cannot assign to the field {name}")
    value = context.cast(builder, args[1], signature.args[1], getattr(types, dtype))
    builder.store(value, _address(context, builder, args[0], slot, dtype))
