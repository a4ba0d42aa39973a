"""Teaches numba the type of a record: its fields, its constants and its methods."""

import functools
import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, signature
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    unbox,
)

from .jit import compile_part

SCALARS = ("fixed", "mutable")


@functools.cache
def fields(layout: type) -> dict[str, tuple[Any, ...]]:
    """Each field's slot in the header, dtype and kind. A base class's slots come first."""
    declared = {
        name: annotation.__metadata__
        for base in reversed(layout.__mro__)
        for name, annotation in vars(base).get("__annotations__", {}).items()
        if hasattr(annotation, "__metadata__")
    }
    return {name: (slot, *about) for slot, (name, about) in enumerate(declared.items())}


class RecordType(types.Type):
    """Known by name alone, so that a cached signature holds no class."""

    layouts: dict[str, type] = {}

    @property
    def layout(self) -> type:
        return self.layouts[self.name]


class _FieldType(types.CPointer):
    """An array field. Its name tells LLVM that it overlaps no other."""

    def __init__(self, dtype: str, field: str) -> None:
        super().__init__(getattr(types, dtype))
        self.field, self.name = field, f"{field}:{dtype}*"

    @property
    def key(self) -> str:
        return self.name


register_model(_FieldType)(models.PointerModel)
register_model(RecordType)(models.OpaqueModel)


@unbox(RecordType)
def _unbox(kind: Any, rows: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(rows, "address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(pointer)


@functools.cache
def _method_type(record: RecordType, method: Any) -> Any:
    class Template(AbstractTemplate):
        key = method

        def generic(self, arguments: Any, _: Any) -> Any:
            whole = compile_part(method, (record, *map(types.unliteral, arguments))).signature
            return signature(whole.return_type, *whole.args[1:], recvr=record)

    return types.BoundFunction(Template, record)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: Any, name: str) -> Any:  # type: ignore[override]
        if name in fields(record.layout):
            _, dtype, kind = fields(record.layout)[name]
            return getattr(types, dtype) if kind in SCALARS else _FieldType(dtype, name)
        member = getattr(record.layout, name)
        return _method_type(record, member) if callable(member) else types.int64


def _address(context: Any, builder: Any, record: Any, word: Any, dtype: str = "int64") -> Any:
    element = context.get_value_type(getattr(types, dtype))
    if isinstance(word, int):
        word = context.get_constant(types.int64, word)
    return builder.gep(builder.bitcast(record, element.as_pointer()), [word])


def _apart(builder: Any, access: Any, field: str) -> Any:
    """Mark a load or a store as one that no other field's can disturb."""
    add, zero = builder.module.add_metadata, ir.IntType(64)(0)
    kind = add([field, add(["record"]), zero])
    access.set_metadata("tbaa", add([kind, kind, zero]))
    return access


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record_type: Any, record: Any, name: str) -> Any:
    if name not in fields(record_type.layout):
        return context.get_constant(types.int64, int(getattr(record_type.layout, name)))
    slot, dtype, kind = fields(record_type.layout)[name]
    value = builder.load(
        _address(context, builder, record, slot, dtype if kind in SCALARS else "int64")
    )
    if kind == "mutable":
        _apart(builder, value, name)
    else:
        # Lets LLVM keep sizes and offsets in registers across stores to the arrays.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value if kind in SCALARS else _address(context, builder, record, value, dtype)


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    slot, dtype, kind = fields(signature.args[0].layout)[name]
    if kind != "mutable":
        raise TypeError(f"compiled code cannot assign to the field {name}")
    value = context.cast(builder, args[1], signature.args[1], getattr(types, dtype))
    _apart(builder, builder.store(value, _address(context, builder, args[0], slot, dtype)), name)


@lower_builtin(operator.getitem, _FieldType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _apart(builder, builder.load(builder.gep(args[0], [args[1]])), signature.args[0].field)


@lower_builtin(operator.setitem, _FieldType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> None:
    _apart(
        builder, builder.store(args[2], builder.gep(args[0], [args[1]])), signature.args[0].field
    )


def _advance(_: Any, record: Any, words: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.bitcast(_address(context, builder, *values), values[0].type)

    return record(record, types.int64), generate


advanced = cast(Callable[[Any, int], Any], intrinsic(_advance))


def _prefetch(_: Any, memory: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = values[0]
        if isinstance(memory, types.Array):
            start = context.make_array(memory)(context, builder, start).data
        address = builder.bitcast(_address(context, builder, start, values[1]), cgutils.voidptr_t)
        options = [context.get_constant(types.int32, n) for n in (0, 3, 1)]  # read, keep, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(option.type for option in options)])
        hint = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
        builder.call(hint, [address, *options])

    return types.void(memory, types.int64), generate


# Starts loading a word of a record, or of a contiguous array. Any position is safe.
prefetch = cast(Callable[[Any, int], None], intrinsic(_prefetch))


def _pick(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        picked = builder.select(*values)
        picked.set_metadata("unpredictable", builder.module.add_metadata([]))
        return picked

    kind = types.unliteral(chosen)
    return kind(types.boolean, kind, kind), generate


# `chosen if condition else otherwise`, without a branch for the processor to mispredict.
pick = cast(Callable[[Any, Any, Any], Any], intrinsic(_pick))
