"""Fitting a mixture of normal laws to weighted points, by expectation-maximisation.

A component that rests on few effective points is widened to cover its nearest neighbours, whatever
their weights. So its width follows the spacing of the points around it. A narrow mode or a thin
ridge then gets narrow components as soon as it is well sampled, however wide the whole law is.
"""

from dataclasses import replace

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import effective_size, resampled
from levyinfer.inference.sampling.bends import bent
from levyinfer.inference.sampling.mixture import Mixture, sds_of
from levyinfer.inference.tuning.search.population import sample_of
from levyinfer.inference.tuning.search.scales import Scales

_MOST_SHAPES, _MOST_COMPONENTS, _MIRRORED = 16, 48, 8
_STRETCHED, _STRETCH = 24, 3.0  # copies, and the factor on one width in each
_NEGLIGIBLE = 1e-4  # a component's share
_STEPS, _STEPS_A_LOOK = 12, 4  # of the algorithm: in all, and for each look at the neighbours
_POINTS_A_BIN, _FEWEST_BINS, _MOST_BINS = 8, 4, 64
_SDS_A_LENGTH = 2.6  # in the dense length of a normal law
_SAMPLE, _SAMPLE_AN_EFFECTIVE = 2048, 4


def terms_of(size: int) -> int:
    """Return the numbers that define one component, in so many dimensions."""
    return (size + 1) * (size + 2) // 2


def fit_mixture(
    points: Array, weights: Array, scales: Scales, rng: np.random.Generator, points_a_term: float
) -> Mixture:
    """Fit as many shapes as leave each of their numbers so many effective points.

    A shape gives a component for each pattern of folded signs in which it has some mass.
    """
    values, signs = scales.folded(bent(points, scales.bends)[0])
    affordable = effective_size(weights) / (points_a_term * terms_of(points.shape[1]))
    count = int(np.clip(affordable, 1, _MOST_SHAPES))
    frame = _frame(values, weights)
    z = frame.whitened(values)
    shapes = _unwhitened(_improved(_seeded(z, weights, count, rng), z, weights), frame)
    return replace(_unfolded(shapes, values, signs, weights), bends=scales.bends)


def _unfolded(shapes: Mixture, values: Array, signs: Array, weights: Array) -> Mixture:
    chosen, masses = sample_of(weights, _SAMPLE)
    patterns, places = np.unique(signs[chosen], axis=0, return_inverse=True)
    parts = _memberships(shapes, values[chosen]) * masses
    shares = np.array([np.bincount(places, part) for part in parts])
    largest = np.argsort(-shares.ravel(), kind="stable")[:_MOST_COMPONENTS]
    largest = largest[shares.ravel()[largest] > _NEGLIGIBLE]
    owners, kinds = np.unravel_index(largest, shares.shape)
    kept = shares[owners, kinds]
    return _signed(shapes, owners, patterns[kinds], kept / kept.sum())


def mirrored(fit: Mixture, folds: Array, rng: np.random.Generator) -> Mixture:
    """Return some components of `fit` with other folded signs, which is where a mode may hide."""
    flips = folds & (rng.random((_MIRRORED, fit.size)) < 0.5)
    flips[np.arange(_MIRRORED), rng.choice(np.flatnonzero(folds), _MIRRORED)] |= ~flips.any(1)
    owners, shares = resampled(fit.shares, _MIRRORED), np.full(_MIRRORED, 1 / _MIRRORED)
    return _signed(fit, owners, np.where(flips, -1.0, 1.0), shares)


def stretched(fit: Mixture, rng: np.random.Generator) -> Mixture:
    """Return copies of components, in each of which one parameter reaches much further.

    The others follow it as they do within the component, so a copy runs on along a ridge.
    """
    count = max(_STRETCHED, 2 * fit.size) if len(fit.shares) > 1 else fit.size
    owners = resampled(fit.shares, count)
    axes = (np.arange(count) + rng.integers(fit.size)) % fit.size
    factors = fit.factors[owners]
    covariances = np.einsum("kim,kjm->kij", factors, factors)
    lines = covariances[np.arange(count), axes]
    lines /= np.sqrt(lines[np.arange(count), axes])[:, None]
    covariances += (_STRETCH**2 - 1) * lines[:, :, None] * lines[:, None, :]
    shares = np.full(count, 1 / count)
    return Mixture(shares, fit.centres[owners], factors_of(covariances), bends=fit.bends)


def _signed(fit: Mixture, owners: Array, signs: Array, shares: Array) -> Mixture:
    factors = signs[:, :, None] * fit.factors[owners] * signs[:, None, :]
    return Mixture(shares, signs * fit.centres[owners], factors, bends=fit.bends)


def refit_mixture(points: Array, weights: Array, start: Mixture) -> Mixture:
    """Fit the components of `start` to other weights."""
    values, _ = bent(points, start.bends)
    frame = _frame(values, weights)
    factors = np.einsum("ij,kjl->kil", np.linalg.inv(frame.factor), start.factors)
    whitened = Mixture(start.shares, frame.whitened(start.centres), factors)
    fit = _improved(whitened, frame.whitened(values), weights)
    return replace(_unwhitened(fit, frame), bends=start.bends)


def moved_to(centres: Array, fit: Mixture) -> Mixture:
    """Return a copy, at each centre, of the component that it belongs to."""
    owners = fit.with_heavy_tails().log_parts(centres).argmax(0)
    bends, shares = fit.all_bends[0], np.full(len(centres), 1 / len(centres))  # which all share
    return Mixture(shares, bent(centres, bends)[0], fit.factors[owners], bends=bends)


