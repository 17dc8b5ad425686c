"""A finished run as one population of signed terms, which later rows reweigh.

Each point has parameters, and up to three filters: the base level's, and a correction's fine and
coarse one. A filter's weight is a fixed coefficient times its estimate of the likelihood. So when
the filter goes on through new rows, its weight is multiplied by their likelihood, and the sum over
the points estimates the longer series' posterior as the run did the shorter one's.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import resampled
from levyinfer.inference.estimates.ratio import Estimate
from levyinfer.inference.estimates.terms import SignedTerms
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.filtering.window import Ends
from levyinfer.inference.outputs.last_rows import LastRows

BATCHES = 32  # of neighbouring points, for the tasks and for the errors of their sums
_POOLED, _FROM_EACH = 16, 64  # filters and particles that stand for all of them
_TELLING_GAIN = 10.0  # in the log of a weight
_REACH = 3.0  # standard deviations, beyond which no regression is trusted


class Clouds(NamedTuple):
    """The last particles of a point's filters. One that has no weight is left out."""

    base: Ends | None = None
    pair: Ends | None = None


def ends_of(source: Filter) -> Ends | None:
    """Return the last particles of a filter that has just run, unless it died."""
    if not source.alive.any():
        return None
    rows = LastRows(source)
    return Ends(*rows.read(), rows.bounds)


def packed(clouds: Iterable[Clouds]) -> Array:
    """A filter that is left out takes one zero."""
    parts = [np.zeros(1) if ends is None else ends.flat() for both in clouds for ends in both]
    return np.concatenate([np.zeros(0), *parts])


def unpacked(numbers: Array) -> list[Clouds]:
    found: list[Ends | None] = []
    while len(numbers):
        ends, numbers = Ends.from_flat(numbers) if numbers[0] else (None, numbers[1:])
        found.append(ends)
    return list(map(Clouds, found[::2], found[1::2]))


class Points(NamedTuple):
    """Some of a population's points, as a task takes them."""

    numbers: Array  # their places, which also index their random streams
    theta: Array
    levels: Array
    weights: Array  # (filter, point)
    clouds: list[Clouds]


@dataclass(frozen=True, eq=False)
class SignedPopulation:
    """The points are in the run's order, chain after chain."""

    fitted: SignedTerms  # as the run ended
    levels: Array  # of each point's fine filter
    log_growth: Array  # (filter, point): the log-likelihood of the rows since
    clouds: list[Clouds]

    @property
    def theta(self) -> Array:
        return self.fitted.theta

    @cached_property
    def terms(self) -> SignedTerms:
        """The run's table, with the present weights."""
        log, se = self.fitted.log_reference
        return replace(
            self.fitted,
            filters=self.weights,
            control=self._control_weights(),
            log_reference=Estimate(log + self.log_scale, se),
        )

    @cached_property
    def log_scale(self) -> float:
        """The present weights are divided by the exponential of this, which keeps them finite."""
        peak = float(self.log_growth[self.fitted.filters != 0].max(initial=-math.inf))
        return peak if peak > -math.inf else 0.0

    @cached_property
    def weights(self) -> Array:
        """The filters' present weights, as (filter, point)."""
        return self.fitted.filters * np.exp(np.minimum(self.log_growth - self.log_scale, 0))

    def _control_weights(self) -> Array:
        """The control variate has no filter, so it grows by a regression of the others' growth.

        Its terms have the mean zero when multiplied by any function of the parameters.
        """
        control, base = self.fitted.control, self.fitted.filters[0]
        known = self.weights[0] > 0
        if not (control.any() and known.any()):
            return control
        terms = np.column_stack(
            [np.ones(len(self.theta)), self._standardised.clip(-_REACH, _REACH)]
        )
        shares = base[known] / base[known].mean()
        logs = self.log_growth[0, known] - self.log_scale
        ridge = np.diag([0.0, *[1.0] * self.theta.shape[1]])  # one point's worth
        gram = np.einsum("n,ni,nj->ij", shares, terms[known], terms[known]) + ridge
        slopes = np.linalg.solve(gram, np.einsum("n,ni,n->i", shares, terms[known], logs))
        growth = np.exp(np.einsum("ni,i->n", terms, slopes).clip(logs.min(), 0))
        return control * growth * (self.weights[0].sum() / (base * growth).sum())

    @property
    def _standardised(self) -> Array:
        shares = self.fitted.filters[0] / self.fitted.filters[0].sum()
        offsets = self.theta - (shares[:, None] * self.theta).sum(0)
        spread = np.sqrt((shares[:, None] * offsets**2).sum(0))
        return offsets / np.where(spread > 0, spread, 1.0)

    @property
    def centre(self) -> Array:
        """The parameters of the point with weight that is nearest to the present mean."""
        z, weights = self._standardised, self.weights[0]
        distances = ((z - (weights[:, None] * z).sum(0) / weights.sum()) ** 2).sum(1)
        return self.theta[np.where(weights > 0, distances, math.inf).argmin()].copy()

    def typical(self, count: int) -> Array:
        """Return the places of some points, spread evenly over the base filters' weights."""
        return resampled(self.weights[0] / self.weights[0].sum(), count)

    def pooled_ends(self) -> Ends:
        """Return a rough sample of the last state's posterior, which only guides the filters."""
        some = [ends for k in self.typical(_POOLED) if (ends := self.clouds[k].base)]
        units = len(some[0].bounds) - 1
        counts, middles = np.full(units, _FROM_EACH), np.full(units, 0.5)
        drawn = [ends.resampled(counts, middles, None, False) for ends in some]
        states = np.concatenate([one.reshape(1, -1, units, _FROM_EACH) for one in drawn], -1)
        size = states.shape[-1]
        weights = np.full((1, units * size), 1 / size)
        return Ends(states.reshape(1, -1, units * size), weights, size * np.arange(units + 1))

    @cached_property
    def parts(self) -> list[Array]:
        """The places of each batch's points, which stay the same as the rows go on."""
        filtered = np.flatnonzero(self.fitted.filters.any(0))
        return np.array_split(filtered, min(BATCHES, len(filtered)))

    def batches(self) -> list[Points]:
        return [
            Points(
                at,
                self.theta[at],
                self.levels[at],
                self.weights[:, at],
                [self.clouds[k] for k in at],
            )
            for at in self.parts
        ]

    def grown(self, logs: Sequence[Array], clouds: Sequence[Array]) -> "SignedPopulation":
        """Each batch gives its filters' log-likelihoods of the new rows, and its packed clouds."""
        log_growth, moved = self.log_growth.copy(), list(self.clouds)
        for places, found, numbers in zip(self.parts, logs, clouds, strict=True):
            log_growth[:, places] += found
            for place, both in zip(places, unpacked(numbers), strict=True):
                moved[place] = both
        return replace(self, log_growth=log_growth, clouds=moved)


def favours_dropped(fitted: Array, present: Array) -> Array:
    """Say whether the rows since a fit favour parameters at which it has next to no draws.

    The draws' weights then and now are along the first axis. A few of them keep watch over the
    prior, but none may lie near enough to a dropped mode to become heavy. So it is enough that one
    gains much, however light it still is. If the fit is right, a draw gains a factor of k with a
    chance of at most 1 / k, by Ville's inequality.
    """
    with np.errstate(all="ignore"):
        gains = np.log(present / present.sum(0)) - np.log(fitted / fitted.sum())
    return (gains > _TELLING_GAIN).any(0)
