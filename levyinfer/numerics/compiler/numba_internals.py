"""Every use of a private name of Numba or llvmlite is here. None is looked up on import."""

import pickle
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache, lru_cache
from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any, NamedTuple

import numba
from numba.extending import intrinsic, overload, overload_method

from levyinfer.base.private_names import private_to

# Kernels allocate nothing, so they run without reference counts.
UNCOUNTED = {"_nrt": False}
NOT_FROM_C = {"no_cfunc_wrapper": True}
NOT_FROM_PYTHON = {"no_cpython_wrapper": True}
# These serve inner functions, comprehensions and arithmetic on whole arrays, which no kernel has.
_IDLE_PASSES = ("inline_closure_likes", "nopython_rewrites")


@cache
@private_to("numba")
def verify() -> None:
    """Check for the private names whose loss would go unnoticed, or fail deep inside Numba."""

    def probe(x):  # type: ignore[no-untyped-def]
        return None

    dispatcher = numba.njit(probe)
    dispatcher._cache.load_overload  # noqa: B018 (to assign it would succeed regardless)
    for option in (*UNCOUNTED, *NOT_FROM_C, *NOT_FROM_PYTHON):
        getattr(dispatcher.targetdescr.options, option)
    overload(probe)(probe)
    overload_method(numba.types.NoneType, "levyinfer_probe")(probe)
    found = [one.target for one in _overloads() if one.implementation is probe]
    if probe not in found or "levyinfer_probe" not in found:
        raise AttributeError("its overloads cannot be listed")


@private_to("numba")
def warm_up() -> None:
    """Load Numba's tables of implementations, which it needs even to read code from the cache."""
    resolve_name("numba.core.registry:cpu_target").target_context.refresh()


# Caching


def set_cache(dispatcher: Any, machine_code: Any) -> None:
    usual = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with machine_code.turn(signature):
            return usual(signature)

    dispatcher._cache, dispatcher.compile = machine_code, compile_in_turn


def cfunc(
    function: Callable[..., Any], signature: Any, options: dict[str, Any], machine_code: Any
) -> Any:
    """Act as `numba.cfunc`, which compiles before it can be given a cache."""
    verify()
    with private_to("numba"):
        types = signature.args, signature.return_type
        compiled = _cfunc_class()(function, types, {}, options, pipeline)
        compiled._cache = machine_code or compiled._cache
        compile_it = compiled.compile
    with machine_code.turn(signature) if machine_code else nullcontext():
        compile_it()  # outside `private_to`, as its errors are those of the function
    return compiled


def _cfunc_class() -> Any:
    return resolve_name("numba.core.ccallback:CFunc")


@private_to("numba")
def processor() -> tuple[str, ...]:
    """Return the architecture, name and features of the processor that code is compiled for."""
    return resolve_name("numba.core.registry:cpu_target").target_context.codegen().magic_tuple()


@private_to("numba")
def dumps(value: Any) -> bytes:
    return resolve_name("numba.core.serialize:dumps")(value)


@private_to("numba")
def packed(compiled: Any) -> bytes | None:
    """Return the code, unless it holds addresses of this process."""
    return None if compiled.library.has_dynamic_globals else dumps(compiled._reduce())


@private_to("numba")
def unpacker(context: Any) -> Callable[[bytes], Any]:
    context.refresh()
    rebuild = resolve_name("numba.core.compiler:CompileResult._rebuild")
    return lambda contents: rebuild(context, *pickle.loads(contents))


# Helpers that Numba compiles apart from the model


@private_to("numba")
def source_of(value: Any) -> list[Any] | None:
    """Return a helper's function and its declared types, or None for any other value."""
    ufuncs = ("numba.np.ufunc.dufunc:DUFunc", "numba.np.ufunc.gufunc:GUFunc")
    if any(isinstance(value, resolve_name(name)) for name in ufuncs):
        declared = value.types if value._frozen else None  # undeclared types grow with use
        return [value._dispatcher.py_func, value.signature, declared]
    if isinstance(value, _cfunc_class()):
        return [value.__wrapped__, str(value._sig)]
    if isinstance(value, _intrinsic_class()):
        return [value.__wrapped__]
    if isinstance(value, resolve_name("numba.experimental.jitclass.base:JitClassType")):
        return [value.__base__, str(dict(value.class_type.struct))]
    return None


@cache
def _intrinsic_class() -> Any:
    return type(intrinsic(lambda typing: None))


class Overload(NamedTuple):
    target: Any  # a function, or the name of a method or an attribute
    implementation: Any


