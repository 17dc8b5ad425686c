"""Putting particles in order, so that two filters that resample alike stay close.

A key holds a particle's position in its high bits and its index in the low ones, so keys are
distinct and sorting them gives the permutation. Any order leaves a filter unbiased.
"""

import numpy as np

from levyinfer.kernels.compiler import inline, routine
from levyinfer.kernels.elementary import bits, ordered
from levyinfer.kernels.layout import Array
from levyinfer.limits import MAX_PARTICLES

INDEX_MASK = MAX_PARTICLES - 1
_INDEX_BITS = INDEX_MASK.bit_length()
_RUN = 64
u64 = np.uint64


@inline
def _rank_sort(keys: Array, out: Array) -> None:
    """Count the smaller keys: quadratic, but without a branch and several keys a cycle."""
    count = len(keys)
    for i in range(0, count, 4):
        a, b, c, d = keys[i], keys[(i + 1) % count], keys[(i + 2) % count], keys[(i + 3) % count]
        below_a = below_b = below_c = below_d = 0
        for j in range(count):
            below_a += keys[j] < a
            below_b += keys[j] < b
            below_c += keys[j] < c
            below_d += keys[j] < d
        out[u64(below_a)], out[u64(below_b)], out[u64(below_c)], out[u64(below_d)] = a, b, c, d


@inline
def _merge(keys: Array, middle: int, out: Array) -> None:
    """Merge two sorted runs, the second no longer than the first."""
    count, one = len(keys), u64(1)
    low_left, low_right = u64(0), u64(middle)
    high_left, high_right = u64(middle - 1), u64(count - 1)
    # From both ends at once, which halves the chain of dependent loads.
    for i in range(count - middle):
        left, right = keys[low_left], keys[low_right]
        out[i] = min(left, right)
        low_left, low_right = low_left + u64(left < right), low_right + one - u64(left < right)
        left, right = keys[high_left], keys[high_right]
        out[u64(count - 1 - i)] = max(left, right)
        high_left = high_left - u64(left > right)
        high_right = high_right - one + u64(left > right)
    for i in range(count - middle, middle):
        if low_right > high_right or keys[low_left] < keys[low_right]:
            out[i], low_left = keys[low_left], low_left + one
        else:
            out[i], low_right = keys[low_right], low_right + one


@routine
def sort(keys: Array, spare: Array) -> None:
    """Sort distinct keys in place."""
    result = keys
    for start in range(0, len(keys), _RUN):
        _rank_sort(keys[start : start + _RUN], spare[start:])
    run = _RUN
    while run < len(keys):
        keys, spare = spare, keys
        for start in range(0, len(keys), 2 * run):
            pair = keys[start : start + 2 * run]
            _merge(pair, min(run, len(pair)), spare[start:])
        run *= 2
    for i in range(len(keys)):
        result[i] = spare[i]


@routine
def _grid_cells(y: Array, depth: int, cells: Array) -> None:
    """Standardise one coordinate and squash it onto 2**depth cells."""
    total = spread = finite = 0.0
    for value in y:
        total += value if np.isfinite(value) else 0.0
        finite += np.isfinite(value)
    centre = total / finite
    for value in y:
        spread += abs(value - centre) if np.isfinite(value) else 0.0
    spread = 2 * spread / finite
    for i in range(len(y)):
        squashed = (y[i] - centre) / (spread + abs(y[i] - centre))
        cells[i] = int((squashed + 1) * 2.0 ** (depth - 1)) if abs(squashed) < 1 else 0


@routine
def _hilbert_keys(y: Array, cells: Array, keys: Array) -> None:
    """Distance along a Hilbert curve, by Skilling's transposition, for all particles at once."""
    dimension, count = y.shape
    depth = min(10, (63 - _INDEX_BITS) // dimension)
    for k in range(dimension):
        _grid_cells(y[k], depth, cells[k])
    head = cells[0]
    for place in range(depth - 1, 0, -1):
        lower = (1 << place) - 1
        for i in range(count):
            head[i] ^= lower * (head[i] >> place & 1)
        for k in range(1, dimension):
            for i in range(count):
                set_here = cells[k, i] >> place & 1
                swap = 0 if set_here else (head[i] ^ cells[k, i]) & lower
                head[i] ^= lower if set_here else swap
                cells[k, i] ^= swap
    keys[:] = 0
    for place in range(depth - 1, -1, -1):
        for k in range(dimension):
            for i in range(count):  # interleave the bits and undo their Gray code
                keys[i] = keys[i] << 1 | ((cells[k, i] >> place ^ keys[i]) & 1)
    for i in range(count):
        keys[i] = keys[i] << _INDEX_BITS | i


@routine
def order(y: Array, scratch: Array) -> None:
    """Leave sorted keys in `scratch[0]`: by value on a line, else along a Hilbert curve."""
    keys = scratch[0]
    if len(y) > 1:
        _hilbert_keys(y, scratch[2:], keys)
    else:
        # Keys lose their last bits, so measure from a particle, not from a far-off zero.
        origin = y[0, 0] if np.isfinite(y[0, 0]) else 0.0
        for i in range(len(keys)):
            keys[i] = ordered(bits(y[0, i] - origin)) & ~INDEX_MASK | i
    sort(keys, scratch[1])
