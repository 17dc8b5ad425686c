"""A digest of what a function computes: its code, and every value and helper that it reaches.

It names compiled code in the cache, and tells whether a store belongs to a model. File names, line
numbers, comments and docstrings do not count. NumPy, SciPy and Python's own library count by name.
"""

import ctypes
import dataclasses
import hashlib
import random
import re
import sys
from functools import cache, cached_property, reduce
from pathlib import Path
from types import (
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from levyinfer.compiler.bytecode import closure_of, imports_in, meaning, names_in, values_read
from levyinfer.compiler.makers import call_that_made, is_at_default
from levyinfer.compiler.origins import is_library, is_users, package_of
from levyinfer.compiler.precompiled import foreign_overloads, source_of

_SCALARS = (
    type(None),
    type(...),
    type(NotImplemented),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    range,
)
_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_READ_ANY_NAME = (eval, exec, globals, __import__)
_IN_PYTHON = 1 << 9  # the flag of a class that is not built into the interpreter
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
            one for one in foreign_overloads() if not lasting or is_users(_home(one.implementation))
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
        if type(value) in _SCALARS:
            return [repr(value)]
        if isinstance(value, np.generic) or type(value) is np.ndarray:
            return _array(np.asarray(value), type(value).__name__)
        if type(value) is tuple:
            return ["tuple", *value]
        if isinstance(value, CodeType):
            return ["code", *meaning(value)]
        if _is_ours(value) and (parts := self._ours(value)):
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
        if name := _name_in_library(value):
            return [name]
        if isinstance(value, FunctionType):
            return self._function(value)
        if source := source_of(value):
            if not _is_ours(source[0]):
                self._precompiled.append(value)
            return ["precompiled", *source]
        if isinstance(value, type):
            return _class(value)
        return _known_instance(value) or self._instance(value)

    def _function(self, function: FunctionType) -> list[Any]:
        home, defaults = _home(function), (function.__defaults__, function.__kwdefaults__)
        if _is_ours(function) and self._lasting:
            held = closure_of(function) if "<locals>" in function.__qualname__ else {}
            return [f"levyinfer {function.__qualname__}", *held.values()]
        if is_library(home) or home.startswith(_KERNELS):  # such as a decorator's wrapper
            code = function.__code__
            place = "" if self._lasting else code.co_firstlineno  # which tells lambdas apart
            return [f"{home} {code.co_qualname} {place}", defaults, closure_of(function)]
        for name in imports_in(function.__code__):
            if not is_library(name) and package_of(name) != "levyinfer":
                self._unseen.append(f"the module {name}, which {function.__name__} imports")
        attributes = {} if _is_ours(function) else vars(function)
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
                state = {k: v for k, v in state.items() if not _is_cache(type(value), k)}
            return ["instance", build, arguments, state, list(items or ()), list(pairs or ())]
        if hasattr(value, "__wrapped__"):  # as by functools.cache
            return ["wrapper", value.__wrapped__]
        return self._cannot_see(value, str(getattr(value, "__name__", type(value).__name__)))

    def _cannot_see(self, value: Any, name: str) -> list[Any]:
        self._unseen.append(name)
        self._precompiled.append(value)
        return [f"unseen {name}"]


def _home(value: Any) -> str:
    """The module that defines it, or its class. `functools.wraps` alters a function's own claim."""
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__"))
    return str((value if isinstance(value, type) else type(value)).__module__)


def _is_ours(value: Any) -> bool:
    return package_of(_home(value)) == "levyinfer"


def _name_in_library(value: Any) -> str | None:
    """The name under which a library exports this very object."""
    if isinstance(value, np.ufunc):
        homes, name = ["numpy", "scipy.special"], value.__name__
    elif _home(value).startswith("scipy.stats") and isinstance(getattr(value, "name", 0), str):
        homes, name = ["scipy.stats"], value.name
    else:
        homes, name = [getattr(value, "__module__", "")], getattr(value, "__qualname__", "")
    for home in homes:
        if isinstance(home, str) and isinstance(name, str) and is_library(home):
            found = _exported(home, name)
            # A frozen distribution holds a copy of its family.
            if found is value or (home == "scipy.stats" and type(found) is type(value)):
                return f"{home}.{name}"
    return None


def _exported(module: str, name: str) -> Any:
    return reduce(
        lambda on, part: getattr(on, part, None), name.split("."), sys.modules.get(module)
    )


def _array(array: np.ndarray, kind: str) -> list[Any]:
    label = f"{kind} {array.dtype.descr} {array.shape}"
    if array.dtype.hasobject:
        return [label, *array.ravel().tolist()]
    return [f"{label} {hashlib.sha256(array.tobytes()).hexdigest()}"]


def _class(kind: type) -> list[Any]:
    members = sorted(
        (name, member)
        for name, member in vars(kind).items()
        if name != "_abc_impl" and (name[:2] != "__" or isinstance(member, FunctionType | property))
    )
    made_on_the_fly = (
        kind.__flags__ & _IN_PYTHON and _exported(kind.__module__, kind.__qualname__) is not kind
    )
    if made_on_the_fly or is_users(kind.__module__):
        return [f"class {kind.__name__}", kind.__bases__, *members]
    # To follow an installed class would lead through all of its package, and into its caches.
    package = package_of(kind.__module__)
    source = "" if is_library(package) else _source_digest(package)
    constants = [item for item in members if type(item[1]) in _SCALARS]
    return [f"{kind.__module__}.{kind.__qualname__} {source}", *constants]


@cache
def _source_digest(package: str) -> str:
    file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
    digest = hashlib.sha256()
    for source in sorted(file.parent.rglob("*.py")) if file.stem == "__init__" else [file]:
        digest.update(source.read_bytes() if source.is_file() else b"")
    return digest.hexdigest()


def _known_instance(value: Any) -> list[Any] | None:
    """Those that do not pickle, or whose pickles change with use or between releases."""
    kind, home = type(value).__name__, _home(value)
    if isinstance(value, MethodType):
        return [kind, value.__self__, value.__func__]
    if isinstance(value, staticmethod | classmethod):
        return [kind, value.__func__]
    if isinstance(value, property | cached_property):
        return [kind, value.fget if isinstance(value, property) else value.func]
    if isinstance(value, (*_GENERATORS, MemberDescriptorType, GetSetDescriptorType)):
        return [kind]
    if package_of(home) == "numba" and hasattr(value, "py_func"):  # it is compiled afresh
        return [kind, value.py_func]
    if home.startswith("numba.core.types") or isinstance(value, np.dtype):
        return [str(value)]
    if home.startswith("scipy.stats"):
        if hasattr(value, "dist") and hasattr(value, "kwds"):
            return ["frozen", value.dist, value.args, *sorted(value.kwds.items())]
        if hasattr(value, "icdf") and "<locals>" not in type(value).__qualname__:
            return [repr(value)]
    if package_of(home) == "xarray" and hasattr(value, "to_dict"):
        return [kind, value.to_dict(data="array")]
    if package_of(home) == "pandas" and kind == "DataFrame":
        return [kind, value.index, value.columns, *(one.to_numpy() for _, one in value.items())]
    if package_of(home) == "pandas" and hasattr(value, "shape") and hasattr(value, "name"):
        labels = value.index if kind == "Series" else tuple(value.names)
        return [kind, value.name, labels, value.to_numpy()]
    return None


def _is_cache(kind: type, name: Any) -> bool:
    """Whether an attribute is filled in by use."""
    if not isinstance(name, str):
        return False
    lazy = isinstance(getattr(kind, name, None), cached_property)
    return lazy or ("cache" in name and not is_users(kind.__module__))
