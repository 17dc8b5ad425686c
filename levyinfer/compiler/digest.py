"""A digest of what a function computes: its code, and every value and helper that it reaches.

It names compiled code in the cache, and tells whether a store belongs to a model. File names and
line numbers do not count, so moving a function or commenting it changes nothing.
"""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from levyinfer.compiler.origins import is_library, is_users, package_of


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that the code mentions, nested functions included."""
    nested = (names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return sorted(set(code.co_names).union(*nested))


def fingerprint(*values: Any) -> str:
    digest = hashlib.sha256()
    for token in _tokens(values, [], (), {}):
        digest.update(token.encode("utf-8", "backslashreplace") + b"\0")
    return digest.hexdigest()[:24]


def _tokens(
    value: Any, names: list[str], inside: tuple[int, ...], functions: dict[Any, int]
) -> Iterator[str]:
    if isinstance(value, FunctionType):
        if value in functions:
            yield f"function {functions[value]}"
            return
        functions[value], names, inside = len(functions), names_in(value.__code__), ()
    if id(value) in inside:
        yield "cycle"
        return
    yield type(value).__name__
    parts = _parts(value, names)
    if isinstance(parts, str):
        yield parts
        return
    for part in parts:
        yield from _tokens(part, names, (*inside, id(value)), functions)
    yield "end"


def _parts(value: Any, names: list[str]) -> str | list[Any]:
    """A value's text, or the values that it is made of. `names` are the attributes in use."""
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return value.tolist()
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        return [getattr(value, "_fields", None), *value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, CodeType):
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        return [value.co_code, value.co_consts, value.co_names, arguments]
    if isinstance(value, FunctionType):
        if is_library(value.__module__):
            return f"{value.__module__}.{value.__qualname__}"
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
    if isinstance(value, ModuleType):
        if is_library(value.__name__) or package_of(value.__name__) == "levyinfer":
            return value.__name__
        return [{name: vars(value)[name] for name in names if name in vars(value)}]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if hasattr(value, "py_func"):  # already compiled by Numba
        return [value.py_func]
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
        return [type(value.dist), value.dist.name, value.args, value.kwds]
    if hasattr(value, "to_numpy"):
        return [value.to_numpy()]
    if isinstance(value, type):
        members = {name: vars(value)[name] for name in sorted(vars(value)) if name[:2] != "__"}
        return [value.__name__, members] if is_users(value.__module__) else value.__name__
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
    if is_users(type(value).__module__) or type(value).__name__ == "SimpleNamespace":
        return [type(value), getattr(type(value), "__call__", None), getattr(value, "__dict__", {})]  # noqa: B004
    return str(getattr(value, "__name__", "" if " at 0x" in repr(value) else repr(value)))
