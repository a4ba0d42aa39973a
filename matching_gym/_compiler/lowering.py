"""Teaches numba records and the primitives, through its extension API. Both pipelines use it."""

import difflib
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import errors
from numba.core.ir import SetAttr
from numba.core.rewrites import Rewrite, register_rewrite
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from .fingerprints import Fingerprint, is_ours
from .primitives import is_part, later_record, pick, prefetch
from .records import SCALARS, fields

# What numba raises for a fault in the source, and not in itself.
MISTAKES = (
    *(errors.TypingError, errors.UnsupportedError, errors.UnsupportedBytecodeError),
    *(errors.ConstantInferenceError, errors.NumbaRuntimeError),
)
_CONSTANTS = {"b": types.boolean, "i": types.int64, "f": types.float64}


def mistake(reason: str, place: Any = None) -> errors.TypingError:
    """numba adds the place, and `errors.explain` finds the reason by its marks."""
    return errors.TypingError(f"«{reason}»", place)


class RecordType(types.Type):
    """Known by name alone, so that a cached signature holds no class."""

    layouts: dict[str, type] = {}
    # The fast pipeline puts its own typing of a method here. Otherwise numba's overloads apply.
    method_type: Callable[..., Any] | None = None

    @property
    def layout(self) -> type:
        return self.layouts[self.name]

    def __reduce__(self) -> Any:
        return _type_named, (self.name,)


@functools.cache
def _type_named(name: str) -> RecordType:
    kind = type(name, (RecordType,), {})  # a class of its own, as numba keeps methods by class
    register_model(kind)(models.OpaqueModel)
    return kind(name)


@functools.cache
def _own_digest(layout: type) -> str:
    return Fingerprint(layout).digest


def record_type(layout: type) -> RecordType:
    """Its name changes with the class's code and constants, which keeps every cache fresh."""
    is_own = all(map(is_ours, layout.__mro__[:-1]))
    name = f"{layout.__name__}_{_own_digest(layout) if is_own else Fingerprint(layout).digest}"
    RecordType.layouts[name] = layout
    return _type_named(name)


class _FieldType(types.Type):
    """An array field, as a bare pointer. Its name tells LLVM that it overlaps no other."""

    def __init__(self, dtype: str, field: str) -> None:
        super().__init__(f"{field}:{dtype}*")
        self.dtype, self.field = getattr(types, dtype), field


register_model(_FieldType)(models.PointerModel)


@unbox(RecordType)
def _unbox(kind: Any, rows: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(rows, "address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(pointer)


def _constant_type(value: Any) -> Any:
    return _CONSTANTS.get(np.asarray(value).dtype.kind) if np.isscalar(value) else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: Any, name: str) -> Any:  # type: ignore[override]
        layout = record.layout
        if name in fields(layout):
            _, dtype, kind = fields(layout)[name]
            return getattr(types, dtype) if kind in SCALARS else _FieldType(dtype, name)
        if not hasattr(layout, name):
            similar = difflib.get_close_matches(name, [*fields(layout), *dir(layout)], 1)
            advice = f"did you mean {similar[0]}?" if similar else f"declare one as {name}: Int"
            raise mistake(f"there is no field or method {name}; {advice}")
        if is_part(member := getattr(layout, name)):
            return RecordType.method_type and RecordType.method_type(record, member)
        if callable(member):
            raise mistake(f"{member.__qualname__} is called from compiled code, so it needs @hot")
        if not _constant_type(member):
            raise mistake(f"the constant {name} must be one number, not {type(member).__name__}")
        return _constant_type(member)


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


def _check_fits(value: Any, dtype: Any, field: str, place: Any = None) -> None:
    if dtype == types.int64 and not isinstance(value, types.Integer | types.Boolean):
        raise mistake(f"the field {field} holds whole numbers, not a {value}; use int()", place)


@register_rewrite("after-inference")
class _CheckAssignments(Rewrite):
    """It rewrites nothing. numba would cut a float down to a whole field, and set a fixed one."""

    def match(self, function: Any, block: Any, typemap: Any, _: Any) -> bool:
        for step in block.find_insts(SetAttr):
            if isinstance(record := typemap[step.target.name], RecordType):
                _, dtype, kind = fields(record.layout).get(step.attr, (0, "", ""))
                if kind != "mutable":
                    raise mistake(
                        f"only an Int or a Float field can be set, not {step.attr}", step.loc
                    )
                _check_fits(typemap[step.value.name], getattr(types, dtype), step.attr, step.loc)
        return False


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record_type: Any, record: Any, name: str) -> Any:
    if name not in fields(record_type.layout):
        value = getattr(record_type.layout, name)
        return context.get_constant(_constant_type(value), np.asarray(value).item())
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
    slot, dtype, _ = fields(signature.args[0].layout)[name]
    value = context.cast(builder, args[1], signature.args[1], getattr(types, dtype))
    _apart(builder, builder.store(value, _address(context, builder, args[0], slot, dtype)), name)


