"""Each row's steering is fitted to the draws that the data favour, as in the cross-entropy method.

A filter's particles, weighed with the look-ahead, are a sample of each draw given all of the data.
The next law has that sample's mean, and is somewhat wider. The law before counts as a few particles
more, which steadies a row where one particle holds all of the weight.
"""

import math
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.filtering.solver import laws_from_data
from levyinfer.model.levy.sources import Compound
from levyinfer.model.problem import Problem
from levyinfer.numerics.kernels.layout import (
    CHANCE,
    COUNT,
    LAW_WIDTH,
    SCALE,
    SHIFT,
    SHIFT_IF_JUMPED,
    SLOPE,
    SLOPE_IF_JUMPED,
)

_RARE = 1.5  # jumps in a gap, below which they are counted; more would slow the scalar code
_OLD_PARTICLES = 2.0  # that the law before counts as
_SLOPE_PARTICLES = 4.0  # effective ones, at which a slope is half believed
_WIDENING = 1.3  # A wider law suits more parameters, and a narrower one those it was learned at.
# A normal below 0.71 could give the weights infinite variance, and a logistic below 1 no bound.
_LEAST_NORMAL_SCALE, _LEAST_LOGISTIC_SCALE, _MOST_SCALE = 0.75, 1.0, 3.0
_LOGISTIC_SD = math.pi / math.sqrt(3)
_FIRST_CHANCE, _LEARNING_CHANCE = 0.15, 0.04  # the least that jump, to show where jumps help
_OVERSAMPLING = 5.0  # at most; each particle that jumps leaves a hole in the others' lattice
_FIRST_COUNT, _LEAST_COUNT = 0.5, 0.1


class _Sample(NamedTuple):
    """The weighted scores of one draw are summed up by row."""

    weight: Array
    size: Array  # the effective number of particles
    mean: Array
    variance: Array
    mean_place: Array
    place_variance: Array
    covariance: Array

    @staticmethod
    def of(sums: Array) -> "_Sample":
        weight, squares, *rest = sums.T
        x, xx, r, rr, xr = np.array(rest) / np.maximum(weight, 1e-150)
        size = weight**2 / np.maximum(squares, 1e-300)
        return _Sample(weight, size, x, np.maximum(xx - x * x, 0), r, rr - r * r, xr - x * r)

    def steadied(self, found: Array, before: Array) -> Array:
        return (self.size * found + _OLD_PARTICLES * before) / (self.size + _OLD_PARTICLES)

    def line(self, shift: Array, slope: Array) -> tuple[Array, Array, Array]:
        """Regress the scores on the places, for the next shift and slope and the variance left."""
        spread = np.maximum(self.place_variance, 1e-6 * self.mean_place**2 + 1e-150)
        # One heavy particle among light ones would show a slope that none of them supports.
        others = np.maximum(self.size - 1, 0)
        new = self.covariance / spread * others / (others + _SLOPE_PARTICLES)
        middle = self.steadied(self.mean, shift + slope * self.mean_place)
        left = self.variance - 2 * new * self.covariance + new**2 * self.place_variance
        return middle - new * self.mean_place, new, np.maximum(left, 0)


def first_laws(problem: Problem, theta: Array, earlier: Array) -> Array:
    """Start from the `earlier` laws where they still fit, and else from wide ones."""
    driver, gaps = problem.discretisation(theta), problem.series.gaps
    sources = [source for one in driver.coordinates for source in one.sources]
    motions = problem.motion_count(theta)
    laws = np.zeros((len(gaps), motions + 2 * len(sources), LAW_WIDTH), np.float32)
    laws[:, :motions, SCALE], laws[:, motions:, SCALE] = 1.0, 1.5
    for source, law in zip(sources, laws.swapaxes(0, 1)[motions::2], strict=True):
        if isinstance(source, Compound) and source.variance > 0:
            rare = (expected := source.total * gaps) < _RARE
            law[rare, CHANCE] = np.maximum(-np.expm1(-expected[rare]), _FIRST_CHANCE)
            law[rare, COUNT] = np.maximum(expected[rare], _FIRST_COUNT)
            law[rare, SHIFT], law[rare, SCALE] = _first_size_law(source)
    if problem.solves_jumps:
        guessed = laws_from_data(problem)
        laws = np.where(guessed[..., [CHANCE]] > 0, guessed, laws)
    if earlier.shape != laws.shape:
        return laws
    alike = ((earlier[..., CHANCE] > 0) == (laws[..., CHANCE] > 0)).all(1)
    return np.where(alike[:, None, None], earlier, laws)


