"""Numbers in a model, each of which may be a constant, a parameter's name or a function of `p`."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from levyinfer.errors import InputError, suggest
from levyinfer.numerics.compiler.translation import describe
from levyinfer.numerics.compiler.user_calls import call

Value: TypeAlias = float | str | Callable[[Any], float]
_LARGEST = 1e150  # so that its square is finite
OF_P_ALONE = (
    "takes more than p. It cannot depend on the state, the time or a covariate, and nor can any "
    "part of a driver. Make it a function of p alone. The rate of jumps may depend on all three "
    "through the model's `intensity`, and their effect through `coefficient` or `jump`."
)


class Domain(NamedTuple):
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False  # whether the finite ends belong to it

    def holds(self, number: float) -> bool:
        at_an_end = self.closed and number in (self.low, self.high) and math.isfinite(number)
        return self.low < number < self.high or at_an_end

    def __str__(self) -> str:
        low, high = ("at least", "at most") if self.closed else ("above", "below")
        ends = []
        if self.low > -math.inf:
            ends.append(f"{low} {self.low:g}")
        if self.high < math.inf:
            ends.append(f"{high} {self.high:g}")
        return " and ".join(ends) or "finite"


REAL = Domain()
POSITIVE = Domain(0)
NON_NEGATIVE = Domain(0, closed=True)


@dataclass(frozen=True)
class Slot:
    """A place in the model that takes a value from a domain."""

    name: str
    value: Value
    domain: Domain = REAL

    def __post_init__(self) -> None:
        if callable(self.value) and needed_arguments(self.value) > 1:
            raise InputError(f"{describe(self.name, self.value)} {OF_P_ALONE}")
        if isinstance(self.value, str) or callable(self.value):
            return
        if not isinstance(self.value, Real) or isinstance(self.value, bool):
            raise InputError(f"{self.name} is {self.value!r}. Give a number or a parameter's name.")
        self.at(None)

    @property
    def constant(self) -> bool:
        return isinstance(self.value, Real)

    def at(self, p: Any) -> float:
        value = self.value
        if isinstance(value, str):
            number = getattr(p, value)
        else:
            number = as_number(call(self.name, value, p) if callable(value) else value)
        if number is None:
            raise InputError(f"{self.name} is not one number at {show(p)}. Return one.")
        if self.domain.holds(number) and abs(number) <= _LARGEST:
            return number
        where = "" if self.constant else f" at {show(p)}"
        wanted = f"within ±{_LARGEST:g}" if self.domain.holds(number) else self.domain
        raise InputError(f"{self.name} is {number:g}{where}, but it must be {wanted}.")

    def check_prior(self, supports: Mapping[str, tuple[float, float]]) -> None:
        if not isinstance(self.value, str):
            return
        if re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", self.value):
            raise InputError(f"{self.name} is the text {self.value!r}. Remove the quotes.")
        if self.value not in supports:
            remedy = f"{suggest(self.value, supports)} Or give" if supports else "Give"
            raise InputError(f"{self.name} is {self.value!r}, which has no prior. {remedy} it one.")
        low, high = supports[self.value]
        if low == high and not self.domain.holds(low):
            raise InputError(
                f"{self.name} must be {self.domain}, but {self.value!r} is fixed at {low:g}. "
                "Change that value."
            )
        if low < self.domain.low or high > self.domain.high:
            raise InputError(
                f"{self.name} must be {self.domain}, but the prior of {self.value!r} runs from "
                f"{low:g} to {high:g}. Narrow the prior."
            )


def as_number(value: Any) -> float | None:
    """None unless the value is one real number, as Python or NumPy holds it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        return None
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def needed_arguments(value: Any) -> int:
    """How many a function must be given; 0 for anything else."""
    try:
        arguments = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(one.default is one.empty and one.kind < one.VAR_POSITIONAL for one in arguments)


def getter(value: Value) -> Callable[[Any], float]:
    """The value as a function of `p` that can be compiled."""
    if callable(value):
        return value
    if isinstance(value, str):
        return lambda p: getattr(p, value)
    number = float(value)
    return lambda p: number


def state_getter(value: Value) -> Callable[[Any, Any], float]:
    """The value as a function of `y, p`. It calls no `getter`, which would be compiled apart."""
    if callable(value):
        return lambda y, p: value(p)
    if isinstance(value, str):
        return lambda y, p: getattr(p, value)
    number = float(value)
    return lambda y, p: number


def show(p: Any) -> str:
    return ", ".join(f"{name}={value:.6g}" for name, value in p._asdict().items())
