"""Running a model's function as plain Python, to see which operation goes wrong.

Python raises at log(0) or 1 / 0, where compiled code goes on with an infinity that may do no harm.
So the function is copied with NumPy in place of `math`, and runs on NumPy's numbers, which follow
the same rules as compiled code and report each time that they leave the finite numbers.
"""

import linecache
import math
import re
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from types import CellType, CodeType, FrameType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from levyinfer.numerics.compiler.bytecode import globals_in
from levyinfer.numerics.compiler.origins import is_library, package_of

Function = Callable[..., Any]
_MARK = "__replayed__"  # in the globals of every copy


def _like_compiled(function: Function) -> Function:
    def call(*arguments: Any) -> Any:
        try:
            return as_numpy(function(*arguments))
        except (ValueError, OverflowError):
            return np.float64(math.inf)

    return call


_SAME_NAME = ("sqrt", "log", "log2", "log10", "log1p", "exp", "expm1")
_STAND_INS: dict[Any, Function] = {
    **{getattr(math, name): getattr(np, name) for name in _SAME_NAME},
    **{getattr(math, n): getattr(np, n) for n in ("sin", "cos", "tan", "sinh", "cosh")},
    **{getattr(math, f"a{n}"): getattr(np, f"arc{n}") for n in ("sin", "cos", "cosh", "tanh")},
    **{one: _like_compiled(one) for one in (math.lgamma, math.gamma, max, min, float)},
    math.pow: np.float_power,
}


def as_numpy(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(as_numpy, value))
    return np.float64(value) if isinstance(value, float) else value


class Spot(NamedTuple):
    """An instruction of a function, with the variables as they were when it ran."""

    code: CodeType
    instruction: int
    line: int
    variables: dict[str, Any]
    surroundings: dict[str, Any]

    @staticmethod
    def of(frame: FrameType) -> "Spot":
        return Spot(
            frame.f_code, frame.f_lasti, frame.f_lineno, dict(frame.f_locals), frame.f_globals
        )

    @property
    def is_users(self) -> bool:
        return package_of(self.surroundings["__name__"]) != "levyinfer"

    @property
    def expression(self) -> str:
        """The instruction's source text, or nothing if the source cannot be found."""
        first, last, start, end = next(
            islice(self.code.co_positions(), self.instruction // 2, None)
        )
        if first is None or last is None or start is None:
            return ""
        lines = [line.encode() for line in linecache.getlines(self.code.co_filename)]
        lines = lines[first - 1 : last]
        if len(lines) <= last - first:
            return ""
        lines[-1] = lines[-1][:end]
        return " ".join(b"".join(lines)[start:].decode(errors="replace").split())


class Slip(NamedTuple):
    """An operation whose result was not finite, as NumPy reports it."""

    kind: str  # "invalid value", "divide by zero" or "overflow"
    operation: str  # such as "sqrt"
    spot: Spot


@dataclass
class Replay:
    """All that one call did."""

    result: Any = math.nan
    error: tuple[Exception, Spot] | None = None
    slips: list[Slip] = field(default_factory=list)
    returns: list[tuple[Any, Spot]] = field(default_factory=list)  # of helpers, then its own

    def write(self, report: str) -> None:
        """`np.errstate` calls this."""
        frames = traceback.walk_stack(sys._getframe())
        frame = next((one for one, _ in frames if _MARK in one.f_globals), None)
        found = re.search(r"Warning: (.+) encountered in (?:scalar )?(\w+)", report)
        if frame and found:
            self.slips.append(Slip(found[1], found[2], Spot.of(frame)))

    def profile(self, frame: FrameType, event: str, value: Any) -> None:
        if event == "return" and _MARK in frame.f_globals:
            self.returns.append((value, Spot.of(frame)))


def replay(function: Function, *arguments: Any) -> Replay:
    seen, earlier = Replay(), sys.getprofile()
    copy, arguments = _adapt(function, {}), as_numpy(arguments)
    try:
        with np.errstate(all="log", under="ignore", call=seen):
            sys.setprofile(seen.profile)
            seen.result = copy(*arguments)
    except Exception as error:
        frames = [one for one, _ in traceback.walk_tb(error.__traceback__)]
        seen.error = error, Spot.of([one for one in frames if _MARK in one.f_globals][-1])
    finally:
        getattr(earlier, "enable", partial(sys.setprofile, earlier))()  # cProfile has its own way
    return seen


class _Module:
    def __init__(self, module: ModuleType, copies: dict[int, Function]) -> None:
        self.__parts = module, copies

    def __getattr__(self, name: str) -> Any:
        module, copies = self.__parts
        return _adapt(getattr(module, name), copies)


def _adapt(value: Any, copies: dict[int, Function]) -> Any:
    if isinstance(value, ModuleType):
        return _Module(value, copies)
    if type(value) is tuple:
        return tuple(_adapt(item, copies) for item in value)
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType) and not is_library(value.__module__):
        return copies.get(id(value)) or _copy(value, copies)
    return next((new for old, new in _STAND_INS.items() if old is value), as_numpy(value))


def _copy(original: FunctionType, copies: dict[int, Function]) -> Function:
    scope = {"__name__": original.__module__, _MARK: True}
    cells = tuple(CellType() for _ in original.__closure__ or ())
    defaults = _adapt(original.__defaults__, copies)
    copy = copies[id(original)] = FunctionType(original.__code__, scope, None, defaults, cells)
    known = {"max": max, "min": min, "float": float} | original.__globals__
    for name in set(globals_in(original.__code__)) & known.keys():
        scope[name] = _adapt(known[name], copies)
    for cell, source in zip(cells, original.__closure__ or (), strict=True):
        cell.cell_contents = _adapt(source.cell_contents, copies)
    return copy
