"""Equally weighted draws from signed weights, for tools that know no others.

A draw cannot be negative, and dropping the negative weights would undo part of the correction. So
each is cancelled against the states nearest to it: the states are put in the order of a k-d tree,
and the distribution function along that order is made monotone. With one parameter this is the
function from which the summary takes its quantiles.
"""

import numpy as np
from scipy.spatial import KDTree

from levyinfer.base.aliases import Array
from levyinfer.inference.estimates.ratio import cumulative_of


def without_negatives(theta: Array, weights: Array) -> Array:
    """Return a probability for each row of `theta`, with the negative weights cancelled."""
    spread = theta.std(0)
    order = KDTree(theta / np.where(spread > 0, spread, 1), leafsize=1).indices
    probabilities = np.empty(len(order))
    probabilities[order] = np.diff(cumulative_of(weights[order]), prepend=0.0)
    return probabilities
