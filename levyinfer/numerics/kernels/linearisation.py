"""The exact move of a linear equation, dY = (A + J (Y - y)) dt + G dW, over a step of length h.

With Z = J h and C = G G', the move has the mean φ(Z) A h, for φ(Z) = (exp Z - 1) / Z, and the
covariance h ∫ exp(Z u) C exp(Z u)' du over the unit interval. Both are bounded at any rate of
reversion. Taken at a path's own state, this is Ozaki's local linearisation.

Where the drift only *seems* linear, growth stops after a few doublings of the distance, since the
linearisation says nothing of states so far away.

A matrix has an entry for each lane, and every loop runs over the lanes innermost.
"""

import math

import numpy as np
from numba import boolean, int64, void

from levyinfer.base.aliases import Array
from levyinfer.numerics.compiler.elementary import bits, exp, from_bits
from levyinfer.numerics.compiler.jit import inline, routine, view
from levyinfer.numerics.compiler.stages import stage
from levyinfer.numerics.kernels.layout import KEPT_STEPS, LANES_T, ROW, Record

# The matrices of a tile: Z and C, φ(Z), the noise's factor, and three for scratch. Copies of
# the first four follow, since a linear equation's steps come again in each replay and each row.
_IN_USE, _KEPT = 7, 4
RATES, NOISE, MEAN, FACTOR, _GROWTH, _SPREAD, _SPARE = range(_IN_USE)
_MOST_GROWTH = 2.0
_SERIES_TERMS, _SERIES_REACH = 6, 1 / 16  # for ten digits
_MOST_HALVINGS = 512


@inline
def scalar_factors(z: float, linear: bool) -> tuple[float, float]:
    """Return φ(z), and the noise's standard deviation over that of an Euler step."""
    growth = exp(z if linear else min(z, _MOST_GROWTH))
    series = 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24)))
    mean = series if abs(z) < 1e-3 else (growth - 1) / z
    return mean, np.sqrt(mean * (1 + growth) / 2)


@routine
def _add_product(
    out: Array, a: Array, b: Array, factor: float, transpose: bool, width: int
) -> None:
    """Add `factor` times a b, or times a b' if `transpose`."""
    for j in range(len(out)):
        for k in range(len(out)):
            for n in range(len(out)):
                total, left, right = out[j, k], a[j, n], b[k, n] if transpose else b[n, k]
                for i in range(width):
                    total[i] += factor * left[i] * right[i]


@routine
def _assign(out: Array, a: Array, factor: float, diagonal: float, width: int) -> None:
    """Set `out` to `factor` times a, plus `diagonal` times the identity."""
    for j in range(len(out)):
        for k in range(len(out)):
            constant = diagonal if j == k else 0.0
            for i in range(width):
                out[j, k, i] = factor * a[j, k, i] + constant


@routine
def _differs(a: Array, b: Array, width: int) -> bool:
    for j in range(len(a)):
        for k in range(len(a)):
            changes = 0
            for i in range(width):
                changes += a[j, k, i] != b[j, k, i]
            if changes:
                return True
    return False


@inline
def _halvings(rates: Array, width: int) -> int:
    """Count the halvings of the step that bring every lane within the series' reach."""
    pattern = 0  # The bits of a size sort as it does, and their maximum vectorises.
    for j in range(len(rates)):
        for k in range(len(rates)):
            for i in range(width):
                size = abs(rates[j, k, i])
                pattern = max(pattern, bits(size if size < math.inf else 0.0))
    count = 0
    reach = _SERIES_REACH / len(rates)
    largest = from_bits(pattern)
    while largest > reach and count < _MOST_HALVINGS:
        count, reach = count + 1, 2 * reach
    return count


@routine
def _sum_series(m: Array, scale: float, width: int) -> None:
    """Find exp Z - 1, φ(Z) and the covariance for `scale` times the step, by Horner's rule."""
    rates, spare, spread = m[RATES], m[_SPARE], m[_SPREAD]
    _assign(m[MEAN], rates, 0.0, 1.0, width)
    _assign(spread, m[NOISE], 1.0, 0.0, width)
    for term in range(_SERIES_TERMS + 1, 1, -1):
        _assign(spare, m[MEAN], scale / term, 0.0, width)
        _assign(m[MEAN], rates, 0.0, 1.0, width)
        _add_product(m[MEAN], rates, spare, 1.0, False, width)
        _assign(spare, spread, scale / term, 0.0, width)
        _assign(spread, m[NOISE], 1.0, 0.0, width)
        _add_product(spread, rates, spare, 1.0, False, width)
        _add_product(spread, spare, rates, 1.0, True, width)
    _assign(m[_GROWTH], rates, 0.0, 0.0, width)
    _add_product(m[_GROWTH], rates, m[MEAN], scale, False, width)


@inline
def _stop_growth(growth: Array, width: int) -> None:
    """With exp Z = 0 from here on, a lane's move stays what it is."""
    for i in range(width):
        trace = 0.0
        for k in range(len(growth)):
            trace += growth[k, k, i]
        for j in range(len(growth) if trace > _MOST_GROWTH else 0):
            for k in range(len(growth)):
                growth[j, k, i] = -1.0 if j == k else 0.0


