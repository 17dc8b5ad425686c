"""The tunings of `filter` that this process keeps, so that a later call starts at once."""

import hashlib
from collections import deque
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.checks.model_numbers import ModelNumbers
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.fixed_filter import Tuned, suits, tune_filter
from levyinfer.model.identity.fingerprint import fingerprint
from levyinfer.model.problem import Problem

_MOST_KEPT = 8
_NEAR = 0.5  # of a parameter's larger size, so within a factor of two and of the same sign


class Tuning(NamedTuple):
    key: Hashable
    numbers: ModelNumbers  # which see what the model reads from files
    theta: Array
    tuned: Tuned


kept: deque[Tuning] = deque(maxlen=_MOST_KEPT)


def tuning_for(problem: Problem, settings: Settings, level: int | None, may_borrow: bool) -> Tuning:
    """Return a tuning at the problem's example, or one from nearby that still suits it.

    Tuning has a seed of its own, so that it serves every seed.
    """
    settings, theta = settings.model_copy(update={"seed": 0}), problem.example
    key = _key(problem, settings, level)
    alike = [one for one in kept if one.key == key and not one.numbers.differing_part(problem)]
    for one in alike:
        if np.array_equal(one.theta, theta):
            return one
    for one in alike:
        # The levels were chosen for their bias, which only nearby parameters are sure to share.
        is_near = (abs(one.theta - theta) <= _NEAR * np.maximum(abs(one.theta), abs(theta))).all()
        if may_borrow and is_near and suits(problem, theta, settings, one.tuned):
            return one
    tuned = tune_filter(problem, theta, settings, level)
    kept.append(Tuning(key, ModelNumbers.of(problem), theta.copy(), tuned))
    return kept[-1]


def _key(problem: Problem, settings: Settings, level: int | None) -> Hashable:
    """Return all that a tuning reads, apart from the parameters."""
    series = problem.series
    arrays = problem.rows, series.values, series.bounds, series.starts, problem.breaks
    return (
        fingerprint(problem.model).digest,
        *((one.shape, hashlib.sha256(one.tobytes()).digest()) for one in arrays),
        (series.covariate_names, bool(series.unit_names), problem._euler),
        problem.has_exact_steps(problem.example),
        settings.model_dump_json(),
        level,
    )
