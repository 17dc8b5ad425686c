"""Parameters that the prior treats alike often belong to parts of a model that can change places.

The posterior then has a copy of each mode for every order of those parts.
"""

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import resampled
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.search.fitting import factors_of
from levyinfer.model.prior import Prior
from levyinfer.model.unbounded import log_priors

_COPIES, _TRIED_POINTS = 8, 16


def alike_groups(prior: Prior, points: Array) -> list[list[int]]:
    """Group the parameters whose exchange leaves the prior's density the same at these points."""
    points = points[:_TRIED_POINTS]
    supports, logs = list(prior.supports.values()), log_priors(prior, points)

    def are_alike(i: int, j: int) -> bool:
        swapped = points.copy()
        swapped[:, [i, j]] = points[:, [j, i]]
        return supports[i] == supports[j] and np.allclose(log_priors(prior, swapped), logs)

    groups: list[list[int]] = []
    for j in range(len(supports)):
        if group := next((one for one in groups if are_alike(one[0], j)), None):
            group.append(j)
        else:
            groups.append([j])
    return [group for group in groups if len(group) > 1]


def exchanged(fit: Mixture, groups: list[list[int]], rng: np.random.Generator) -> Mixture:
    """Return some components of `fit`, with the parameters of each group in a random order."""
    copies = []
    for k in resampled(fit.shares, _COPIES):
        order = np.arange(fit.size)
        for group in groups:
            order[group] = rng.permutation(group)
        roots, bends = fit.factors[[k]][:, order], fit.all_bends[k][:, order]
        factors = factors_of(np.einsum("kim,kjm->kij", roots, roots))
        copies.append(Mixture(np.ones(1), fit.centres[[k]][:, order], factors, bends=bends))
    return Mixture.of([(1.0, copy) for copy in copies])
