"""The control variate: what the surrogate foretells of a draw is taken out, and its mean put back.

A draw's value, such as its importance weight, is regressed on h P(θ). Here h is the surrogate's
posterior over the draws' law, and P is a polynomial. The constant term uses the surrogate as the
pilot left it, and the others mend its shape as the draws come in. The mean of h P(θ) f(θ) over the
draws' law is that of P f over the surrogate's posterior, which its points give without a filter.

Each draw's coefficients are fitted to the *other* draws, so they bias nothing. They fall to zero
where the surrogate is wrong, which leaves plain importance sampling. No sum goes through BLAS,
whose rounding depends on the number of threads.
"""

import math
from itertools import combinations_with_replacement

import numpy as np

from levyinfer.base.aliases import Array

_HIGHEST_DEGREE, _MOST_TERMS = 3, 56
_MOST_NUMBERS = 2**23  # of the terms at all draws and points, which bounds time and memory
# The ridge on a term, for each term of its degree and times that degree. Higher ones need more
# draws before they are believed.
_RIDGE = 2.0
_CLEAR_SHORTFALL = 4  # standard deviations
_REACH = 1.5  # 68% intervals from the median, beyond which a polynomial levels off


def controls(theta: Array, h: Array, values: Array, inside: Array | bool = True) -> Array:
    """Return terms of mean zero to add to the draws' `values`, which have one column each.

    The first rows of `theta` and of the result are the draws, and the rest the surrogate's points.
    Only the rows that are `inside` get a term. A mixture's far tails may be much heavier than the
    posterior's, and the rare draws there could not cancel what its points put back.
    """
    terms, degrees = _monomials(theta, len(h))
    terms *= inside
    at_draws, at_points = terms[:, : len(h)] * h, terms[:, len(h) :]
    gram = np.einsum("in,jn->ij", at_draws, at_draws) + _penalty(at_points, degrees)
    if not np.isfinite(gram).all():
        return np.full((len(theta), values.shape[1]), math.nan)
    pulls = np.einsum("ij,jn->in", np.linalg.inv(gram), at_draws)
    slopes = np.einsum("in,nk->ik", pulls, values)
    # Without a draw, the slopes change by its pull times its residual, as the others leave that.
    residuals = values - np.einsum("in,ik->nk", at_draws, slopes)
    residuals /= 1 - np.einsum("in,in->n", pulls, at_draws)[:, None]
    trust = _trust(h)[:, None]
    all_slopes = trust.sum() * slopes - np.einsum("in,nk->ik", pulls, trust * residuals)
    put_back = np.einsum("in,ik->nk", at_points, all_slopes) / at_points.shape[1]
    return np.vstack([trust * (residuals - values), put_back])


def _monomials(theta: Array, draws: int) -> tuple[Array, Array]:
    """Return the products of the standardised parameters as (term, row), and their degrees."""
    low, middle, high = np.quantile(theta[draws:], [0.16, 0.5, 0.84], axis=0)
    widths = _REACH * np.where(high > low, high - low, 1.0)
    z = np.nan_to_num(np.tanh((theta - middle) / widths)).T
    terms: dict[tuple[int, ...], Array] = {(): np.ones(len(theta))}
    for degree in range(1, _HIGHEST_DEGREE + 1):
        count = math.comb(len(z) + degree, degree)
        if degree > 1 and count > min(_MOST_TERMS, _MOST_NUMBERS / len(theta)):
            break
        for factors in combinations_with_replacement(range(len(z)), degree):
            terms[factors] = terms[factors[:-1]] * z[factors[-1]]
    return np.array(list(terms.values())), np.array(list(map(len, terms)))


def _penalty(at_points: Array, degrees: Array) -> Array:
    """Return a ridge on the polynomials that are orthonormal under the surrogate."""
    gram = np.einsum("in,jn->ij", at_points, at_points) / at_points.shape[1]
    factor = np.linalg.cholesky(gram + 1e-12 * np.eye(len(gram)))
    ridges = np.maximum(_RIDGE * degrees * np.bincount(degrees)[degrees], 1.0)
    return np.einsum("ik,k,jk->ij", factor, ridges, factor)


def _trust(h: Array) -> Array:
    """Return the factor on each draw's control, which the other draws decide.

    As h has the mean 1, a clear shortfall in its sum is mass of the surrogate that no draw has met.
    It counts as one more draw, with that h and no weight. A draw whose h exceeds the root of their
    number stands for too much to have explored it, so its mass counts as unmet too.
    """

    def of_the_others(values: Array) -> Array:
        before, after = np.cumsum(values[:-1]), np.cumsum(values[:0:-1])[::-1]
        return np.append(0.0, before) + np.append(after, 0.0)

    h = np.where(h * h > len(h), 0.0, h)
    others = max(len(h) - 1, 1)
    total = of_the_others(h)
    squares = of_the_others(h * h)
    by_chance = _CLEAR_SHORTFALL * np.sqrt(np.maximum(squares - total**2 / others, 0) + 1)
    unmet = np.maximum(others - total - by_chance, 0)
    return (squares + 1) / (squares + 1 + unmet**2)
