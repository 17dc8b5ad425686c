"""A pool of candidate jumps: for each, the wait before it and its size (paper, algorithm 1).

Jumps do not depend on the state, so they are made in long loops of their own. A jump is indexed by
its tail mass, the rate of larger jumps from its source. That mass is uniform, and the coarse
member keeps the jump if the mass is below its own jump rate (algorithm 4).
"""

import math

import numpy as np

from levyinfer.kernels.compiler import inline, routine
from levyinfer.kernels.elementary import exp32, f32, i32, log32
from levyinfer.kernels.layout import (
    EXPONENTIAL,
    NORMAL,
    POOL,
    POWER_LAW,
    TABLE_BITS,
    TABLE_OCTAVES,
    Array,
    Record,
)
from levyinfer.kernels.random import exponential, fill_normal, magnitude, refresh_words

u32 = np.uint32
_FRACTION_BITS = 23 - TABLE_BITS
_LEAST_MASS = f32(2.0**-TABLE_OCTAVES)
_LEAST_PATTERN = _LEAST_MASS.view(i32)


@inline
def _rank(word: i32, first: u32) -> u32:
    """The choice's place in a source's range. One before the range wraps to far beyond it."""
    return u32(magnitude(word) - first)


@inline
def _tail_mass(word: i32, first: u32, mass: f32) -> f32:
    return (f32(magnitude(_rank(word, first))) + f32(0.5)) * mass


@routine
def _power_law(source: Record, words: Array, out: Array) -> None:
    first, mass, scale, power = source.first, source.mass, source.scale, source.power
    # Two short loops keep more work in flight than one long chain of dependent steps.
    for i in range(POOL):
        out[i] = power * log32(f32(1) + _tail_mass(words[i], first, mass))
    for i in range(POOL):
        out[i] = exp32(out[i]) * (-scale if words[i] < 0 else scale)


@routine
def _exponential(source: Record, words: Array, out: Array) -> None:
    first, mass, scale = source.first, source.mass, source.scale
    for i in range(POOL):
        out[i] = -scale * log32(_tail_mass(words[i], first, mass))


@routine
def _normal(source: Record, noise: Record, out: Array) -> None:
    location, scale = source.location, source.scale
    fill_normal(noise, out)
    for i in range(POOL):
        out[i] = location + scale * out[i]


@routine
def _tabulated(source: Record, table: Array, words: Array, out: Array) -> None:
    """The nodes are spaced as floats are, so a mass's own bits are its cell and its fraction."""
    first, mass = source.first, source.mass
    for i in range(POOL):
        clamped = min(max(_tail_mass(words[i], first, mass), _LEAST_MASS), f32(1 - 2.0**-24))
        position = u32(f32(clamped).view(i32) - _LEAST_PATTERN)
        cell = u32(position >> _FRACTION_BITS)
        fraction = f32(i32(position & (2**_FRACTION_BITS - 1))) * f32(2.0**-_FRACTION_BITS)
        out[i] = table[cell] + fraction * (table[u32(cell + 1)] - table[cell])


@routine
def _refill(noise: Record, scheme: Record, tables: Array) -> None:
    if scheme.jump_rate == 0:
        noise.wait[:] = math.inf
        return
    refresh_words(noise, 2 * POOL)
    mean_wait = f32(1 / scheme.jump_rate)
    for i in range(POOL):
        noise.wait[i] = mean_wait * exponential(noise.words[i])
    choices = noise.words[POOL:]  # normal draws reuse only the words before these
    for number in range(scheme.source_count):
        source = scheme.sources[number]
        if source.kind == POWER_LAW:
            _power_law(source, choices, noise.spare)
        elif source.kind == NORMAL:
            _normal(source, noise, noise.spare)
        elif source.kind == EXPONENTIAL:
            _exponential(source, choices, noise.spare)
        else:
            _tabulated(source, tables[source.table :], choices, noise.spare)
        shared = number > 0 and scheme.sources[number - 1].coordinate == source.coordinate
        _claim(noise, source, choices, shared)


@routine
def _claim(noise: Record, source: Record, choices: Array, shared: bool) -> None:
    """Give the sizes in `spare` to the jumps that picked this source."""
    first, span, coarse_span = source.first, source.span, source.coarse_span
    size = noise.size[source.coordinate]
    for i in range(POOL):
        rank = _rank(choices[i], first)
        ours, others, kept_by_others = noise.spare[i], size[i], noise.coarse_keeps[i]
        size[i] = ours if rank < span else (others if shared else f32(0))
        noise.coarse_keeps[i] = f32(rank < coarse_span) if rank < span else kept_by_others


@inline
def take_jumps(noise: Record, scheme: Record, tables: Array, count: int) -> int:
    """Where in the pool the next `count` candidates start."""
    if noise.next_jump + count > POOL:
        _refill(noise, scheme, tables)
        noise.next_jump = 0
    first = noise.next_jump
    noise.next_jump += count
    return first
