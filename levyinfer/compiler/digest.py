"""A digest of what a function computes: its code, and every value and helper that it reaches.

It names compiled code in the cache, and tells whether a store belongs to a model. File names, line
numbers, comments and docstrings do not count. NumPy, SciPy and Python's own library count by name.
"""

import ctypes
import dataclasses
import hashlib
import re
from types import (
    CodeType,
    FunctionType,
    MappingProxyType,
    ModuleType,
)
from typing import Any

import numpy as np

from levyinfer.compiler.bytecode import closure_of, imports_in, meaning, names_in, values_read
from levyinfer.compiler.makers import call_that_made, is_at_default
from levyinfer.compiler.origins import is_library, is_users, package_of
from levyinfer.compiler.parts import (
    SCALARS,
    array_parts,
    class_parts,
    home_of,
    is_cache,
    is_ours,
    known_parts,
    name_in_library,
)
from levyinfer.compiler.precompiled import foreign_overloads, is_read_in_place, source_of

_READ_ANY_NAME = (eval, exec, globals, __import__)
_KERNELS = ("levyinfer.compiler.", "levyinfer.kernels.")  # the cache's folder is named after these


@dataclasses.dataclass(frozen=True)
class Digest:
    """`text` is equal for equal values, unless they differ within what is named in `unseen`."""

    text: str
    unseen: tuple[str, ...]
    precompiled: tuple[Any, ...]

    @property
    def cacheable(self) -> bool:
        return not self.unseen and not self.precompiled


def code_digest(*values: Any) -> Digest:
    """For machine code. Unless it is `cacheable`, the text holds in this process alone."""
    return _Walk(lasting=False).digest(values)


def lasting_digest(*values: Any) -> Digest:
    """For stores. Our own functions and classes count by their names and arguments, not code."""
    return _Walk(lasting=True).digest(values)


