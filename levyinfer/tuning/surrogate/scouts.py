"""A law that looks beyond the furthest places where the likelihood was found to be high.

It owes nothing to the surrogate's process, which cannot foresee that a funnel opens. Each round's
scouts go twice as far as the last ones that did well, so they reach the prior in a few rounds. The
chain's proposal keeps the same law as its defence.

A funnel opens where one coordinate is at its extreme, and those scouts seldom go there by chance.
So the first ones are joined by probes at such *corners*.
"""

from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.sampling.mixture import Mixture
from levyinfer.tuning.surrogate.likelihood import Surrogate

_STRETCH = 2.0
_POWER = 0.7  # of the likelihood, by which a probe counts
_NORMAL_STRAY = 2.5  # standard deviations to which the probes of a normal posterior stray
_SHARE, _MOST_SHARE = 0.1, 0.15  # of the draws: for a normal posterior, and at the most
_GOOD = 3.0  # plus a half for each parameter: the most that a good probe lies below the top
_CORNER = 10.0  # standard deviations, at which a likelihood is still high only in a funnel


class Scouts(NamedTuple):
    law: Mixture
    strays: Array  # how far good probes have gone in each coordinate; 1 for a normal posterior

    @property
    def share(self) -> float:
        return min(_SHARE * float(np.mean(self.strays**2)), _MOST_SHARE)


def scouts_of(surrogate: Surrogate, bulk: Mixture, prior_widths: Array) -> Scouts:
    """Each coordinate has a component, which lies where the probes that strayed in it lie."""
    offsets, widths = surrogate.points - bulk.centre, np.sqrt((bulk.factor**2).sum(1))
    likelihoods = np.exp(_POWER * np.minimum(surrogate.log_likelihoods - surrogate.top, 0))
    centres, covariances, strays = [], [], []
    for j, width in enumerate(widths):
        z = np.minimum(np.abs(offsets[:, j]), 2 * prior_widths[j]) / width
        stray = np.sqrt(np.average(offsets[:, j] ** 2, weights=likelihoods * z**4 + 1e-300))
        # The very furthest lie where the prior has no mass, and must not draw the others there.
        weights = likelihoods * np.minimum(z, _CORNER) ** 4 + 1e-300
        weights /= weights.sum()
        # Mirrored in that coordinate, as a funnel opens to both sides.
        centre = np.einsum("n,ni->i", weights, offsets)
        centre[j] = 0
        rest = offsets - centre
        covariance = np.einsum("n,ni,nk->ik", weights, rest, rest)
        covariance[j, j] = max(covariance[j, j], min(_STRETCH * stray, prior_widths[j]) ** 2)
        covariances.append(covariance + np.einsum("ik,jk->ij", bulk.factor, bulk.factor) / 4)
        centres.append(bulk.centre + centre)
        strays.append(max(stray / width / _NORMAL_STRAY, 0.5))
    shares = np.square(np.minimum(strays, 3.0))
    law = Mixture(shares / shares.sum(), np.array(centres), np.linalg.cholesky(covariances))
    return Scouts(law, np.array(strays))


def corners_of(surrogate: Surrogate, bulk: Mixture, prior_widths: Array) -> Array:
    """Move the furthest good probe at each end of each coordinate far out along each other one.

    The ends that lie furthest out come first.
    """
    size, widths = bulk.size, np.sqrt((bulk.factor**2).sum(1))
    good = surrogate.points[surrogate.log_likelihoods > surrogate.top - _GOOD - size / 2]
    z = (good - bulk.centre) / widths
    reaches, steps = np.hstack([z, -z]), np.diag(np.minimum(_CORNER * widths, prior_widths))
    corners = []
    for end in np.argsort(-reaches.max(0, initial=0), kind="stable") if len(good) else ():
        k = reaches[:, end].argmax()
        corners += [good[k] + np.sign(z[k, j]) * steps[j] for j in range(size) if j != end % size]
    return np.reshape(corners, (-1, size))
