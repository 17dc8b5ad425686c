"""A mixture of normal or Student distributions, on the unbounded parameters.

Each component lies on scales of its own, which may be bent: see `bends.py`.

Its arithmetic avoids BLAS, whose rounding depends on the number of threads.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, ndtri

from levyinfer.base.aliases import Array
from levyinfer.inference.sampling.bends import CURVATURE, bent, slopes_of_unbent, straight, unbent

_CHUNK = 512  # points whose densities are computed together, so that they stay in the cache


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: Array  # of the components; they add up to 1
    centres: Array  # (component, parameter)
    factors: Array  # the lower Cholesky factor of each component's scale matrix
    freedom: Array | float = math.inf  # Student's, of all or of each; infinite for a normal law
    bends: Array = field(default_factory=lambda: straight(1))  # of all components or of each

    @staticmethod
    def normal(centre: Array, factor: Array) -> "Mixture":
        return Mixture(np.ones(1), centre[None], factor[None])

    @staticmethod
    def of(parts: list[tuple[float, "Mixture"]]) -> "Mixture":
        """Pool the components of several mixtures, each of which has the given share."""
        shares = np.concatenate([share * part.shares for share, part in parts])
        centres = np.concatenate([part.centres for _, part in parts])
        factors = np.concatenate([part.factors for _, part in parts])
        freedoms = np.concatenate([part._freedoms for _, part in parts])
        bends = np.concatenate([part.all_bends for _, part in parts])
        return Mixture(shares / shares.sum(), centres, factors, freedoms, bends)

    def with_heavy_tails(self) -> "Mixture":
        """Make each component Student's. Fewer degrees of freedom would waste many draws."""
        return replace(self, freedom=4.0 + self.size)

    @property
    def _freedoms(self) -> Array:
        return np.broadcast_to(self.freedom, len(self.shares))

    @property
    def all_bends(self) -> Array:
        return np.broadcast_to(self.bends, (len(self.shares), 2, self.size))

    @cached_property
    def distinct_bends(self) -> tuple[Array, Array]:
        """Return the bends that occur, and which of them each component has."""
        return np.unique(self.all_bends, axis=0, return_inverse=True)

    @cached_property
    def linearised(self) -> tuple[Array, Array]:
        """Return the centres and the factors as they are on the unbent scales, near each centre."""
        pairs = zip(self.centres, self.all_bends, strict=True)
        centres = np.vstack([unbent(centre[None], bends) for centre, bends in pairs])
        slopes = slopes_of_unbent(self.centres, self.all_bends[:, CURVATURE])
        return centres, slopes[:, :, None] * self.factors

    @property
    def size(self) -> int:
        """Return the number of parameters."""
        return self.centres.shape[1]

    @cached_property
    def centre(self) -> Array:
        return np.einsum("k,ki->i", self.shares, self.linearised[0])

    @cached_property
    def factor(self) -> Array:
        """Return the Cholesky factor of the covariance that normal components would give."""
        centres, factors = self.linearised
        offsets = (centres - self.centre)[:, :, None]
        roots = np.sqrt(self.shares)[:, None, None] * np.concatenate([factors, offsets], 2)
        covariance = np.einsum("kim,kjm->ij", roots, roots)
        return np.linalg.cholesky(covariance + 1e-12 * np.diag(np.diag(covariance)))

    def whitened(self, points: Array) -> Array:
        """Return the points in units of the whole mixture's mean and covariance."""
        return np.einsum("ij,nj->ni", np.linalg.inv(self.factor), points - self.centre)

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self.factors)

    def log_parts(self, points: Array) -> Array:
        """Return the log of each component's share times its density, as (component, point)."""
        size, heavy = self.size, self._freedoms < math.inf
        distinct, kinds = self.distinct_bends
        values, log_jacobians = zip(*(bent(points, bends) for bends in distinct), strict=True)
        offsets = np.array([one.T for one in values])[kinds] - self.centres[:, :, None]
        z = np.einsum("kij,kjn->kin", self._whiteners, offsets)
        squares = np.einsum("kin,kin->kn", z, z)
        logs = -squares / 2 - size / 2 * math.log(math.tau)
        if heavy.any():
            freedom = self._freedoms[heavy, None]
            logs[heavy] = (
                gammaln((freedom + size) / 2)
                - gammaln(freedom / 2)
                - (
                    (freedom + size) / 2 * np.log1p(squares[heavy] / freedom)
                    + size / 2 * np.log(freedom * math.pi)
                )
            )
        log_volumes = np.log(np.einsum("kii->ki", self.factors)).sum(1)
        return logs + np.array(log_jacobians)[kinds] + (np.log(self.shares) - log_volumes)[:, None]

    def log_density(self, points: Array) -> Array:
        if len(points) > _CHUNK:
            chunks = np.split(points, range(_CHUNK, len(points), _CHUNK))
            return np.concatenate([self.log_density(chunk) for chunk in chunks])
        parts = self.log_parts(points)
        peaks = parts.max(0)
        return peaks + np.log(np.exp(parts - peaks).sum(0))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draw independent points."""
        return self._placed(rng, rng.random(count), rng.standard_normal((count, self.size)))

    def draw_evenly(self, rng: np.random.Generator, count: int) -> Array:
        """Each of these points has the mixture's law, and together they cover it evenly.

        They are a Halton sequence with a random shift. SciPy's would add most of a second of
        imports to every process.
        """
        ranks = np.arange(count)
        columns = [ranks / count, *(_radical_inverse(ranks, base) for base in _primes(self.size))]
        uniforms = (np.column_stack(columns) + rng.random(self.size + 1)) % 1
        return self._placed(rng, uniforms[:, 0], ndtri(uniforms[:, 1:].clip(1e-12)))

    def _placed(self, rng: np.random.Generator, uniforms: Array, normals: Array) -> Array:
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms)
        freedoms = self._freedoms[chosen, None]
        heavy = freedoms[:, 0] < math.inf
        normals[heavy] *= np.sqrt(freedoms[heavy] / rng.chisquare(freedoms[heavy]))
        points = np.empty_like(normals)
        for k, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            values = centre + np.einsum("ij,nj->ni", factor, normals[chosen == k])
            points[chosen == k] = unbent(values, self.all_bends[k])
        return points

    def rows(self) -> Array:
        """A row holds one component's degrees of freedom, share, centre and factor."""
        count = len(self.shares)
        parts = self._freedoms, self.shares, self.centres
        return np.column_stack([*parts, self.factors.reshape(count, -1)])

    @staticmethod
    def row_size(size: int) -> int:
        return 2 + size + size**2

    @staticmethod
    def from_rows(rows: Array, bends: Array) -> "Mixture":
        size = bends.shape[-1]
        shares, centres, factors = (one.copy() for one in np.split(rows[:, 1:], [1, 1 + size], 1))
        factors = factors.reshape(-1, size, size)
        return Mixture(shares[:, 0], centres, factors, rows[:, 0].copy(), bends)


def sds_of(factors: Array) -> Array:
    """Return each parameter's standard deviation, from one factor of a covariance or several."""
    return np.sqrt((factors**2).sum(-1))


def _radical_inverse(numbers: Array, base: int) -> Array:
    """Mirror each number's digits at the point."""
    fractions, place = np.zeros(len(numbers)), 1.0
    while numbers.any():
        (numbers, digits), place = np.divmod(numbers, base), place / base
        fractions += digits * place
    return fractions


def _primes(count: int) -> list[int]:
    primes, number = [2], 3
    while len(primes) < count:
        if all(number % prime for prime in primes):
            primes.append(number)
        number += 2
    return primes
