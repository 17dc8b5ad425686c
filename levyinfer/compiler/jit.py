"""How kernels are compiled.

No kernel uses fast-math flags. Sums that must vectorise are taken in integers, so results do not
depend on the vector width.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from levyinfer.compiler.cache import MachineCode

# Kernels allocate nothing, so they run without reference counts.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = MachineCode(function)
    return compiled


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into its callers, whose loops can then vectorise."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def spliced(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a large function with one caller, which `inline` would optimise twice."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def c_function(
    function: Callable[..., Any], signature: Any, *, cache: bool = True, **options: Any
) -> Any:
    """As `numba.cfunc`, which compiles before it could be given our cache."""
    options["error_model"] = "numpy"
    compiled = CFunc(function, (signature.args, signature.return_type), locals={}, options=options)
    if cache:
        compiled._cache = MachineCode(function)  # type: ignore[attr-defined]
    compiled.compile()
    return compiled


def callback(function: Callable[..., Any], cache: bool = True) -> Any:
    """Compile a loop over a model's functions, for `invoke`: four pointers and a count."""
    return c_function(function, types.boolean(*[types.voidptr] * 4, types.int64), cache=cache)


@intrinsic
def invoke(typing: Any, address: Any, first: Any, second: Any, third: Any, fourth: Any, count: Any):  # type: ignore[no-untyped-def]
    """Call a `callback` on four arrays or records. The result is False if it raised.

    Calling by address keeps the filter free of any model, so it is compiled only once.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args[1:5], values[1:5], strict=True)
        ]
        function = ir.FunctionType(ir.IntType(8), [cgutils.voidptr_t] * 4 + [ir.IntType(64)])
        arguments = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers]
        target = builder.inttoptr(values[0], function.as_pointer())
        return cgutils.is_true(builder, builder.call(target, [*arguments, values[5]]))

    return types.boolean(types.int64, first, second, third, fourth, types.int64), generate