def _frame(points: Array, weights: Array) -> Mixture:
    """Return the units in which distances are measured, which are those of one normal fit.

    A parameter whose mass is bunched into narrow modes is measured by their width instead.
    Otherwise the modes would seem nearer to one another than the two ends of each.
    """
    low, high = np.quantile(points, [0.25, 0.75], axis=0)
    rough = Mixture.normal(np.zeros(len(low)), np.diag(np.where(high > low, high - low, 1.0)))
    normal = _unwhitened(_single(weights, rough.whitened(points)), rough)
    sds = sds_of(normal.factor)
    narrowing = np.maximum((sds / _dense_lengths(points, weights)) ** 2 - 1, 0)
    if not narrowing.any():
        return normal
    whitener = np.linalg.inv(normal.factor) * sds
    precision = np.einsum("mi,mj->ij", whitener, whitener) + np.diag(_SDS_A_LENGTH**2 * narrowing)
    return Mixture.normal(normal.centre, sds[:, None] * factors_of(np.linalg.inv([precision]))[0])


def _dense_lengths(points: Array, weights: Array) -> Array:
    """Return the length that each parameter's mass would fill, were it all as dense as its core."""
    bins = int(np.clip(effective_size(weights) / _POINTS_A_BIN, _FEWEST_BINS, _MOST_BINS))
    edges = np.quantile(points[resampled(weights, _SAMPLE)], np.linspace(0, 1, bins + 1), axis=0)
    lengths = bins * np.quantile(np.diff(edges, axis=0), 0.25, axis=0)
    return np.where(lengths > 0, lengths, np.inf)  # A single heavy point has no width to tell.


def _seeded(z: Array, weights: Array, count: int, rng: np.random.Generator) -> Mixture:
    """Spread out the centres as k-means++ does, and give each point to the nearest."""
    sample = z[resampled(weights, _SAMPLE)]
    distances = [((sample - rng.choice(sample)) ** 2).sum(1)]
    while len(distances) < count and (chances := np.min(distances, 0)).sum() > 0:
        distances.append(((sample - rng.choice(sample, p=chances / chances.sum())) ** 2).sum(1))
    is_nearest = np.argmin(distances, 0) == np.arange(len(distances))[:, None]
    centres = np.einsum("kn,ni->ki", is_nearest / is_nearest.sum(1, keepdims=True), sample)
    return _fitted(is_nearest / _SAMPLE, sample, _neighbourhoods(centres, z))


def _improved(fit: Mixture, z: Array, weights: Array) -> Mixture:
    """The steps take only a sample of the points, which holds all of the heavier ones."""
    size = max(_SAMPLE, int(np.rint(_SAMPLE_AN_EFFECTIVE * effective_size(weights))))
    chosen, masses = sample_of(weights, size)
    sample = z[chosen]
    for step in range(_STEPS if len(fit.shares) > 1 else 0):
        if step % _STEPS_A_LOOK == 0:
            nearby = _neighbourhoods(fit.centres, z)
        fit = _fitted(_memberships(fit, sample) * masses, sample, nearby)
    return fit if len(fit.shares) > 1 else _single(weights, z)


def _memberships(fit: Mixture, points: Array) -> Array:
    """Share out each point among the components, as (component, point)."""
    parts = fit.log_parts(points)
    parts = np.exp(parts - parts.max(0)) + 1e-12
    return parts / parts.sum(0)


def _single(weights: Array, z: Array) -> Mixture:
    centre = np.einsum("n,ni->i", weights, z)
    return _fitted(weights[None], z, _neighbourhoods(centre[None], z))


def _fitted(masses: Array, z: Array, nearby: Array) -> Mixture:
    """Fit a component to each row of `masses`, which are by (component, point)."""
    shares = masses.sum(1)
    masses, columns = masses / shares[:, None], np.ascontiguousarray(z.T)
    centres = np.einsum("kn,in->ki", masses, columns)
    offsets = columns - centres[:, :, None]
    covariances = np.einsum("kin,kjn->kij", offsets * masses[:, None], offsets)
    doubts = np.minimum((z.shape[1] + 1) * (masses**2).sum(1), 1.0)
    covariances += doubts[:, None, None] * nearby
    return Mixture(shares / shares.sum(), centres, factors_of(covariances))


def _neighbourhoods(centres: Array, z: Array) -> Array:
    """Return the second moments of each centre's nearest points about it."""
    count = min(3 * (z.shape[1] + 1), len(z))
    distances = np.einsum("ni,ni->n", z, z) - 2 * np.einsum("ki,ni->kn", centres, z)
    nearest = np.sort(np.argpartition(distances, count - 1)[:, :count])
    offsets = z[nearest] - centres[:, None]
    return np.einsum("kni,knj->kij", offsets, offsets) / count


def factors_of(covariances: Array) -> Array:
    """Return Cholesky factors, even where rounding has left a matrix singular."""
    variances = np.einsum("kii->ki", covariances)
    ridges = np.einsum("ki,ij->kij", 1e-10 * variances + 1e-24, np.eye(variances.shape[1]))
    return np.linalg.cholesky(covariances + ridges)


def _unwhitened(fit: Mixture, frame: Mixture) -> Mixture:
    centres = frame.centre + np.einsum("ij,kj->ki", frame.factor, fit.centres)
    return Mixture(fit.shares, centres, np.einsum("ij,kjl->kil", frame.factor, fit.factors))