def _is_item(array: Any, position: Any) -> bool:
    if isinstance(array, _FieldType) and not isinstance(position, types.Integer):
        raise mistake(f"the field {array.field} takes one whole number as index, not {position}")
    return isinstance(array, _FieldType)


@type_callable(operator.getitem)
def _type_get_item(_: Any) -> Any:
    return lambda array, position: array.dtype if _is_item(array, position) else None


@type_callable(operator.setitem)
def _type_set_item(_: Any) -> Any:
    def typer(array: Any, position: Any, value: Any) -> Any:
        if not _is_item(array, position):
            return None
        _check_fits(value, array.dtype, array.field)
        return types.void(array, position, array.dtype)

    return typer


@lower_builtin(operator.getitem, _FieldType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _apart(builder, builder.load(builder.gep(args[0], [args[1]])), signature.args[0].field)


@lower_builtin(operator.setitem, _FieldType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> None:
    _apart(
        builder, builder.store(args[2], builder.gep(args[0], [args[1]])), signature.args[0].field
    )


type_callable(later_record)(lambda _: lambda record, words: record(record, types.int64))
type_callable(prefetch)(lambda _: lambda memory, word: types.void(memory, types.int64))


@type_callable(pick)
def _type_pick(context: Any) -> Any:
    def typer(condition: Any, chosen: Any, otherwise: Any) -> Any:
        kind = context.unify_pairs(types.unliteral(chosen), types.unliteral(otherwise))
        return kind(types.boolean, kind, kind)

    return typer


@lower_builtin(later_record, RecordType, types.Integer)
def _later_record(context: Any, builder: Any, _: Any, values: Any) -> Any:
    return builder.bitcast(_address(context, builder, *values), values[0].type)


@lower_builtin(prefetch, types.Any, types.Integer)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    memory, start = signature.args[0], values[0]
    if isinstance(memory, types.Array):
        start = context.make_array(memory)(context, builder, start).data
    word = _address(context, builder, start, values[1])
    address = builder.bitcast(word, ir.IntType(8).as_pointer())
    options = [context.get_constant(types.int32, n) for n in (0, 3, 1)]  # read, keep, data
    kind = ir.FunctionType(ir.VoidType(), [address.type, *(option.type for option in options)])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch", fnty=kind), [address, *options])
    return context.get_dummy_value()


@lower_builtin(pick, types.Boolean, types.Any, types.Any)
def _pick(context: Any, builder: Any, _: Any, values: Any) -> Any:
    picked = builder.select(*values)
    picked.set_metadata("unpredictable", builder.module.add_metadata([]))
    return picked


def fingerprint_of(function: Callable[..., Any], argument_types: Any) -> Fingerprint:
    layouts = [kind.layout for kind in argument_types if isinstance(kind, RecordType)]
    return Fingerprint(function, *layouts)
