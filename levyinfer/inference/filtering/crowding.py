"""More particles at the parameters where a filter would otherwise be noisy.

A noisy filter's estimates are nearly all far too low, so the region where it is noisy looks empty.
An estimate is unbiased for any number of particles that the parameters alone decide, so such a
region can simply have more.

A filter's *crowding* is the number of its particles for each one that counts, as a root mean square
over the rows. It tells the noise without any repeats. Its logarithm is fitted by a broken line in
each unbounded parameter.
"""

import math

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.model.unbounded import unconstrained

COLUMNS = 8
# The table has a row for each parameter: its two bounds, and these. The last two are alike in all.
_CENTRE, _WIDTH, _SLOPE_BELOW, _SLOPE_ABOVE, _OFFSET, _MOST = range(2, COLUMNS)
_REACH = 8.0  # widths, beyond which no slope is trusted
_RIDGE = 0.01
# Slightly uneven weights undo much of a lattice's gain. So over its first half of a doubling, the
# crowding calls for particles by its fourth power.
_STEEPER, _STEEP_RANGE = 3.0, 0.5
_SLACK = 0.75  # of a doubling, which is borne without more particles


def crowding_of(survivors: Array, particles: int) -> float:
    """`survivors` are each row's total weight over its largest."""
    return particles * math.sqrt(np.mean(survivors**-2.0))


def fit_crowding(bounds: Array, thetas: Array, weights: Array, crowding: Array, most: int) -> Array:
    """Return the table by which `particle_factors` keeps the crowding near its usual value.

    The weights add up to 1, and no factor will be above `most`.
    """
    table = np.zeros((len(bounds), COLUMNS))
    table[:, :_CENTRE], table[:, _MOST] = bounds, most
    points = unconstrained(thetas, table[:, :_CENTRE])
    table[:, _CENTRE] = np.einsum("n,ni->i", weights, points)
    squares = (points - table[:, _CENTRE]) ** 2
    table[:, _WIDTH] = np.sqrt(np.einsum("n,ni->i", weights, squares)) + 1e-100

    terms = _terms(table, thetas)
    means = np.einsum("n,ni->i", weights, terms)
    terms -= means
    gram = np.einsum("n,ni,nj->ij", weights, terms, terms) + _RIDGE * np.eye(len(means))
    slopes = np.linalg.solve(gram, np.einsum("n,ni,n->i", weights, terms, np.log2(crowding)))
    table[:, _SLOPE_BELOW], table[:, _SLOPE_ABOVE] = np.split(slopes, 2)
    table[:, _OFFSET] = -(means * slopes).sum()
    return table


def particle_factors(table: Array, thetas: Array) -> Array:
    """Return the power of two by which the particles are multiplied at each of `thetas`."""
    if not len(table):
        return np.ones(len(thetas), np.int64)
    slopes = np.append(table[:, _SLOPE_BELOW], table[:, _SLOPE_ABOVE])
    doublings = (_terms(table, thetas) * slopes).sum(1) + table[0, _OFFSET]
    doublings += _STEEPER * doublings.clip(0, _STEEP_RANGE)
    most = math.floor(math.log2(table[0, _MOST]))
    return 2 ** np.ceil(doublings - _SLACK).clip(0, most).astype(np.int64)


def _terms(table: Array, thetas: Array) -> Array:
    z = (unconstrained(thetas, table[:, :_CENTRE]) - table[:, _CENTRE]) / table[:, _WIDTH]
    return np.hstack([-z, z]).clip(0, _REACH)
