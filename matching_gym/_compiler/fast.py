"""The fast pipeline, which overrides numba's private hooks.

numba optimises and emits machine code for each function, and again inside each of its callers.
Here only entries get machine code, which halves the first run.
"""

import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, type_callable

from .cache import DiskCache
from .errors import CompileError, PipelineFailure, explain, refuse_print
from .fingerprints import Fingerprint, is_ours
from .lowering import MISTAKES, RecordType, fingerprint_of, mistake
from .primitives import call_bound

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,  # compiled code never allocates, so it needs no reference counts
    "no_cfunc_wrapper": True,
}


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
        for part in fingerprint_of(func, self.state.args).parts:
            _register(part)
        self.state.typingctx.refresh()
        self.state.targetctx.refresh()
        self.state.library = _Whole(self.state.targetctx.codegen(), func.__name__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


@functools.cache
def _compiled(function: Any, argument_types: tuple[Any, ...], digest: str) -> Any:
    refuse_print(function)
    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS | {"nopython": True})
    flags.no_compile = flags.no_cpython_wrapper = True
    flags.forceinline = function.inlined
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Part(target.codegen(), function.__name__)
    try:
        return compiler.compile_extra(
            typing, target, function, argument_types, None, flags, {}, library
        )
    except MISTAKES as error:  # numba would bury it under a message from each caller
        raise explain(error, list(fingerprint_of(function, argument_types).functions)) from None


def _compile_part(function: Any, arguments: Any, keywords: Any = None) -> Any:
    if keywords or len(arguments) != function.__code__.co_argcount:
        raise mistake(f"give {function.__name__} each of its arguments, by position")
    digest = "" if is_ours(function) else Fingerprint(function).digest
    return _compiled(function, tuple(map(types.unliteral, arguments)), digest)


def _with_callees(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    if library not in found:
        found[library] = None
        for callee in library._linking_libraries if isinstance(library, _Part) else ():
            _with_callees(callee, found)
    return found


@functools.cache
def _register(function: Any) -> None:
    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            is_in_use = RecordType.method_type  # the public API clears it when it takes over
            return _compile_part(function, arguments, keywords).signature if is_in_use else None

        def get_impl_key(self, _: Any) -> Any:
            return function

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = _compile_part(function, signature.args)
        context.add_linking_libs(_with_callees(part.library, {}))
        return context.call_internal(builder, part.fndesc, part.signature, values)

    infer_global(function, types.Function(Template))


@functools.cache
def _method_type(record: RecordType, method: Any) -> Any:
    class Template(AbstractTemplate):
        key = method

        def generic(self, arguments: Any, keywords: Any) -> Any:
            whole = _compile_part(method, (record, *arguments), keywords).signature
            return signature(whole.return_type, *whole.args[1:], recvr=record)

    return types.BoundFunction(Template, record)


RecordType.method_type = _method_type


@type_callable(call_bound)
def _type_call_bound(_: Any) -> Any:
    return lambda address, first, second: types.int64 if address == types.int64 else None


@lower_builtin(call_bound, types.Integer, RecordType, RecordType)
def _call_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kinds, convention = signature.args[1:], context.call_conv
    pointer = convention.get_function_type(types.int64, kinds).as_pointer()
    callee = builder.inttoptr(values[0], pointer)
    status, answer = convention.call_function(builder, callee, types.int64, kinds, values[1:])
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return answer


def build(function: Callable[..., Any], nogil: bool = False) -> Any:
    try:
        dispatcher: Any = numba.njit(nogil=nogil, pipeline_class=_WholeCompiler, **_OPTIONS)(
            function
        )
        dispatcher._cache, compile = DiskCache(function), dispatcher.compile
    except Exception as error:
        raise PipelineFailure(error) from error

    def guarded_compile(arguments: Any) -> Any:
        try:
            return compile(arguments)
        except MISTAKES as error:
            raise explain(error, list(fingerprint_of(function, arguments).functions)) from None
        except (CompileError, MemoryError):
            raise
        except Exception as error:
            raise PipelineFailure(error) from error

    def address_for(arguments: Any) -> int:
        """The entry must return an integer."""
        if (kinds := tuple(map(numba.typeof, arguments))) not in dispatcher.overloads:
            guarded_compile(kinds)
        result = dispatcher.overloads[kinds]
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))

    dispatcher.compile, dispatcher.address_for = guarded_compile, address_for
    return dispatcher