@routine
def _double(m: Array, width: int) -> None:
    """Join two equal steps into one."""
    growth, spread, spare = m[_GROWTH], m[_SPREAD], m[_SPARE]
    _assign(spare, m[MEAN], 1.0, 0.0, width)
    _add_product(m[MEAN], growth, spare, 0.5, False, width)
    # The second half adds exp Z Q exp Z', which is (Q + E Q) + (Q + E Q) E' for E = exp Z - 1.
    _assign(spare, spread, 1.0, 0.0, width)
    _add_product(spare, growth, spread, 1.0, False, width)
    for j in range(len(spread)):
        for k in range(len(spread)):
            for i in range(width):
                spread[j, k, i] = (spread[j, k, i] + spare[j, k, i]) / 2
    _add_product(spread, spare, growth, 0.5, True, width)
    _assign(spare, growth, 1.0, 0.0, width)
    _assign(growth, spare, 2.0, 0.0, width)
    _add_product(growth, spare, spare, 1.0, False, width)


@inline
def _cholesky(spread: Array, factor: Array, width: int) -> None:
    """Find the Cholesky factor of a covariance that may be singular."""
    for j in range(len(spread)):
        for k in range(j + 1):
            rest = factor[j, k]
            for i in range(width):
                rest[i] = spread[j, k, i]
            for n in range(k):
                for i in range(width):
                    rest[i] -= factor[j, n, i] * factor[k, n, i]
            for i in range(width if j == k else 0):
                rest[i] = np.sqrt(0.0 if rest[i] <= 1e-13 * spread[j, j, i] else rest[i])
            for i in range(width if j != k else 0):
                rest[i] /= factor[k, k, i] if factor[k, k, i] else math.inf


@inline
def _match_variances(m: Array, width: int) -> None:
    """φ(Z) G ΔW is the noise's mean given ΔW. Scale each coordinate to its whole variance."""
    mean, spare, explained = m[MEAN], m[_SPARE], m[_GROWTH]
    _assign(spare, m[RATES], 0.0, 0.0, width)
    _assign(explained, m[RATES], 0.0, 0.0, width)
    _add_product(spare, mean, m[NOISE], 1.0, False, width)
    _add_product(explained, spare, mean, 1.0, True, width)
    for j in range(len(mean)):
        for k in range(len(mean)):
            for i in range(width):
                ratio = m[_SPREAD, j, j, i] / explained[j, j, i]
                m[FACTOR, j, k, i] = mean[j, k, i] * (np.sqrt(ratio) if 0 < ratio < 1e300 else 1.0)


@routine
def _integrate(m: Array, linear: bool, width: int) -> None:
    halvings = _halvings(m[RATES], width)
    _sum_series(m, 0.5**halvings, width)
    for _ in range(halvings):
        if not linear:
            _stop_growth(m[_GROWTH], width)
        _double(m, width)


@inline
def _pack_distinct(rates: Array, sizes: Array, places: Array, width: int) -> int:
    """Move one lane of each usual length of step to the front, with the others, and count them.

    The lanes of a linear equation differ only in their steps. Most take the longest, or none.
    """
    sizes[:width], longest = 0.0, 0.0
    for j in range(len(rates)):
        for k in range(len(rates)):
            for i in range(width):
                sizes[i] += abs(rates[j, k, i])
    for i in range(width):
        longest = max(longest, sizes[i])
    count, of_longest, of_idle = 0, -1, -1
    for i in range(width):
        places[i] = of_longest if sizes[i] == longest else of_idle if sizes[i] == 0 else -1
        if places[i] < 0:
            places[i], count = count, count + 1
            of_longest = places[i] if sizes[i] == longest else of_longest
            of_idle = places[i] if sizes[i] == 0 else of_idle
            for j in range(len(rates)):
                for k in range(len(rates)):
                    rates[j, k, places[i]] = rates[j, k, i]
    return count


@inline
def _keep_exact(m: Array, kept: Array, places: Array, width: int) -> None:
    _assign(kept[RATES], m[RATES], 1.0, 0.0, width)
    _assign(kept[NOISE], m[NOISE], 1.0, 0.0, width)
    count = _pack_distinct(m[RATES], m[_SPARE, 0, 0], places, width)
    _integrate(m, True, count)
    _cholesky(m[_SPREAD], m[FACTOR], count)
    for matrix in (MEAN, FACTOR):
        for j in range(m.shape[1]):
            for k in range(m.shape[1]):
                for i in range(width):
                    kept[matrix, j, k, i] = m[matrix, j, k, places[i]]


@stage(void, LANES_T, int64, boolean, int64)
def matrix_factors(lanes: Record, dimension: int, linear: bool, width: int) -> None:
    """From the RATES and the NOISE, find the MEAN's matrix and the noise's FACTOR.

    If the equation is `linear`, the factor multiplies one increment for each coordinate of the
    state, and gives the exact law. Otherwise it multiplies G ΔW, so that levels share their noise.
    """
    m = view(lanes.matrices[0], 0, (len(lanes.matrices) // dimension**2, dimension, dimension, ROW))
    if not linear:
        _integrate(m, False, width)
        _match_variances(m, width)
        return
    slots, found = min((len(m) - _IN_USE) // _KEPT, KEPT_STEPS), -1
    for slot in range(slots):
        kept = m[_IN_USE + _KEPT * slot :]
        if lanes.kept_widths[slot] == width and not (
            _differs(m[RATES], kept[RATES], width) or _differs(m[NOISE], kept[NOISE], width)
        ):
            found = slot
            break
    if found < 0:
        found = lanes.latest_kept = (lanes.latest_kept + 1) % slots
        lanes.kept_widths[found] = width
        _keep_exact(m, m[_IN_USE + _KEPT * found :], lanes.places, width)
    for matrix in (MEAN, FACTOR):
        _assign(m[matrix], m[_IN_USE + _KEPT * found + matrix], 1.0, 0.0, width)
