"""Ready-made observation densities, for `Model(observation=...)`.

Each observes one number of the state, chosen by `of`: a coordinate's index, or a function of
(y, p). A state of one dimension needs no `of`. Any other number may be a parameter's name.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from levyinfer.compiler.makers import maker
from levyinfer.compiler.user_calls import call
from levyinfer.errors import InputError
from levyinfer.slots import POSITIVE, Slot, Value, getter

__all__ = ["log_variance", "lognormal", "normal", "poisson", "student_t"]

_Of = int | Callable[[Any, Any], float] | None
_LOG_ROOT_TAU = 0.5 * math.log(math.tau)


@dataclass(frozen=True)
class Observation:
    """The law of one column of the data, given the state."""

    log_density: Callable[..., float]
    sample: Callable[..., Any] | None
    slots: tuple[Slot, ...] = ()
    accepts: Callable[[Any], Any] | None = None  # which values of the data are possible
    wants: str = ""  # those values, in words
    of: _Of = None

    def check_dimension(self, dimension: int) -> None:
        if callable(self.of) or self.of in (range(dimension) if dimension > 1 else [None]):
            return
        remedy = f"Give the index of the one that it sees, from 0 to {dimension - 1}."
        raise InputError(
            f"An observation has of={self.of!r}, but the state has {dimension} coordinate(s). "
            f"{remedy if dimension > 1 else 'Leave it out.'}"
        )


def _signal(of: _Of) -> Callable[[Any, Any], Any]:
    if callable(of):
        return of
    return (lambda y, p: y) if of is None else (lambda y, p: y[of])


def _signals(of: _Of, y: Any, p: Any) -> Any:
    """The signal of each of an array of states, though a user's function is written for one."""
    if not callable(of):
        return _signal(of)(y, p)
    states = np.transpose(y)

    def of_one(state: Any) -> float:
        return call("of", of, tuple(state) if np.ndim(state) else state, p)

    with suppress(Exception):  # most also work on arrays, and far faster
        together: Any = of(y, p)
        ends = [of_one(states[0]), of_one(states[-1])]
        if together.shape == (len(states),) and np.allclose(together[[0, -1]], ends, 1e-9, 0):
            return together
    return np.array([of_one(state) for state in states])


@maker
def normal(sd: Value, *, of: _Of = None) -> Observation:
    """Z ~ Normal(Y, sd)."""
    slots = (Slot("sd of the observation", sd, POSITIVE),)
    signal, width = _signal(of), getter(sd)

    def log_density(z: float, y: Any, p: Any) -> float:
        error = (z - signal(y, p)) * (1 / width(p))
        return -0.5 * error * error - (math.log(width(p)) + _LOG_ROOT_TAU)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return rng.normal(_signals(of, y, p), width(p))

    return Observation(log_density, sample, slots, of=of)


@maker
def lognormal(sd: Value, *, of: _Of = None) -> Observation:
    """log Z ~ Normal(log Y, sd). A state at or below zero is impossible."""
    slots = (Slot("sd of the observation", sd, POSITIVE),)
    signal, width = _signal(of), getter(sd)

    def log_density(z: float, y: Any, p: Any) -> float:
        error = (math.log(z) - math.log(max(signal(y, p), 0.0))) * (1 / width(p))
        return -0.5 * error * error - (math.log(z * width(p)) + _LOG_ROOT_TAU)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        median = _signals(of, y, p)
        return median * rng.lognormal(0.0, width(p), median.shape)

    return Observation(log_density, sample, slots, lambda z: z > 0, "above zero", of)


@maker
def student_t(df: Value, scale: Value, *, of: _Of = None) -> Observation:
    """Z = Y + scale T, where T has Student's distribution with `df` degrees of freedom."""
    slots = (
        Slot("df of the observation", df, POSITIVE),
        Slot("scale of the observation", scale, POSITIVE),
    )
    signal, freedom, width = _signal(of), getter(df), getter(scale)

    def log_density(z: float, y: Any, p: Any) -> float:
        n, spread = freedom(p), freedom(p) * width(p) ** 2
        constant = math.lgamma((n + 1) / 2) - math.lgamma(n / 2) - math.log(math.pi * spread) / 2
        return constant - (n + 1) / 2 * math.log1p((z - signal(y, p)) ** 2 / spread)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        centre = _signals(of, y, p)
        return centre + width(p) * rng.standard_t(freedom(p), centre.shape)

    return Observation(log_density, sample, slots, of=of)


@maker
def log_variance(*, of: _Of = None) -> Observation:
    """Z ~ Normal(0, exp(Y / 2))."""
    signal = _signal(of)

    def log_density(z: float, y: Any, p: Any) -> float:
        # In logs, a return of zero stays harmless where exp(-y) would overflow.
        return -0.5 * (signal(y, p) + math.exp(math.log(z * z) - signal(y, p))) - _LOG_ROOT_TAU

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return rng.normal(0.0, np.exp(_signals(of, y, p) / 2))

    return Observation(log_density, sample, of=of)


@maker
def poisson(*, of: _Of = None) -> Observation:
    """Z ~ Poisson(exp(Y))."""
    signal = _signal(of)

    def log_density(z: float, y: Any, p: Any) -> float:
        return min(z * signal(y, p), 1e300) - math.exp(signal(y, p)) - math.lgamma(z + 1)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        mean = np.exp(_signals(of, y, p))
        countable = mean < 1e18  # NumPy refuses more, and the noise is then a billionth
        return np.where(countable, rng.poisson(np.where(countable, mean, 0.0)), mean)

    def is_count(z: Any) -> Any:
        return (z >= 0) & (z == np.floor(z))

    return Observation(log_density, sample, (), is_count, "a count: 0, 1, 2 and so on", of)
