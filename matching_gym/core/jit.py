"""The numba decorators.

numba optimises and emits machine code for each function, and again inside each of its callers.
Here only what Python calls gets machine code, which is most of why a first run is short.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from .cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,  # compiled code never allocates, so it needs no reference counts
    "no_cfunc_wrapper": True,
}


class CompilerDisabled(RuntimeError):
    """The core cannot run as plain Python, since its states are raw pointers."""


def _refuse(*_: Any) -> None:
    raise CompilerDisabled("matching-gym cannot run with NUMBA_DISABLE_JIT set; unset it")


class _Part(JITCodeLibrary):
    """One inner function, kept as unoptimised LLVM code."""

    def add_ir_module(self, ir_module: Any) -> None:
        # Rare paths would crowd the registers of the loop around them. The mark is set this early
        # because older llvmlite misplaces it on a parsed module.
        for function in ir_module.functions:
            is_own = not function.is_declaration and self.name in function.name
            if is_own and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):
    """An entry with all its parts, optimised once."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        # Rows are short and were just written, so vector loads and unrolled loops only cost.
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _WholeCompiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), func.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def cached(function: Function, **options: Any) -> Function:
    """`numba.njit` with our disk cache."""
    dispatcher: Any = numba.njit(**options)(function)
    if dispatcher is function:
        return cast(Function, _refuse)
    dispatcher._cache = DiskCache(function)
    return cast(Function, dispatcher)


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It keeps the GIL, so no thread sees half a step."""
    return cached(function, pipeline_class=_WholeCompiler, **_OPTIONS)


def threaded_entry(function: Function) -> Function:
    """Like `entry`, but it releases the GIL, so its states must be its caller's alone."""
    return cached(function, pipeline_class=_WholeCompiler, nogil=True, **_OPTIONS)


@functools.cache
def compile_part(function: Callable[..., Any], argument_types: tuple[Any, ...]) -> Any:
    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS | {"nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = True
    flags.forceinline = function.always_inline  # type: ignore[attr-defined]
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Part(target.codegen(), function.__name__)
    try:
        part = compiler.compile_extra(
            typing, target, function, argument_types, None, flags, {}, library
        )
    except NumbaError as error:  # numba would bury it under a message from each caller
        raise TypeError(f"cannot compile {function.__qualname__}: {error}") from None
    return part


def _with_callees(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    if library not in found:
        found[library] = None
        for callee in library._linking_libraries if isinstance(library, _Part) else ():
            _with_callees(callee, found)
    return found


def _part(function: Function, always_inline: bool) -> Function:
    function.always_inline = always_inline  # type: ignore[attr-defined]

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, _: Any) -> Any:
            return compile_part(function, tuple(map(types.unliteral, arguments))).signature

        def get_impl_key(self, _: Any) -> Any:
            return function

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = compile_part(function, tuple(signature.args))
        context.add_linking_libs(_with_callees(part.library, {}))
        # Parts never raise, so their status goes unread.
        return context.call_internal_no_propagate(builder, part.fndesc, part.signature, values)[1]

    infer_global(function, types.Function(Template))
    return function


def inner(function: Function) -> Function:
    """Mark a function or a record's method as one that compiled code calls."""
    return _part(function, False)


def hot(function: Function) -> Function:
    """Like `inner`, but always inlined into its callers."""
    return _part(function, True)


def address_of(function: Any, *arguments: Any) -> int:
    """Where an entry's code for these arguments starts. It must return an integer."""
    if function is _refuse:
        _refuse()
    signature = tuple(map(numba.typeof, arguments))
    if signature not in function.overloads:
        function.compile(signature)
    result = function.overloads[signature]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _call(_: Any, address: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = signature.args[1:]
        pointer = context.call_conv.get_function_type(types.int64, kinds).as_pointer()
        callee = builder.inttoptr(values[0], pointer)
        return context.call_conv.call_function(builder, callee, types.int64, kinds, values[1:])[1]

    return types.int64(types.int64, first, second), generate


# Calls an `address_of` with two records, so that the caller is compiled once for all callees.
call_address = cast(Callable[[int, Any, Any], int], intrinsic(_call))
