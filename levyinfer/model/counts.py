"""The laws of counts.

An argument on the counts' own scale is a number, a parameter's name, a coordinate's name or a
function of (y, p). A state of one coordinate is also called "state". A simulated state may stray a
little out of its range, so a mean or a chance is clipped to its own, and trials are rounded.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from levyinfer.errors import InputError
from levyinfer.model.levy.slots import (
    NON_NEGATIVE,
    POSITIVE,
    Domain,
    Slot,
    Value,
    needed_arguments,
    state_getter,
)
from levyinfer.model.observation_law import Observation, Of, OfState, signal_of, signals_of
from levyinfer.numerics.compiler.makers import maker

Argument = Value | OfState
_DOMAINS = {
    "mean": NON_NEGATIVE,
    "dispersion": POSITIVE,
    "trials": NON_NEGATIVE,
    "chance": Domain(0, 1, closed=True),
}
_LARGEST_COUNT = 1e18  # NumPy draws no more, and the noise is then a billionth
_TINY = 1e-300  # stands for zero under a logarithm, where a count of zero multiplies it


class _Getter(NamedTuple):
    """An argument as a function of (y, p): compiled for one state, and in NumPy for many."""

    one: OfState
    many: OfState


def _is_count(z: Any) -> Any:
    return (z >= 0) & (z == np.floor(z))


def _of_counts(log_density: Any, sample: Any, cdf: Any) -> Observation:
    return Observation(log_density, sample, (), _is_count, "a count: 0, 1, 2 and so on", cdf=cdf)


def _named(
    law: Callable[..., Observation],
    arguments: dict[str, Any],
    coordinates: Sequence[str] = (),
    parameters: Sequence[str] = (),
) -> Observation:
    """Make the law, whose names are those of `coordinates` or else of parameters."""
    getters, slots, seen = [], [], None
    for role, given in arguments.items():
        if given is None:
            raise InputError(f"The observation's {role} is missing. Give it.")
        is_the_state = given == "state" and len(coordinates) <= 1 and given not in parameters
        if needed_arguments(given) >= 2:
            getters.append(_Getter(signal_of(given, role), partial(signals_of, given, role=role)))
        elif is_the_state or given in coordinates:
            if given in parameters:
                raise InputError(f"{given!r} names both a coordinate and a parameter. Rename one.")
            signal = signal_of(coordinates.index(given) if len(coordinates) > 1 else None)
            getters.append(_Getter(signal, signal))
            seen = given if given in coordinates else seen
        else:
            slots.append(Slot(f"{role} of the observation", given, _DOMAINS[role]))
            getters.append(_Getter(state_getter(given), state_getter(given)))
    naming = partial(_named, law, arguments)
    return replace(law(*getters), slots=tuple(slots), of=seen, naming=naming)


def _for_each_state(value: Any, y: Any) -> Any:
    return np.broadcast_to(value, np.shape(y)[-1:])


def _poisson_draws(mean: Any, rng: np.random.Generator) -> Any:
    countable = mean < _LARGEST_COUNT
    return np.where(countable, rng.poisson(np.where(countable, mean, 0.0)), mean)


def _poisson_cdf(z: Any, mean: Any) -> Any:
    return np.where(z >= 0, special.pdtr(np.floor(np.maximum(z, 0)), mean), 0.0)


@maker
def poisson(mean: Argument | None = None, *, of: Of = None) -> Observation:
    """The observation is a count Z ~ Poisson(mean), or without a `mean`, Poisson(exp(Y)).

    Args:
        mean: A number, a parameter's name, a coordinate's name or a function `(y, p)`.
        of: In place of that, the logarithm Y of the mean: a coordinate's name or index, or a
            function `(y, p)`.
    """
    if mean is not None and of is not None:
        raise InputError("poisson has both a mean and `of`, which is its logarithm. Give one.")
    if mean is not None:
        return _named(_poisson, {"mean": mean})
    signal = signal_of(of)

    def log_density(z: float, y: Any, p: Any) -> float:
        gain = min(z * signal(y, p), 1e300) if z else 0.0  # so a mean of zero may give no count
        return gain - math.exp(signal(y, p)) - math.lgamma(z + 1)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return _poisson_draws(np.exp(signals_of(of, y, p)), rng)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return _poisson_cdf(z, np.exp(np.minimum(signals_of(of, y, p), 700)))

    return replace(_of_counts(log_density, sample, cdf), of=of, seeing=poisson)


def _poisson(mean: _Getter) -> Observation:
    mean_at = mean.one

    def means(y: Any, p: Any) -> Any:
        return _for_each_state(np.maximum(mean.many(y, p), 0.0), y)

    def log_density(z: float, y: Any, p: Any) -> float:
        expected = min(max(mean_at(y, p), 0.0), 1e300)
        gain = z * math.log(expected) if z else 0.0
        return gain - expected - math.lgamma(z + 1)

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return _poisson_draws(means(y, p), rng)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        return _poisson_cdf(z, means(y, p))

    return _of_counts(log_density, sample, cdf)


@maker
def negative_binomial(mean: Argument = "state", dispersion: Argument | None = None) -> Observation:
    """The observation is a count Z with this mean, and the variance mean + mean² / dispersion.

    Args:
        mean, dispersion: Each is a number, a parameter's name, a coordinate's name or a function
            `(y, p)`. By default the mean is the state, if that has one coordinate.
    """
    return _named(_negative_binomial, {"mean": mean, "dispersion": dispersion})


def _negative_binomial(mean: _Getter, dispersion: _Getter) -> Observation:
    mean_at, dispersion_at = mean.one, dispersion.one

    def arguments(y: Any, p: Any) -> tuple[Any, Any]:
        means = _for_each_state(np.maximum(mean.many(y, p), 0.0), y)
        return means, _for_each_state(np.maximum(dispersion.many(y, p), _TINY), y)

    def log_density(z: float, y: Any, p: Any) -> float:
        expected, size = min(max(mean_at(y, p), 0.0), 1e300), max(dispersion_at(y, p), _TINY)
        size = min(size, 1e9)  # beyond which the law is Poisson's, and lgamma loses its digits
        ways = math.lgamma(z + size) - math.lgamma(size) - math.lgamma(z + 1)
        gain = z * (math.log(expected) - math.log(expected + size)) if z else 0.0
        return ways + gain - size * (math.log(expected + size) - math.log(size))

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        means, sizes = arguments(y, p)
        return _poisson_draws(means * rng.gamma(sizes) / sizes, rng)

    def cdf(z: Any, y: Any, p: Any) -> Any:
        means, sizes = arguments(y, p)
        at_most = special.betainc(sizes, np.floor(np.maximum(z, 0)) + 1, sizes / (sizes + means))
        return np.where(z >= 0, at_most, 0.0)

    return _of_counts(log_density, sample, cdf)


@maker
def binomial(trials: Argument | None = None, chance: Argument = "state") -> Observation:
    """The observation is the number Z of successes among `trials`, each with this `chance`.

    Args:
        trials, chance: Each is a number, a parameter's name, a coordinate's name or a function
            `(y, p)`. The trials are rounded to a whole number. By default the chance is the
            state, if that has one coordinate.
    """
    return _named(_binomial, {"trials": trials, "chance": chance})


def _binomial(trials: _Getter, chance: _Getter) -> Observation:
    trials_at, chance_at = trials.one, chance.one

    def arguments(y: Any, p: Any) -> tuple[Any, Any]:
        counts = np.floor(np.clip(trials.many(y, p), 0, _LARGEST_COUNT) + 0.5).astype(np.int64)
        return _for_each_state(counts, y), _for_each_state(np.clip(chance.many(y, p), 0.0, 1.0), y)

    def log_density(z: float, y: Any, p: Any) -> float:
        n = np.floor(min(max(trials_at(y, p), 0.0), _LARGEST_COUNT) + 0.5)
        success, failures = min(max(chance_at(y, p), 0.0), 1.0), max(n - z, 0.0)
        ways = math.lgamma(n + 1) - math.lgamma(z + 1) - math.lgamma(failures + 1)
        gain = z * math.log(success) if z else 0.0
        loss = failures * math.log(1 - success) if failures else 0.0
        return ways + gain + loss if z <= n else -math.inf

    def sample(y: Any, p: Any, rng: np.random.Generator) -> Any:
        return rng.binomial(*arguments(y, p))

    def cdf(z: Any, y: Any, p: Any) -> Any:
        counts, chances = arguments(y, p)
        successes = np.floor(np.clip(z, 0, counts))
        some_fail = special.betainc(np.maximum(counts - successes, 1), successes + 1, 1 - chances)
        return np.where(z < 0, 0.0, np.where(z >= counts, 1.0, some_fail))

    return _of_counts(log_density, sample, cdf)
