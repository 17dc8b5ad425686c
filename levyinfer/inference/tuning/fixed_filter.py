"""Choosing how to filter at fixed parameters."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.filtering.design import Design, nearest_size
from levyinfer.inference.filtering.memory import most_particles
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.filtering.streams import Purpose, Stream
from levyinfer.inference.sampling.levels import Levels
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.cost import filter_cost
from levyinfer.inference.tuning.devices.learning import learn_devices, row_spreads
from levyinfer.inference.tuning.devices.noise import DEAD, variances
from levyinfer.inference.tuning.devices.selection import Measured, choose_devices, choose_particles
from levyinfer.inference.tuning.levels.allocation import Allocation, surveyed
from levyinfer.inference.tuning.levels.theory import default_coupling, exploring_level
from levyinfer.inference.tuning.levels.variances import LevelVariances
from levyinfer.inference.tuning.outputs import needs_whole_paths
from levyinfer.inference.tuning.rounds import Rounds, serially
from levyinfer.model.problem import Problem

_WANTED_NOISE = 0.3  # a variance at which 100 repeats give a standard error near 0.06
_HOPELESS_NOISE = 10.0  # and one at which no affordable number of them gives an honest one
_FREE, _DEAREST = 2.5e6, 3e8  # operations of one filter: not worth saving, and too many to spend
_NOTICEABLE = 1e7  # and so many that they begin to be felt
_USUAL_PARTICLES, _MOST_PARTICLES = 256, 2**16  # on average: a hard row may get far more
_NOISIER = 2.0  # times the variance, up to which a tuning serves other parameters
_PAIRS = 16  # at each level
_DEEPEST_TUNING = 4  # deeper levels have the same noise, at many times the cost


class Tuned(NamedTuple):
    design: Design
    levels: Levels
    coupling: str
    noise: float = math.nan  # the variance of the log-likelihood, where that was measured
    # If no estimate is within reach: the log-likelihood's variance, which is infinite if every
    # particle died, and the rows at fault.
    hopeless: tuple[float, list[int]] | None = None


def tune_filter(problem: Problem, theta: Array, settings: Settings, level: int | None) -> Tuned:
    """Choose the design and the levels. With a `level`, nothing is corrected."""
    stream = Stream.of(settings.seed, 0, Purpose.PILOT)
    rounds, given = Rounds(problem, settings, stream, serially(problem)), settings.particles
    coupling = settings.coupling or default_coupling(problem)
    explored = exploring_level(problem, theta) if level is None else level
    if level is not None and given and settings.filter_kind == "bootstrap":
        return Tuned(Design(given), Levels(base=level), coupling)
    tried, noise = _tune_design(rounds, theta, explored, corrected=level is None)
    if noise > _HOPELESS_NOISE and not given:
        faults = _rows_at_fault(rounds, theta, explored)
        return Tuned(tried, Levels(base=explored), coupling, hopeless=(noise, faults))
    design = tried.with_particles(given or tried.particles)
    noise_of_design = Measured(tried, noise).at(design.particles).variance
    if level is not None:
        return Tuned(design, Levels(base=level), coupling, noise_of_design)
    thetas = np.array([theta] * _PAIRS)
    whole_paths = needs_whole_paths(problem, settings, design)
    # A base filter's own variance takes the place of the chain's.
    own = max(math.expm1(min(noise_of_design, 6.0)), 1e-4)
    allocate = partial(
        Allocation,
        particles=design.particles,
        acceptance=1.0,
        base_variance=own,
        overhead=_FREE,
    )
    survey = LevelVariances(problem, settings, thetas, tried, noise, whole_paths)
    allocation = surveyed(rounds, survey, explored, allocate)
    base = allocation.best_base() if settings.base_level is None else settings.base_level
    levels = allocation.levels(base)
    same = {"particles": [design.particles] * len(levels.particles)}
    return Tuned(design, levels.model_copy(update=same), coupling, noise_of_design)


def suits(problem: Problem, theta: Array, settings: Settings, tuned: Tuned) -> bool:
    """Say whether a filter that was tuned elsewhere is about as quiet at `theta`."""
    if math.isnan(tuned.noise):
        return False
    rounds = Rounds(problem, settings, Stream.of(0, 1, Purpose.PILOT), serially(problem))
    level, thetas = min(tuned.levels.base, _DEEPEST_TUNING), np.array([theta] * 2)
    noise = variances(rounds, "trying the filter", [tuned.design], level, thetas).mean()
    return bool(noise <= _NOISIER * max(tuned.noise, _WANTED_NOISE / 4))


def _tune_design(rounds: Rounds, theta: Array, level: int, corrected: bool) -> Measured:
    """Return a design and its variance. It may have fewer particles than the user gave."""
    problem, given = rounds.problem, rounds.settings.particles
    cost, auto = partial(filter_cost, problem, theta, level), rounds.settings.filter_kind == "auto"
    per_particle = cost(Design(1024, auto)) / 1024
    # Less noise would only move a corrected estimate to finer and dearer levels.
    free, usual = (_FREE, _USUAL_PARTICLES) if corrected else (_NOTICEABLE, 2 * _USUAL_PARTICLES)
    fewest = int(nearest_size(np.clip(free / per_particle, 64, usual)))
    most = max(min(int(_DEAREST / per_particle), most_particles(problem), _MOST_PARTICLES), fewest)
    design = Design(min(given, 2 * fewest) if given else fewest, auto)
    level, thetas = min(level, _DEEPEST_TUNING), np.array([theta] * 4)
    start: Design | Measured = design
    if auto:
        learned = learn_devices(rounds, design, level, theta)
        start = learned.measured
        if learned.fewest_effective < 1.5 and not given:
            utmost = learned.design.with_particles(most)
            noise = variances(rounds, "choosing the particles", [utmost], level, thetas[:2]).mean()
            if noise > _HOPELESS_NOISE:
                all_died = noise == DEAD and learned.fewest_effective < 1
                return Measured(utmost, math.inf if all_died else noise)

    def badness(one: Measured) -> float:
        enough = one.variance <= _WANTED_NOISE and one.design.particles >= fewest
        return one.design.particles if enough else 1e9 - one.design.particles

    found = choose_particles(rounds, start, level, thetas, badness, most)
    if not found.design.devices or found.variance > _HOPELESS_NOISE:
        return found
    probes = np.array([theta] * (4 if cost(found.design) > _NOTICEABLE else 8))
    design, noises = choose_devices(rounds, found.design, level, probes)
    return Measured(design, float(noises.mean()))


def _rows_at_fault(rounds: Rounds, theta: Array, level: int) -> list[int]:
    """Return the rows with the fewest effective particles, worst first."""
    few = Design(max(min(2 * _USUAL_PARTICLES, most_particles(rounds.problem) // 16), 16), True)
    source = Filter(rounds.problem, few, history=True)
    source.run(theta, min(level, _DEEPEST_TUNING), rounds.stream(), 0)
    effective = source.cloud.counts / (1 + row_spreads(source))
    worst = np.argsort(effective, kind="stable")
    return worst[: max(1, np.count_nonzero(effective < 1.5))].tolist()
