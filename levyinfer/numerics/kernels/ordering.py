"""Putting particles in order, so that two filters that resample alike stay close.

A key holds a particle's position in its high bits and its index in the low ones, so keys are
distinct and sorting them gives the permutation. Any order leaves a filter unbiased.
"""

import numpy as np
from numba import void

from levyinfer.base.aliases import Array
from levyinfer.base.limits import MAX_PARTICLES
from levyinfer.numerics.compiler.elementary import f32, i32
from levyinfer.numerics.compiler.jit import inline, routine
from levyinfer.numerics.compiler.stages import load, stage
from levyinfer.numerics.kernels.layout import INTEGERS, RUN, VECTOR, WORK_T, Record, array_type

INDEX_MASK = MAX_PARTICLES - 1
_INDEX_BITS = INDEX_MASK.bit_length()
_RUN_BITS = (RUN - 1).bit_length()
_POSITION_BITS = 32 - _RUN_BITS  # so that within a run a key fits 32 bits
u64 = np.uint64


@inline
def _rank_sort(work: Record, keys: Array, out: Array) -> None:
    """Count the smaller keys: quadratic, but without a branch and many comparisons a cycle."""
    short, ranks = work.short_keys, work.ranks
    width = (len(keys) + VECTOR - 1) & -VECTOR
    short[:], ranks[:] = 2**31 - 1, 0
    for i in range(len(keys)):
        short[i] = keys[i] >> _INDEX_BITS << _RUN_BITS | i
    for j in range(0, width, 8):
        a, b, c, d = short[j], short[j + 1], short[j + 2], short[j + 3]
        e, f, g, h = short[j + 4], short[j + 5], short[j + 6], short[j + 7]
        for i in range(width):
            k = short[i]
            ranks[i] += (
                (a < k) + (b < k) + (c < k) + (d < k) + (e < k) + (f < k) + (g < k) + (h < k)
            )
    for i in range(len(keys)):
        out[ranks[i]] = keys[i]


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


@inline
def _sort(work: Record, keys: Array, spare: Array) -> None:
    """Sort distinct keys in place."""
    result = keys
    for start in range(0, len(keys), RUN):
        _rank_sort(work, keys[start : start + RUN], spare[start:])
    run = RUN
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


@stage(void, array_type("f8", 2), array_type("i8", 2), INTEGERS)
def _hilbert_keys(y: Array, cells: Array, keys: Array) -> None:
    """Distance along a Hilbert curve, by Skilling's transposition, for all particles at once."""
    dimension, count = y.shape
    depth = min(10, (_POSITION_BITS - 1) // dimension)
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


@stage(void, WORK_T, array_type("f8", 2), array_type("i8", 2))
def order(work: Record, y: Array, scratch: Array) -> None:
    """Leave sorted keys in `scratch[0]`: by value on a line, else along a Hilbert curve."""
    keys = scratch[0]
    if len(y) > 1:
        _hilbert_keys(y, scratch[2:], keys)
    else:
        # Keys hold five digits, so measure from a particle, not from a far-off zero.
        origin = y[0, 0] if np.isfinite(y[0, 0]) else 0.0
        for i in range(len(keys)):
            pattern = f32(y[0, i] - origin).view(i32)
            position = pattern ^ (pattern >> 31 & 0x7FFFFFFF)  # sorts as the float does
            keys[i] = position >> _RUN_BITS << _INDEX_BITS | i
    _sort(work, keys, scratch[1])


def load_ordering(dimension: int) -> None:
    load(order)
    if dimension > 1:
        load(_hilbert_keys)
