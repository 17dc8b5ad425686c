"""How kernels are compiled, and where the machine code is kept.

Numba notices an edit only to the file that defines a function, not to what it calls. So the cache
folder is named after all of the kernels' source, and a stale entry is never found.

No kernel uses fast-math flags. Sums that must vectorise are taken in integers, so results do not
depend on the vector width.
"""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

# Kernels allocate nothing, so they run without reference counts.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "_nrt": False}


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("LEVYINFER_CACHE"):
        yield Path(chosen)
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "levyinfer"
    with suppress(OSError, KeyError):
        scratch = Path(tempfile.gettempdir()) / f"levyinfer-{getpass.getuser()}"
        scratch.mkdir(mode=0o700, exist_ok=True)
        # We run what the cache holds, so it must not be a folder that someone else laid for us.
        if not hasattr(os, "getuid") or scratch.lstat().st_uid == os.getuid():
            yield scratch


@cache
def cache_folder() -> Path:
    """A writable folder for this version of the kernels."""
    digest = hashlib.sha256(numba.__version__.encode())
    package = Path(__file__).parents[1]
    for source in sorted([*package.glob("compiler/*.py"), *package.glob("kernels/*.py")]):
        digest.update(source.read_bytes())
    for root in _cache_roots():
        with suppress(OSError):
            folder = root / digest.hexdigest()[:16]
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return Path(tempfile.mkdtemp(prefix="levyinfer-"))


@contextmanager
def own_cache() -> Iterator[None]:
    """Numba reads this setting as it decorates, so the user's own functions are not affected."""
    with global_compiler_lock:
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
        try:
            yield
        finally:
            numba.config.CACHE_DIR = theirs


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls."""
    with own_cache():
        return numba.njit(cache=True, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into its callers, whose loops can then vectorise."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def spliced(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a large function with one caller, which `inline` would optimise twice."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def callback(function: Callable[..., Any]) -> Any:
    """Compile a loop over a model's functions, for `invoke`: four pointers and a count."""
    signature = types.boolean(*[types.voidptr] * 4, types.int64)
    with own_cache():
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)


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
