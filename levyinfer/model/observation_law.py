"""What every ready-made law of an observation is made of."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from levyinfer.errors import InputError
from levyinfer.model.levy.slots import Slot
from levyinfer.numerics.compiler.many_states import over_states
from levyinfer.numerics.compiler.translation import describe
from levyinfer.numerics.compiler.user_calls import call

OfState = Callable[[Any, Any], Any]
Of = int | str | OfState | None
_WORTH_COMPILING = 10_000  # states, which Python would loop over for a fiftieth of a second


@dataclass(frozen=True)
class Observation:
    """An observation is the law of one column of the data, given the state.

    `sample(y, p, rng)` and `cdf(z, y, p)`, the chance of an observation at most z, take an array of
    states. `seeing(of)` is the same law of another number of the state. `naming(coordinates,
    parameters)` is the same law once it is known which of those its names refer to.
    """

    log_density: Callable[..., float]
    sample: Callable[..., Any] | None
    slots: tuple[Slot, ...] = ()
    accepts: Callable[[Any], Any] | None = None  # which values of the data are possible
    wants: str = ""  # those values, in words
    of: Of = None
    cdf: Callable[..., Any] | None = field(default=None, compare=False)
    seeing: Callable[..., "Observation"] | None = field(default=None, compare=False)
    naming: Callable[..., "Observation"] | None = field(default=None, compare=False)


def signal_of(of: Of, role: str = "of") -> OfState:
    if not callable(of):
        return (lambda y, p: y) if of is None else (lambda y, p: y[of])
    try:
        inspect.signature(of).bind("y", "p")
    except (TypeError, ValueError):
        raise InputError(
            f"{describe(role, of)} must take y and p, and nothing else. For a law that depends on "
            "the time or a covariate, give the model a `log_density(z, y, p, t, x)` instead."
        ) from None
    return of


def signals_of(of: Of, y: Any, p: Any, role: str = "of") -> Any:
    """Apply `of` to an array of states, although a user's function is written for one."""
    if not callable(of):
        return signal_of(of)(y, p)
    states = np.transpose(y)

    def of_one(state: Any) -> float:
        return call(role, of, tuple(state) if np.ndim(state) else state, p)

    with suppress(Exception):  # most also work on arrays, and far faster
        together: Any = of(y, p)
        ends = [of_one(states[0]), of_one(states[-1])]
        if together.shape == (len(states),) and np.allclose(together[[0, -1]], ends, 1e-9, 0):
            return together
    if len(states) >= _WORTH_COMPILING:
        return over_states(of, y, p)
    return np.array([of_one(state) for state in states])
