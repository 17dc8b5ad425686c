"""Ready-made observation densities, for `Model(observation=...)`.

Each observes one number of the state, chosen by `of`: a coordinate's name or index, or a function
of (y, p). A state of one dimension needs no `of`. Any other number may be a parameter's name or a
function of p, and an `sd` or a `scale` may also be a function of (y, p).
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from levyinfer.model.counts import binomial, negative_binomial, poisson
from levyinfer.model.levy.slots import (
    POSITIVE,
    Slot,
    Value,
    as_number,
    getter,
    needed_arguments,
    state_getter,
)
from levyinfer.model.observation_law import Observation, Of, OfState, signal_of, signals_of
from levyinfer.numerics.compiler.makers import call_that_made, maker

__all__ = [
    "binomial",
    "exact",
    "log_variance",
    "lognormal",
    "negative_binomial",
    "normal",
    "poisson",
    "student_t",
]

_LOG_ROOT_TAU = 0.5 * math.log(math.tau)


class Error(NamedTuple):
    """A normal error of a width that does not depend on the state."""

    sd: Slot | None  # None for no error at all
    logarithmic: bool


def error_of(law: Observation) -> Error | None:
    """Describe the error of a law that the filter can solve for. An amended law has none."""
    made = call_that_made(law)
    if not made or made.maker not in ("exact", "normal", "lognormal"):
        return None
    if _is_zero(made.arguments.get("sd", 0)):
        return Error(None, False)
    return Error(law.slots[0], made.maker == "lognormal") if law.slots else None


def _is_zero(sd: Any) -> bool:
    return as_number(sd) == 0 and not isinstance(sd, bool)


def _spread(name: str, given: Any) -> tuple[tuple[Slot, ...], OfState, OfState]:
    """Return a width's slots, and its getters for one state and for many."""
    if needed_arguments(given) >= 2:
        return (), signal_of(given, name), partial(signals_of, given, role=name)
    slot = Slot(f"{name} of the observation", given, POSITIVE)
    return (slot,), state_getter(given), state_getter(given)


@maker
def exact(*, of: Of = None) -> Observation:
    """The observation is Z = Y, with no noise. The driver needs Brownian noise that reaches it.

    Args:
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    signal = signal_of(of)

    def log_density(z: float, y: Any, p: Any) -> float:
        # The filter solves for the column instead, unless no time has passed.
        return 0.0 if abs(z - signal(y, p)) <= 1e-12 * abs(z) else -math.inf

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return np.array(signals_of(of, y, p), float)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return (signals_of(of, y, p) <= z).astype(float)

    return Observation(log_density, sample, of=of, cdf=cdf, seeing=exact)


@maker
def normal(sd: Value | OfState, *, of: Of = None) -> Observation:
    """The observation is Z ~ Normal(Y, sd).

    Args:
        sd: The standard deviation of the error. With 0, the observation is `exact`.
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    if _is_zero(sd):
        return exact(of=of)
    signal, (slots, width, widths) = signal_of(of), _spread("sd", sd)

    def log_density(z: float, y: Any, p: Any) -> float:
        error = (z - signal(y, p)) * (1 / width(y, p))
        return -0.5 * error * error - (math.log(width(y, p)) + _LOG_ROOT_TAU)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return rng.normal(signals_of(of, y, p), widths(y, p))

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return special.ndtr((z - signals_of(of, y, p)) / widths(y, p))

    return Observation(log_density, sample, slots, of=of, cdf=cdf, seeing=partial(normal, sd))


@maker
def lognormal(sd: Value | OfState, *, of: Of = None) -> Observation:
    """The observation has log Z ~ Normal(log Y, sd). A state at or below zero is impossible.

    Args:
        sd: The standard deviation of the error in log Z.
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    if _is_zero(sd):
        return exact(of=of)
    signal, (slots, width, widths) = signal_of(of), _spread("sd", sd)

    def log_density(z: float, y: Any, p: Any) -> float:
        error = (math.log(z) - math.log(max(signal(y, p), 0.0))) * (1 / width(y, p))
        return -0.5 * error * error - (math.log(z * width(y, p)) + _LOG_ROOT_TAU)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        median = signals_of(of, y, p)
        return median * rng.lognormal(0.0, widths(y, p), median.shape)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        with np.errstate(divide="ignore"):
            ratio = np.maximum(z, 0.0) / np.maximum(signals_of(of, y, p), 1e-300)
            return special.ndtr(np.log(ratio) / widths(y, p))

    seeing = partial(lognormal, sd)
    return Observation(log_density, sample, slots, lambda z: z > 0, "above zero", of, cdf, seeing)


@maker
def student_t(df: Value, scale: Value | OfState, *, of: Of = None) -> Observation:
    """The observation is Z = Y + scale T, where T has Student's distribution.

    Args:
        df: The degrees of freedom of T.
        scale: The scale of the error.
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    signal, (slots, width, widths) = signal_of(of), _spread("scale", scale)
    slots, freedom = (Slot("df of the observation", df, POSITIVE), *slots), getter(df)

    def log_density(z: float, y: Any, p: Any) -> float:
        n, spread = freedom(p), freedom(p) * width(y, p) ** 2
        constant = math.lgamma((n + 1) / 2) - math.lgamma(n / 2) - math.log(math.pi * spread) / 2
        return constant - (n + 1) / 2 * math.log1p((z - signal(y, p)) ** 2 / spread)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        centre = signals_of(of, y, p)
        return centre + widths(y, p) * rng.standard_t(freedom(p), centre.shape)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return special.stdtr(freedom(p), (z - signals_of(of, y, p)) / widths(y, p))

    seeing = partial(student_t, df, scale)
    return Observation(log_density, sample, slots, of=of, cdf=cdf, seeing=seeing)


@maker
def log_variance(*, of: Of = None) -> Observation:
    """The observation is Z ~ Normal(0, exp(Y / 2)), so Y is the log of its variance.

    Args:
        of: What is observed as Y: a coordinate's name or index, or a function `(y, p)`.
    """
    signal = signal_of(of)

    def log_density(z: float, y: Any, p: Any) -> float:
        # In logs, a return of zero stays harmless where exp(-y) would overflow.
        return -0.5 * (signal(y, p) + math.exp(math.log(z * z) - signal(y, p))) - _LOG_ROOT_TAU

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return rng.normal(0.0, np.exp(signals_of(of, y, p) / 2))

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return special.ndtr(z * np.exp(np.minimum(-signals_of(of, y, p) / 2, 300)))

    return Observation(log_density, sample, of=of, cdf=cdf, seeing=log_variance)