def _first_size_law(source: Compound) -> tuple[float, float]:
    if source.sd is None:  # the score of an exponential jump is its logarithm
        return math.log(abs(source.mean)), math.pi / math.sqrt(6)
    return source.mean, 2 * (source.sd or abs(source.mean))


def for_learning(laws: Array) -> Array:
    laws, chances = laws.copy(), laws[..., CHANCE]
    laws[..., CHANCE] = np.where(chances > 0, np.maximum(chances, _LEARNING_CHANCE), 0)
    return laws


def refitted(laws: Array, sums: Array, motions: int) -> Array:
    """Fit the laws to the `sums` of a filter's scores. The first draws are Brownian `motions`."""
    new = laws.copy()
    for draw, law in enumerate(laws.swapaxes(0, 1)):
        quiet, jumped = _Sample.of(sums[:, draw, 0]), _Sample.of(sums[:, draw, 1])
        share = jumped.weight / np.maximum(jumped.weight + quiet.weight, 1e-300)
        kind = (
            (1.0, _LEAST_NORMAL_SCALE) if draw < motions else (_LOGISTIC_SD, _LEAST_LOGISTIC_SCALE)
        )
        new[:, draw] = _shifted_law(law, quiet, jumped, share, *kind)
        if (counted := law[:, CHANCE] > 0).any():
            counts = _Sample.of(sums[:, draw + 1, 1])
            new[counted, draw] = _counted_law(law, jumped, counts, share)[counted]
    return np.where(np.isfinite(new).all(-1, keepdims=True), new, laws)


def _shifted_law(
    law: Array, quiet: _Sample, jumped: _Sample, share: Array, sd: float, least_scale: float
) -> Array:
    """`share` of the weight has had a counted jump, and `sd` is that of the unsteered score."""
    new = law.copy()
    before = (sd * law[:, SCALE]) ** 2
    variance = np.zeros(len(law))
    groups = (quiet, 1 - share, SHIFT, SLOPE), (jumped, share, SHIFT_IF_JUMPED, SLOPE_IF_JUMPED)
    for sample, weight, shift, slope in groups:
        new[:, shift], new[:, slope], left = sample.line(law[:, shift], law[:, slope])
        variance += weight * sample.steadied(left, before)
    new[:, SCALE] = (np.sqrt(_WIDENING * variance) / sd).clip(least_scale, _MOST_SCALE)
    return new


def _counted_law(law: Array, jumped: _Sample, counts: _Sample, share: Array) -> Array:
    new = law.copy()
    # The rarer side gets more than its share of the weight, as few particles stand for it.
    new[:, CHANCE] = np.minimum(0.5 * np.sqrt(share) + 0.4 * share, _OVERSAMPLING * share + 1e-6)
    # Without its zero, a Poisson law of small mean m has the mean 1 + m / 2.
    new[:, COUNT] = np.maximum(counts.steadied(2 * (counts.mean - 1), law[:, COUNT]), _LEAST_COUNT)
    # Even one particle is believed: far short of a crash, it is the furthest that was tried.
    new[:, SHIFT] = np.where(jumped.size > 0, jumped.mean, law[:, SHIFT])
    scale = np.sqrt(jumped.steadied(_WIDENING**2 * jumped.variance, law[:, SCALE] ** 2))
    # A sum that is solved for keeps its law.
    new[:, SCALE] = np.where(law[:, SCALE] > 0, scale, 0.0)
    return new
