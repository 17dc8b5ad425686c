"""Choosing, for each parameter, the scale on which the posterior is simplest.

The data often tell the size of a factor and not its sign. The posterior then has mirror images,
and one shape can be fitted to them all, by *folding* that parameter at zero. A bend about zero
straightens a product, and a bend about the median narrows a funnel.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.sampling.bends import CURVATURE, bent, straight
from levyinfer.inference.tuning.search.population import sample_of
from levyinfer.model.unbounded import unconstrained

_SAMPLE = 512
# Curvatures, times a parameter's usual distance from the origin.
_GENTLE, _SHARP = (1.0, 4.0), (16.0, 64.0, 1000.0)
_BELOW_A_BOUND = -1000.0  # so sharp that next to no mass lies where it bends a ridge
# What a bend must add to the mean log-density, and what a fold may take from it.
_WORTH_BENDING, _WORTH_FOLDING = 0.05, 0.02
# What a bounded parameter's logarithm may take from it. One normal law hardly shows its gain, which
# lies at the far end of a ridge that the search has yet to follow.
_WORTH_A_LOGARITHM = 0.1


class Scales(NamedTuple):
    bends: Array
    folds: Array  # whether each parameter is folded at its bend's origin

    @staticmethod
    def plain(size: int) -> "Scales":
        return Scales(straight(size), np.zeros(size, bool))

    def changed(self, j: int, origin: float, curvature: float, is_folded: bool) -> "Scales":
        bends, folds = self.bends.copy(), self.folds.copy()
        bends[:, j], folds[j] = (origin, curvature), is_folded
        return Scales(bends, folds)

    def folded(self, values: Array) -> tuple[Array, Array]:
        """Return bent values with their folded signs taken off, and those signs."""
        signs = np.where(self.folds & (values < 0), -1.0, 1.0)
        return values * signs, signs


def best_scales(points: Array, weights: Array, bounds: Iterable[tuple[float, float]]) -> Scales:
    """Return the scales on which one normal law fits best. They are tried one at a time."""
    chosen, masses = sample_of(weights, _SAMPLE)
    sample = points[chosen]
    plain = logarithmic = Scales.plain(points.shape[1])
    choices = {}
    for j, (low, high) in enumerate(bounds):
        if low < 0 < high:
            (zero,) = unconstrained(np.zeros(1), [(low, high)])
            choices[j] = _choices(sample[:, j], float(zero))
        elif low >= 0 and high < math.inf:
            choices[j] = [(0.0, 0.0, False), (0.0, _BELOW_A_BOUND, False)]
    for j, rivals in choices.items():
        logarithmic = logarithmic.changed(j, *rivals[-1])

    def score(scales: Scales) -> float:
        return _score(sample, masses, scales)

    def improved(scales: Scales) -> Scales:
        for j, rivals in choices.items():
            scales = max((scales.changed(j, *rival) for rival in rivals), key=score)
        return scales

    # Two factors of one product may gain only if both are bent.
    return max(improved(plain), improved(logarithmic), key=score)


def _choices(values: Array, zero: float) -> list[tuple[float, float, bool]]:
    """List origins and curvatures, and whether to fold. The last is nearest to a logarithm."""
    middle = float(np.median(values))
    spread, size = (np.median(abs(values - origin)) + 1e-100 for origin in (middle, zero))
    return [
        (0.0, 0.0, False),
        *((middle, curvature / spread, False) for curvature in _GENTLE),
        *((zero, curvature / size, False) for curvature in _GENTLE),
        *((zero, curvature / size, True) for curvature in (0.0, *_GENTLE, *_SHARP)),
    ]


def _score(sample: Array, masses: Array, scales: Scales) -> float:
    """Return the mean log-density of the best normal law on these scales, but for a constant."""
    values, log_jacobians = bent(sample, scales.bends)
    values, signs = scales.folded(values)
    offsets = values - np.einsum("n,ni->i", masses, values)
    covariance = np.einsum("ni,nj->ij", offsets * masses[:, None], offsets)
    covariance += np.diag(1e-10 * np.diag(covariance) + 1e-200)
    _, patterns = np.unique(signs @ 2.0 ** np.arange(signs.shape[1]), return_inverse=True)
    shares = np.bincount(patterns, masses)
    score = (masses * log_jacobians).sum() + (shares * np.log(shares)).sum()
    score -= np.log(np.diag(np.linalg.cholesky(covariance))).sum()
    curvatures = scales.bends[CURVATURE]
    score += _WORTH_A_LOGARITHM * np.sum(curvatures < 0) - _WORTH_BENDING * np.sum(curvatures > 0)
    return float(score + _WORTH_FOLDING * scales.folds.sum())
