"""Helpers that Numba compiles apart from the model, and the Python source behind them.

Such a helper froze its globals when it was first compiled, which may be before they last changed.
So its source does not vouch for its machine code, and no model that calls one is cached.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from numba.core.ccallback import CFunc
from numba.core.extending import _Intrinsic
from numba.core.typing.templates import builtin_registry
from numba.np.ufunc.dufunc import DUFunc
from numba.np.ufunc.gufunc import GUFunc

from levyinfer.compiler.origins import package_of


def source_of(value: Any) -> list[Any] | None:
    """Its function, then the types that were declared for it. None for any other value."""
    if isinstance(value, DUFunc | GUFunc):
        builder = value._dispatcher if isinstance(value, DUFunc) else value.gufunc_builder
        # Undeclared types grow with use.
        return [builder.py_func, value.signature, value.types if value._frozen else None]
    if isinstance(value, CFunc):
        return [vars(value)["_pyfunc"], str(vars(value)["_sig"])]
    if isinstance(value, _Intrinsic):
        return [value._defn]
    if type(value).__name__ == "JitClassType":
        return [value.__base__, str(dict(value.class_type.struct))]
    return None


def is_read_in_place(array: Any) -> bool:
    """Numba copies a small, contiguous array into the code. Of any other it keeps the address."""
    return array.nbytes > 10**6 or not (array.flags.c_contiguous or array.flags.f_contiguous)


class Overload(NamedTuple):
    target: Any  # a function, or the name of a method or an attribute
    implementation: Any


def foreign_overloads() -> Iterator[Overload]:
    """What has been taught to Numba by neither Numba nor levyinfer."""
    for template in [*builtin_registry.functions, *builtin_registry.attributes]:
        function = getattr(template, "_overload_func", None)
        home = getattr(function, "__globals__", {}).get("__name__")
        if function and package_of(home) not in ("numba", "levyinfer"):
            yield Overload(getattr(template, "_attr", template.key), function)
