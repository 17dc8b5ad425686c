"""The weights with which a finished filter's particles estimate the state given all of the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.numerics.kernels.layout import COARSE, FINE
from levyinfer.numerics.kernels.smoothing import Regression, ancestral_weights, spread_weights


class WeightedParticles(NamedTuple):
    """The particles of `member`, with the weights that they have in member `estimate`'s result."""

    estimate: int
    member: int
    weights: Array  # laid out as the cloud's; they may be negative, and the next term reuses them


def regression_scratch(source: Filter) -> Regression:
    most, carried = int(source.cloud.counts.max()), np.array(source.problem.carried, np.int64)
    return Regression(carried, np.zeros(2 * len(carried) * most + 1), *np.zeros((2, most)))


class Smoother:
    """Finds the smoothing weights of a filter that has kept its history.

    `levyinfer.numerics.kernels.smoothing` explains the two kinds of weight.
    """

    def __init__(self, source: Filter) -> None:
        # Pairs that are resampled as one have true weights only at the end, and one ancestry.
        pooled = source.coupling in ("average", "maximum")
        self._filter, self._cuts = source, np.array(source.design.cuts[: 0 if pooled else None])
        self._ancestral = np.zeros(len(source.cloud.weights))
        self._spread = np.zeros(len(self._ancestral) if len(self._cuts) else 0)
        self._regression = regression_scratch(source)
        self._scratch = np.zeros((2, len(self._regression.shares)))

    def terms(self) -> Iterator[WeightedParticles]:
        """Yield the weighted particles of the latest run. A member that died has none."""
        cloud, cuts = self._filter.cloud, self._cuts
        alive: list[int] = np.flatnonzero(self._filter.alive).tolist()
        if len(cuts):
            for member in alive:
                spread_weights(cloud, member, self._regression, self._spread)
        by_difference = len(cuts) and len(alive) == 2
        for member in [FINE] if by_difference else alive:
            ancestral_weights(cloud, member, cuts, self._spread, self._scratch, self._ancestral)
            yield WeightedParticles(member, member, self._ancestral)
        if by_difference:
            # The coarse estimate is the fine one, less the difference that spread weights show.
            self._ancestral -= self._spread
            yield WeightedParticles(COARSE, FINE, self._ancestral)
            yield WeightedParticles(COARSE, COARSE, self._spread)
