"""The numbers that a function mentions, among which are the times at which it switches."""

from collections.abc import Iterator
from numbers import Real
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from levyinfer.numerics.compiler.bytecode import globals_in
from levyinfer.numerics.compiler.origins import is_library

_LONGEST_TABLE = 256  # a longer one holds data, not a schedule


def numbers_in(value: Any, seen: set[Any] | None = None) -> Iterator[float]:
    """Yield the numbers in a function's constants, globals and closure, and in its helpers'."""
    seen = set() if seen is None else seen
    value = getattr(value, "py_func", value)
    parts: list[Any] = []
    if isinstance(value, Real):
        yield float(value)
    elif isinstance(value, np.ndarray | list | tuple):
        parts = value.ravel().tolist() if isinstance(value, np.ndarray) else list(value)
    elif isinstance(value, CodeType):
        parts = list(value.co_consts)
    elif isinstance(value, FunctionType) and not (is_library(value.__module__) or value in seen):
        seen.add(value)
        parts = [value.__code__, value.__defaults__]
        parts += [cell.cell_contents for cell in value.__closure__ or ()]
        parts += [value.__globals__.get(name) for name in globals_in(value.__code__)]
    if len(parts) <= _LONGEST_TABLE:
        for part in parts:
            yield from numbers_in(part, seen)
