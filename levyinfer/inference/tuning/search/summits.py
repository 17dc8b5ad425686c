"""A probe that is better than all of its neighbours lies near a mode, however little it weighs.

A fit follows the weights, so it would leave such a mode unexplored while others draw the probes.
"""

import numpy as np
from scipy.spatial import KDTree

from levyinfer.inference.sampling.bends import bent
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.search.population import Population

_CANDIDATES, _MOST_SUMMITS = 512, 8
_EXPLORED = 30  # probes in the volume of a mode
_NEIGHBOURS_A_PARAMETER = 6
_REACH = 1.5  # times the widths of a mode


def at_summits(population: Population, fit: Mixture) -> Mixture | None:
    """Return a component at each of the best summits that has few probes near it yet.

    Each is shaped like the sharpest component of `fit`, which is the best guess at a mode's shape.
    """
    log_extents = np.log(np.einsum("kii->ki", fit.factors) * np.sqrt(2 * np.pi)).sum(1)
    sharpest = (np.log(fit.shares) - log_extents).argmax()
    values, log_jacobians = bent(population.points, fit.bends)
    heights = population.probes.log_posteriors - log_jacobians
    # How many probes a mode of that extent would hold, if it lay at each point.
    log_counts = log_extents[sharpest] - population.log_volumes - log_jacobians
    (sparse,) = np.nonzero((log_counts < np.log(_EXPLORED)) & (heights > -np.inf))
    best = sparse[np.argsort(-heights[sparse], kind="stable")[:_CANDIDATES]]

    z = Mixture.normal(fit.centres[sharpest], fit.factors[sharpest]).whitened(values)
    _, neighbours = KDTree(z).query(z[best], min(_NEIGHBOURS_A_PARAMETER * (fit.size + 1), len(z)))
    summits = best[heights[neighbours].max(1) <= heights[best]][:_MOST_SUMMITS]
    if not (count := len(summits)):
        return None
    factors = np.repeat(_REACH * fit.factors[[sharpest]], count, 0)
    return Mixture(np.full(count, 1 / count), values[summits], factors, bends=fit.bends)
