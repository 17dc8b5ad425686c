"""The table of signed terms from which every estimate of the parameters is formed.

The posterior mean of any f is Σ weight f(θ) / Σ weight, over the table's rows. `weighing.py` fills
the table from a run, and `rolling/population.py` reweighs it by later rows.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.estimates.ratio import Estimate, ratio, weighted_sd
from levyinfer.inference.sampling.estimator import BASE

SETS = 8  # of a control variate's points in each chain, whose scatter gives their own error


@dataclass(frozen=True, eq=False)
class SignedTerms:
    """Each chain has a row for each of its draws, in order, and then its control variate's."""

    theta: Array  # (row, parameter)
    chain: Array
    iterations: Array  # that a row stands for, which is 0 for a point of the control variate
    is_early: Array  # whether it was drawn in the first half of its chain
    filters: Array  # (filter, row): the weights from the base filter, and a correction's two
    control: Array  # the weights from the control variate
    trend: Array  # the regression's guess at the top level's likelihood over the base level's
    reference: Array  # weights whose total stands for the evidence `log_reference`
    log_reference: Estimate
    caution: float  # as in the plan

    @cached_property
    def weight(self) -> Array:
        """Each row's weight in the true posterior, which is about 1 for each iteration."""
        return self.filters.sum(0) + self.control

    @cached_property
    def uncorrected_weight(self) -> Array:
        """Each row's weight in the base level's posterior."""
        return (self.filters[BASE] + self.control) / self.trend

    @cached_property
    def drawn(self) -> Array:
        return self.iterations > 0

    @property
    def is_controlled(self) -> bool:
        return not self.drawn.all()

    @cached_property
    def _chains(self) -> list[Array]:
        return [self.chain == number for number in range(self.chain[-1] + 1)]

    def by_draw(self, values: Array) -> list[Array]:
        """Return each chain's values, with its control variate's shared equally among its draws."""
        return [
            values[own & self.drawn] + values[own & ~self.drawn].sum() / self.drawn[own].sum()
            for own in self._chains
        ]

    def halves(self) -> list[Array]:
        """Return the weights that each half of each chain would give by itself."""
        halves = []
        for own in self._chains:
            share = np.where(self.drawn, self.is_early, self.is_early[own & self.drawn].mean())
            halves += [self.weight * own * share, self.weight * own * (1 - share)]
        return halves

    def ratio(self, above: Array, below: Array) -> Estimate:
        """Return Σ above / Σ below, with its standard error."""
        mean, se = ratio(self.by_draw(above), self.by_draw(below), self.is_controlled)
        se *= math.sqrt(1 + self.caution / self.drawn.sum())
        # The chains share their control variate's points, and so those points' error.
        residuals = (above - mean * below)[~self.drawn] / below.sum()
        by_set = residuals.reshape(len(self._chains), SETS, -1).sum((0, 2))
        return Estimate(mean, math.hypot(se, math.sqrt(SETS * by_set.var(ddof=1))))

    def mean(self, values: Array) -> Estimate:
        """Return the posterior mean of a function, from its value at each row."""
        return self.ratio(self.weight * values, self.weight)

    def sd(self, values: Array) -> float:
        return weighted_sd(values, self.weight)

    def mean_weight(self) -> Estimate:
        """Return the estimator's denominator, for each iteration."""
        return self.ratio(self.weight, self.iterations)

    def log_evidence(self) -> Estimate:
        (factor, se), known = self.ratio(self.weight, self.reference), self.log_reference
        if not factor > 0:
            return Estimate(math.nan, math.nan)
        return Estimate(known.mean + math.log(factor), math.hypot(known.se, se / factor))
