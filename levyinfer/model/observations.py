"""Ready-made observation densities, for `Model(observation=...)`.

Each observes one number of the state, chosen by `of`: a coordinate's name or index, or a function
of (y, p). A state of one dimension needs no `of`. Any other number may be a parameter's name or a
function of p, and an `sd` or a `scale` may also be a function of (y, p).
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from levyinfer.compiler.makers import maker
from levyinfer.compiler.many_states import over_states
from levyinfer.compiler.user_calls import call
from levyinfer.levy.slots import POSITIVE, Slot, Value, getter, needed_arguments, state_getter

__all__ = ["log_variance", "lognormal", "normal", "poisson", "student_t"]

_OfState = Callable[[Any, Any], Any]
_Of = int | str | _OfState | None
_LOG_ROOT_TAU = 0.5 * math.log(math.tau)
_WORTH_COMPILING = 10_000  # states, which Python would loop over for a fiftieth of a second


@dataclass(frozen=True)
class Observation:
    """An observation is the law of one column of the data, given the state.

    `sample(y, p, rng)` and `cdf(z, y, p)`, the chance of an observation at most z, take an array of
    states. `seeing(of)` is the same law of another number of the state.
    """

    log_density: Callable[..., float]
    sample: Callable[..., Any] | None
    slots: tuple[Slot, ...] = ()
    accepts: Callable[[Any], Any] | None = None  # which values of the data are possible
    wants: str = ""  # those values, in words
    of: _Of = None
    cdf: Callable[..., Any] | None = field(default=None, compare=False)
    seeing: Callable[..., "Observation"] | None = field(default=None, compare=False)


def _signal(of: _Of) -> _OfState:
    if callable(of):
        return of
    return (lambda y, p: y) if of is None else (lambda y, p: y[of])


def _signals(of: _Of, y: Any, p: Any, role: str = "of") -> Any:
    """Each of an array of states gets its signal, though a user's function is written for one."""
    if not callable(of):
        return _signal(of)(y, p)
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


def _spread(name: str, given: Any) -> tuple[tuple[Slot, ...], _OfState, _OfState]:
    """A width gives its slot, unless it depends on the state, and getters for one state or many."""
    if needed_arguments(given) == 2:
        return (), given, partial(_signals, given, role=name)
    slot = Slot(f"{name} of the observation", given, POSITIVE)
    return (slot,), state_getter(given), state_getter(given)


def _special() -> Any:
    from scipy import special  # slow to import, and seldom needed

    return special


@maker
def normal(sd: Value | _OfState, *, of: _Of = None) -> Observation:
    """The observation is Z ~ Normal(Y, sd).

    Args:
        sd: The standard deviation of the error.
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    signal, (slots, width, widths) = _signal(of), _spread("sd", sd)

    def log_density(z: float, y: Any, p: Any) -> float:
        error = (z - signal(y, p)) * (1 / width(y, p))
        return -0.5 * error * error - (math.log(width(y, p)) + _LOG_ROOT_TAU)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return rng.normal(_signals(of, y, p), widths(y, p))

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return _special().ndtr((z - _signals(of, y, p)) / widths(y, p))

    return Observation(log_density, sample, slots, of=of, cdf=cdf, seeing=partial(normal, sd))


@maker
def lognormal(sd: Value | _OfState, *, of: _Of = None) -> Observation:
    """The observation has log Z ~ Normal(log Y, sd). A state at or below zero is impossible.

    Args:
        sd: The standard deviation of the error in log Z.
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    signal, (slots, width, widths) = _signal(of), _spread("sd", sd)

    def log_density(z: float, y: Any, p: Any) -> float:
        error = (math.log(z) - math.log(max(signal(y, p), 0.0))) * (1 / width(y, p))
        return -0.5 * error * error - (math.log(z * width(y, p)) + _LOG_ROOT_TAU)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        median = _signals(of, y, p)
        return median * rng.lognormal(0.0, widths(y, p), median.shape)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        with np.errstate(divide="ignore"):
            ratio = np.maximum(z, 0.0) / np.maximum(_signals(of, y, p), 1e-300)
            return _special().ndtr(np.log(ratio) / widths(y, p))

    seeing = partial(lognormal, sd)
    return Observation(log_density, sample, slots, lambda z: z > 0, "above zero", of, cdf, seeing)


@maker
def student_t(df: Value, scale: Value | _OfState, *, of: _Of = None) -> Observation:
    """The observation is Z = Y + scale T, where T has Student's distribution.

    Args:
        df: The degrees of freedom of T.
        scale: The scale of the error.
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    signal, (slots, width, widths) = _signal(of), _spread("scale", scale)
    slots, freedom = (Slot("df of the observation", df, POSITIVE), *slots), getter(df)

    def log_density(z: float, y: Any, p: Any) -> float:
        n, spread = freedom(p), freedom(p) * width(y, p) ** 2
        constant = math.lgamma((n + 1) / 2) - math.lgamma(n / 2) - math.log(math.pi * spread) / 2
        return constant - (n + 1) / 2 * math.log1p((z - signal(y, p)) ** 2 / spread)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        centre = _signals(of, y, p)
        return centre + widths(y, p) * rng.standard_t(freedom(p), centre.shape)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return _special().stdtr(freedom(p), (z - _signals(of, y, p)) / widths(y, p))

    seeing = partial(student_t, df, scale)
    return Observation(log_density, sample, slots, of=of, cdf=cdf, seeing=seeing)


@maker
def log_variance(*, of: _Of = None) -> Observation:
    """The observation is Z ~ Normal(0, exp(Y / 2)), so Y is the log of its variance.

    Args:
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    signal = _signal(of)

    def log_density(z: float, y: Any, p: Any) -> float:
        # In logs, a return of zero stays harmless where exp(-y) would overflow.
        return -0.5 * (signal(y, p) + math.exp(math.log(z * z) - signal(y, p))) - _LOG_ROOT_TAU

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return rng.normal(0.0, np.exp(_signals(of, y, p) / 2))

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return _special().ndtr(z * np.exp(np.minimum(-_signals(of, y, p) / 2, 300)))

    return Observation(log_density, sample, of=of, cdf=cdf, seeing=log_variance)


@maker
def poisson(*, of: _Of = None) -> Observation:
    """The observation is a count Z ~ Poisson(exp(Y)).

    Args:
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    signal = _signal(of)

    def log_density(z: float, y: Any, p: Any) -> float:
        gain = min(z * signal(y, p), 1e300) if z else 0.0  # so a mean of zero may give no count
        return gain - math.exp(signal(y, p)) - math.lgamma(z + 1)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        mean = np.exp(_signals(of, y, p))
        countable = mean < 1e18  # NumPy refuses more, and the noise is then a billionth
        return np.where(countable, rng.poisson(np.where(countable, mean, 0.0)), mean)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        mean = np.exp(np.minimum(_signals(of, y, p), 700))
        return np.where(z >= 0, _special().pdtr(np.floor(np.maximum(z, 0)), mean), 0.0)

    def is_count(z: Any) -> Any:
        return (z >= 0) & (z == np.floor(z))

    wants = "a count: 0, 1, 2 and so on"
    return Observation(log_density, sample, (), is_count, wants, of, cdf, poisson)
