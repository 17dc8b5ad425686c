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
    """For a large function with one caller, which `inline` would optimise twice.

    Also for one that returns a view, which Numba otherwise allows only with reference counts.
    """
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
    """Compile a loop over a model's functions, for `invoke`: some pointers, then a count."""
    pointers = [types.voidptr] * (function.__code__.co_argcount - 1)
    return c_function(function, types.boolean(*pointers, types.int64), cache=cache)


@intrinsic
def invoke(typing: Any, address: Any, arguments: Any, count: Any) -> Any:
    """Call a `callback` on a tuple of arrays or records. The result is False if it raised.

    Calling by address keeps the filter free of any model, so it is compiled only once.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        ]
        kinds = [cgutils.voidptr_t] * len(pointers) + [ir.IntType(64)]
        target = builder.inttoptr(values[0], ir.FunctionType(ir.IntType(8), kinds).as_pointer())
        cast = [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers]
        return cgutils.is_true(builder, builder.call(target, [*cast, values[2]]))

    return types.boolean(types.int64, arguments, types.int64), generate


@intrinsic
def view(typing: Any, flat: Any, start: Any, shape: Any) -> Any:
    """`flat[start:]` in another shape, without the call and the checks of `reshape`."""
    shaped = types.Array(flat.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(flat)(context, builder, values[0])
        result = context.make_array(shaped)(context, builder)
        itemsize = context.get_constant(types.intp, flat.dtype.bitwidth // 8)
        sizes, strides = cgutils.unpack_tuple(builder, values[2]), [itemsize]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.gep(source.data, [values[1]])
        context.populate_array(
            result, data=data, shape=sizes, strides=strides, itemsize=itemsize, meminfo=None
        )
        return result._getvalue()

    return shaped(flat, types.int64, numba.types.Tuple([types.int64] * len(shape))), generate