def overloads() -> list[Overload]:
    """Return all that `numba.extending` has been used to teach Numba."""
    verify()
    return list(_overloads())


def _overloads() -> tuple[Overload, ...]:
    registry = resolve_name("numba.core.typing.templates:builtin_registry")
    return _overloads_among(*registry.functions, *registry.attributes)


@lru_cache(maxsize=1)  # Numba has over a thousand templates, and every digest asks.
def _overloads_among(*templates: Any) -> tuple[Overload, ...]:
    return tuple(
        Overload(getattr(template, "_attr", template.key), template._overload_func)
        for template in templates
        if hasattr(template, "_overload_func")
    )


# Generating code


def pipeline(*arguments: Any) -> Any:
    """Serve as Numba's `pipeline_class`, without looking up a private name on import."""
    return _compiler_class()(*arguments)


@cache
@private_to("numba")
def _compiler_class() -> type:
    passes, (own_library, linked_library) = _own_passes(), _library_classes()

    class Compiler(resolve_name("numba.core.compiler:Compiler")):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            [usual] = super().define_pipelines()
            needed = (entry for entry in usual.passes if entry[0].name() not in _IDLE_PASSES)
            usual.passes = [(passes.get(one, one), text) for one, text in needed]
            return [usual]

        def compile_extra(self, function: Any) -> Any:
            flags, codegen = self.state.flags, self.state.targetctx.codegen()
            is_linked = flags.no_cpython_wrapper and flags.no_cfunc_wrapper
            library = (linked_library if is_linked else own_library)(codegen, function.__qualname__)
            library.enable_object_caching()
            self.state.library = library
            return super().compile_extra(function)

    return Compiler


def _own_passes() -> dict[type, type]:
    """Map two of Numba's passes to those that take their place."""
    passes = resolve_name("numba.core.typed_passes")
    register_pass = resolve_name("numba.core.compiler_machinery:register_pass")

    @register_pass(mutates_CFG=True, analysis_only=False)
    class Typing(passes.NopythonTypeInference):  # type: ignore[misc,name-defined]
        """Let a function return a view, which Numba allows only with reference counts."""

        _name = "levyinfer_typing"

        def run_pass(self, state: Any) -> bool:
            found = passes.type_inference_stage(
                state.typingctx, state.targetctx, state.func_ir, state.args, state.return_type, {}
            )
            state.typemap, state.return_type, state.calltypes, state.typing_errors = found
            return True

    class Lower(resolve_name("numba.core.lowering:Lower")):  # type: ignore[misc]
        """Ask for full vectors. On Intel's processors, LLVM otherwise uses half of AVX-512's."""

        def pre_lower(self) -> None:
            super().pre_lower()
            set.add(self.function.attributes, '"prefer-vector-width"="512"')

    @register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(passes.NativeLowering):  # type: ignore[misc,name-defined]
        _name, lowering_class = "levyinfer_lowering", Lower

    return {passes.NopythonTypeInference: Typing, passes.NativeLowering: Lowering}


def _library_classes() -> tuple[type, type]:
    """Return the libraries for a function with an entry point, and for one that others call."""

    class Library(resolve_name("numba.core.codegen:JITCodeLibrary")):  # type: ignore[misc]
        def _optimize_functions(self, module: Any) -> None:
            """Numba would also spend time on declarations, and on the wrapper for Python."""
            module.data_layout = self._codegen._data_layout
            for function in module.functions:
                if not (function.is_declaration or function.name.startswith("_ZN7cpython")):
                    manager, builder = self._codegen._function_pass_manager()
                    manager.run(function, builder)

    class LinkedLibrary(Library):
        """Its code is vectorised and assembled only as a part of each caller.

        Numba would do both for the function by itself too, at every depth of calls.
        """

        codegen = SimpleNamespace(set_env=lambda name, environment: None)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            return 0

    return Library, LinkedLibrary


@private_to("numba")
def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@private_to("numba")
def array_at(context: Any, builder: Any, kind: Any, **layout: Any) -> Any:
    """Make an array that owns no memory, from its `data`, `shape`, `strides` and `itemsize`."""
    array = context.make_array(kind)(context, builder)
    context.populate_array(array, meminfo=None, **layout)
    return array._getvalue()


@private_to("numba")
def converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    return context.cast(builder, value, kind, wanted)


@private_to("numba")
def llvm_type(context: Any, kind: Any) -> Any:
    return context.get_value_type(kind)


@private_to("llvmlite")
def allow_speculation(function: Any) -> None:
    set.add(function.attributes, "speculatable")  # llvmlite's own `add` does not know the word
