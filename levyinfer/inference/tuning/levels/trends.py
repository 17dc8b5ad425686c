"""The part of each level's log-ratio that the parameters predict: a constant and a slope.

It is applied to every state and taken out of the corrections, which are left with less variance. A
wrong trend costs only variance, so a fit is shrunk by all that chance could explain.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from levyinfer.base.aliases import Array

_WIDEST_SHIFTED, _WIDEST_SLOPED = 4.0, 1.0  # standard deviations of a level's log-ratios
_CLEAR = 2.5  # standard errors, within which a constant is taken for zero
_DOUBT = 2.0  # times the variance that a fit explains by chance
_RIDGE = 0.02  # so that correlated parameters get no large slopes that cancel


class Trend(NamedTuple):
    constant: float
    slopes: Array  # by standardised parameter

    def times(self, factor: float) -> "Trend":
        return Trend(factor * self.constant, factor * self.slopes)


def tilts(scores: Array, slopes: ArrayLike) -> Array:
    """Return the part of a trend that varies, without BLAS, whose rounding may vary too."""
    return (scores * slopes).sum(1)


def fit_trends(scores: Array, ratios: Mapping[int, Array]) -> dict[int, Trend]:
    """Each level is fitted from log-ratios at the first few of the standardised parameters.

    A level's slopes are mostly a multiple of the last one's, which few pairs suffice to find.
    Levels converge, so a multiple outside 0 to 1 is taken for the noise of those few pairs.
    """
    trends, slopes = {}, np.zeros(scores.shape[1])
    for level, values in sorted(ratios.items()):
        z = scores[: len(values)]
        if values.std() < _WIDEST_SLOPED:
            slopes = slopes * _shrunk_fit(tilts(z, slopes)[:, None], values).clip(0, 1)
            slopes = slopes + _shrunk_fit(z, values - tilts(z, slopes))
        else:
            slopes = np.zeros_like(slopes)
        trends[level] = Trend(_shrunk_median(values - tilts(z, slopes)), slopes)
    return trends


def _shrunk_median(values: Array) -> float:
    median, by_chance = float(np.median(values)), _CLEAR**2 * values.var() / len(values)
    is_clear = median**2 > by_chance and values.std() < _WIDEST_SHIFTED
    return median - by_chance / median if is_clear else 0.0


def _shrunk_fit(terms: Array, values: Array) -> Array:
    count, size = terms.shape
    terms, values = terms - terms.mean(0), values - values.mean()
    gram = np.einsum("ij,ik->jk", terms, terms)
    if count < 2 * size + 4 or not gram.trace() > 1e-200:
        return np.zeros(size)
    ridge = _RIDGE * gram.trace() / size * np.eye(size)
    slopes = np.linalg.solve(gram + ridge, np.einsum("ij,i->j", terms, values))
    fitted = tilts(terms, slopes)
    by_chance = size * ((values - fitted) ** 2).sum() / (count - size - 1)
    return slopes * max(0.0, 1 - _DOUBT * by_chance / max((fitted**2).sum(), 1e-300))


def decay(before: Trend, last: Trend, most: float) -> float:
    """Trends go on falling by this factor from one level to the next."""
    old, new = np.append(*before), np.append(*last)
    size = (old * old).sum()
    return float(np.clip((old * new).sum() / size, 0, most)) if size > 0 else 0.0
