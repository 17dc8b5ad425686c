"""Choosing how to filter at fixed parameters."""

import math
from itertools import count

from levyinfer.kernels.layout import Array
from levyinfer.model.problem import Problem
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.settings import Levels, Settings
from levyinfer.sampling.streams import Purpose, Stream
from levyinfer.tuning.allocation import Allocation
from levyinfer.tuning.level_variances import LevelVariances
from levyinfer.tuning.pilot import noise_variance

_PROBES = 16


def choose_levels(
    problem: Problem, theta: Array, settings: Settings, particles: int, paths: bool
) -> Levels:
    stream, indices, thetas = Stream.of(settings.seed, 0, Purpose.PILOT), count(), [theta] * _PROBES
    source = Filter(problem, min(particles, 512))
    noise = noise_variance(source, thetas[::2], 4, stream, indices)
    survey = LevelVariances(problem, settings, thetas, source.particles, noise, paths)
    # A base filter's own variance takes the place of the chain's.
    allocation = Allocation(survey, source.particles, 1.0, max(math.expm1(min(noise, 6.0)), 1e-4))
    allocation.complete_survey(stream, indices)
    base = allocation.best_base() if settings.base_level is None else settings.base_level
    levels = allocation.levels(base)
    return levels.model_copy(update={"particles": [particles] * len(levels.particles)})