class _Walk:
    def __init__(self, lasting: bool) -> None:
        self._lasting = lasting
        self._met: dict[int, tuple[int, Any]] = {}  # it holds each value, so no id is used twice
        self._unseen: list[str] = []
        self._precompiled: list[Any] = []
        # An installed package may add its overloads only once something is compiled.
        self._overloads = [
            one
            for one in foreign_overloads()
            if not lasting or is_users(home_of(one.implementation))
        ]

    def digest(self, values: tuple[Any, ...]) -> Digest:
        digest, waiting = hashlib.sha256(), [values]
        while waiting:
            label, *parts = self._visit(waiting.pop())
            digest.update(f"{label!a} {len(parts)}\n".encode())
            waiting += reversed(parts)
        if not self._lasting:
            digest.update(repr([id(one) for one in self._precompiled]).encode())
        unseen = tuple(dict.fromkeys(self._unseen))
        return Digest(digest.hexdigest()[:24], unseen, tuple(self._precompiled))

    def _visit(self, value: Any) -> list[Any]:
        """A label, and then the values that this one is made of."""
        if type(value) in SCALARS:
            return [repr(value)]
        if isinstance(value, np.generic) or type(value) is np.ndarray:
            if not self._lasting and is_read_in_place(value):
                self._precompiled.append(value)
            return array_parts(np.asarray(value), type(value).__name__)
        if type(value) is tuple:
            return ["tuple", *value]
        if isinstance(value, CodeType):
            return ["code", *meaning(value)]
        if is_ours(value) and (parts := self._ours(value)):
            return parts
        if id(value) in self._met:
            return [f"again {self._met[id(value)][0]}"]
        self._met[id(value)] = len(self._met), value
        return [*self._parts(value), *self._overloads_of(value)]

    def _ours(self, value: Any) -> list[Any] | None:
        """None for what is walked like anyone's."""
        if isinstance(value, type):
            return [f"levyinfer {value.__name__}", getattr(value, "_fields", None)]
        if self._lasting and (call := call_that_made(value)):
            return [f"levyinfer {call.maker} {call.field}", *sorted(call.arguments.items())]
        if dataclasses.is_dataclass(value):
            return [f"levyinfer {type(value).__name__}", *self._fields(value)]
        return None

    def _fields(self, instance: Any) -> list[tuple[str, Any]]:
        return sorted(
            (field.name, getattr(instance, field.name))
            for field in dataclasses.fields(instance)
            if field.compare and not (self._lasting and is_at_default(instance, field))
        )

    def _parts(self, value: Any) -> list[Any]:
        if type(value) is list:
            return ["list", *value]
        if type(value) in (dict, MappingProxyType):
            return ["dict", *value.items()]
        if type(value) in (set, frozenset):
            return ["set", *sorted(value, key=lambda one: re.sub(" at 0x.*?>", "", repr(one)))]
        if isinstance(value, ModuleType):
            return self._module(value)
        if any(value is one for one in _READ_ANY_NAME):
            return self._cannot_see(value, f"what {value.__name__}() reads")
        if name := name_in_library(value):
            return [name]
        if isinstance(value, FunctionType):
            return self._function(value)
        if source := source_of(value):
            if not is_ours(source[0]):
                self._precompiled.append(value)
            return ["precompiled", *source]
        if isinstance(value, type):
            return class_parts(value)
        return known_parts(value) or self._instance(value)

    def _function(self, function: FunctionType) -> list[Any]:
        home, defaults = home_of(function), (function.__defaults__, function.__kwdefaults__)
        if is_ours(function) and self._lasting:
            held = closure_of(function) if "<locals>" in function.__qualname__ else {}
            return [f"levyinfer {function.__qualname__}", *held.values()]
        if is_library(home) or home.startswith(_KERNELS):  # such as a decorator's wrapper
            code = function.__code__
            place = "" if self._lasting else code.co_firstlineno  # which tells lambdas apart
            return [f"{home} {code.co_qualname} {place}", defaults, closure_of(function)]
        for name in imports_in(function.__code__):
            if not is_library(name) and package_of(name) != "levyinfer":
                self._unseen.append(f"the module {name}, which {function.__name__} imports")
        attributes = {} if is_ours(function) else vars(function)
        return ["function", function.__code__, defaults, values_read(function), attributes]

    def _module(self, module: ModuleType) -> list[Any]:
        """One that is passed around whole, so that any of its members may be read."""
        name = module.__name__
        if package_of(name) == "levyinfer":
            return [f"levyinfer {name.rpartition('.')[2]}"]
        if is_library(name):
            return [name]
        if not is_users(name):
            return self._cannot_see(module, f"the module {name}")
        return ["module", *sorted(item for item in vars(module).items() if item[0][:2] != "__")]

    def _overloads_of(self, value: Any) -> list[Any]:
        """Of the value itself, and of the methods and attributes that its code may call."""
        names = names_in(value.__code__) if isinstance(value, FunctionType) else []
        found = [
            implementation
            for target, implementation in self._overloads
            if target is value or (isinstance(target, str) and target in names)
        ]
        self._precompiled += found
        return found

    def _instance(self, value: Any) -> list[Any]:
        """Whatever else pickles says what it is made of."""
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            recipe = None
        if isinstance(recipe, tuple) and not isinstance(value, np.ufunc | ctypes.CDLL):
            build, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
            if isinstance(state, dict):
                state = {k: v for k, v in state.items() if not is_cache(type(value), k)}
            return ["instance", build, arguments, state, list(items or ()), list(pairs or ())]
        if hasattr(value, "__wrapped__"):  # as by functools.cache
            return ["wrapper", value.__wrapped__]
        return self._cannot_see(value, str(getattr(value, "__name__", type(value).__name__)))

    def _cannot_see(self, value: Any, name: str) -> list[Any]:
        self._unseen.append(name)
        self._precompiled.append(value)
        return [f"unseen {name}"]
