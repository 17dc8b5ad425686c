"""The log-ratios of coupled pairs' likelihoods, in *parts* by (pair, stretch of rows)."""

import math

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.tuning.rounds import COARSE_LOG, FINE_LOG, STRETCHES

LEAST_VARIANCE = 1e-12
_WORST_RATIO = 4.0  # a log-ratio beyond this only says that the coarse level is useless


def parts_of(rows: Array) -> Array:
    """Read the rows of a job. A pair with a dead member has equal parts."""
    with np.errstate(invalid="ignore"):
        differences = rows[:, FINE_LOG] - rows[:, COARSE_LOG]
    # A few pairs that die whole are at impossible parameters, where the levels agree. Where most
    # do, the steps are too coarse.
    both_died = np.isnan(differences)
    differences[both_died] = 0.0 if both_died.mean() <= 0.5 else math.inf
    parts = rows[:, STRETCHES:]
    return np.where(np.isnan(parts), differences[:, None] / parts.shape[1], parts).clip(-1e6, 1e6)


def is_only_noise(parts: Array) -> bool:
    """Say whether the stretches explain the log-ratios' sums. One stretch alone cannot tell."""
    pairs, stretches = parts.shape
    usual = parts.var(0, ddof=1).sum() * (1 + 2 * math.sqrt(2 / pairs)) if pairs > 1 else 0.0
    return stretches > 1 and np.mean(parts.sum(1) ** 2) < min(usual, _WORST_RATIO)


def with_less_noise(parts: Array, factor: float, only_noise: bool) -> Array:
    """Return the sums of log-ratios by (pair, stretch), as if with `factor` times less noise.

    The stretches show the noise. What the sums have beyond it, in their mean or in their spread,
    comes from the parameters, and no number of particles would lower it.
    """
    sums = parts.sum(1)
    if abs(sums).max() > _WORST_RATIO:
        parts = sums.clip(-_WORST_RATIO, _WORST_RATIO)[:, None]
        sums = parts[:, 0]
    mean = sums.mean()
    spread = sums.var()
    noise = parts.var(0).sum()
    by_chance = math.inf if only_noise else noise / max(len(sums) - 1, 1)
    square = max(mean**2 - by_chance, 0) + min(mean**2, by_chance) / factor
    beyond = 0.0 if only_noise or parts.shape[1] == 1 else max(spread - noise, 0)
    scale = math.sqrt((beyond + noise / factor) / spread) if spread > 0 else 0.0
    return math.copysign(math.sqrt(square), mean) + (sums - mean) * scale


def discrepancy_of(ratios: Array) -> float:
    """Return E[2 cosh r - 2] for whole log-ratios r, which is E r² where they are small."""
    return float(np.mean(2 * np.cosh(ratios.clip(-_WORST_RATIO, _WORST_RATIO)) - 2))


def fitted_rate(levels: Array, variances: Array, weights: Array) -> float | None:
    """Fit β in v_l ∝ 2^(-β l), by weighted least squares."""
    usable = (variances > LEAST_VARIANCE) & np.isfinite(variances)
    if usable.sum() < 2:
        return None
    x, y, w = levels[usable], np.log2(variances[usable]), weights[usable]
    x = x - np.average(x, weights=w)
    return float(-(w * x * y).sum() / (w * x * x).sum())
