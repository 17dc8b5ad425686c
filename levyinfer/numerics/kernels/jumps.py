"""Candidate jumps: for each, the wait before it and its size (paper, algorithm 1).

Jumps do not depend on the state, so they are made in long loops of their own. A jump is indexed by
its tail mass, the rate of larger jumps from its source. That mass is uniform, and the coarse
member keeps the jump if the mass is below its own jump rate (algorithm 4). A *choice* is a word
whose magnitude names the source and the mass, and whose sign is the direction, if there are two.
"""

import math

import numpy as np
from numba import uint32, void

from levyinfer.base.aliases import Array
from levyinfer.numerics.compiler.elementary import exp32, f32, half_normal32, i32, log32
from levyinfer.numerics.compiler.jit import inline
from levyinfer.numerics.compiler.stages import load, stage
from levyinfer.numerics.kernels.layout import (
    EXPONENTIAL,
    FINE,
    NOISE_T,
    NORMAL,
    POOL,
    POWER_LAW,
    SCHEME,
    SINGLES,
    SOURCE,
    SOURCE_T,
    TABLE_BITS,
    TABLE_OCTAVES,
    TABULATED,
    WORDS,
    Record,
    array_type,
)
from levyinfer.numerics.kernels.random import exponential, magnitude, refresh_words

u32 = np.uint32
_FRACTION_BITS = 23 - TABLE_BITS
_LEAST_MASS = f32(2.0**-TABLE_OCTAVES)
_LEAST_PATTERN = _LEAST_MASS.view(i32)


@inline
def jumps_both_ways(source: Record) -> bool:
    return source.kind in (POWER_LAW, NORMAL)


@inline
def _rank(word: np.int32, first: u32) -> u32:
    """The choice's place in a source's range. One before the range wraps to far beyond it."""
    return u32(magnitude(word) - first)


@inline
def _tail_mass(word: np.int32, first: u32, mass: np.float32) -> np.float32:
    return (f32(magnitude(_rank(word, first))) + f32(0.5)) * mass


@stage(void, SOURCE_T, WORDS, SINGLES)
def _power_law(source: Record, choices: Array, out: Array) -> None:
    first, mass, scale, power = source.first, source.mass, source.scale, source.power
    # Two short loops keep more work in flight than one long chain of dependent steps.
    for i in range(len(choices)):
        out[i] = power * log32(f32(1) + _tail_mass(choices[i], first, mass))
    for i in range(len(choices)):
        out[i] = exp32(out[i]) * (-scale if choices[i] < 0 else scale)


@stage(void, SOURCE_T, WORDS, SINGLES)
def _exponential(source: Record, choices: Array, out: Array) -> None:
    first, mass, scale = source.first, source.mass, source.scale
    for i in range(len(choices)):
        out[i] = -scale * log32(_tail_mass(choices[i], first, mass))


@stage(void, SOURCE_T, WORDS, SINGLES)
def _normal(source: Record, choices: Array, out: Array) -> None:
    first, mass, location, scale = source.first, source.mass, source.location, source.scale
    for i in range(len(choices)):
        distance = half_normal32(_tail_mass(choices[i], first, mass))
        out[i] = location + distance * (-scale if choices[i] < 0 else scale)


@inline
def _locate_in_table(source: Record, choices: Array, cells: Array, fractions: Array) -> None:
    """Find each mass's cell and fraction. Nodes are spaced as floats are, so its bits give both."""
    first, span, mass, table = source.first, source.span, source.mass, source.table
    for i in range(len(choices)):
        clamped = min(max(_tail_mass(choices[i], first, mass), _LEAST_MASS), f32(1 - 2.0**-24))
        position = i32(f32(clamped).view(i32) - _LEAST_PATTERN)
        chosen = i32(-i32(_rank(choices[i], first) < span))  # a mask
        cells[i] += i32(chosen & i32(table + (position >> _FRACTION_BITS)))
        fraction = i32(chosen & position & (2**_FRACTION_BITS - 1))
        fractions[i] += f32(fraction) * f32(2.0**-_FRACTION_BITS)


@stage(void, array_type(SOURCE), SINGLES, WORDS, WORDS, SINGLES)
def _tabulated(sources: Array, tables: Array, choices: Array, cells: Array, out: Array) -> None:
    """Size the jumps of tabulated sources, with one slow look-up for each choice."""
    cells[: len(choices)], out[: len(choices)] = 0, 0
    for source in sources:
        _locate_in_table(source, choices, cells, out)
    # The look-ups get a loop of their own, or they would keep the one above from vectorising.
    for i in range(len(choices)):
        cell = u32(cells[i])
        out[i] = tables[cell] + out[i] * (tables[cell + u32(1)] - tables[cell])


@inline
def _sizes_from(source: Record, choices: Array, out: Array) -> None:
    if source.kind == POWER_LAW:
        _power_law(source, choices, out)
    elif source.kind == NORMAL:
        _normal(source, choices, out)
    else:
        _exponential(source, choices, out)


@stage(void, WORDS, uint32, uint32, SINGLES, SINGLES)
def _add_chosen(choices: Array, first: u32, span: u32, values: Array, out: Array) -> None:
    for i in range(len(choices)):
        value = values[i]
        out[i] += value if _rank(choices[i], first) < span else f32(0)


@inline
def _mark_chosen(choices: Array, first: u32, span: u32, out: Array) -> None:
    for i in range(len(choices)):
        out[i] += f32(1) if _rank(choices[i], first) < span else f32(0)


@stage(void, NOISE_T, array_type(SCHEME), SINGLES, WORDS)
def size_choices(noise: Record, schemes: Array, tables: Array, choices: Array) -> None:
    """Fill in the size of each choice, and whether the coarse member keeps it."""
    sources, count = schemes[FINE].sources[: schemes[FINE].source_count], len(choices)
    one_table, first = True, sources[0].coordinate
    for source in sources:
        one_table &= source.kind == TABULATED and source.coordinate == first
    if one_table:
        _tabulated(sources, tables, choices, noise.words, noise.size[first])
    elif len(sources) == 1:
        _sizes_from(sources[0], choices, noise.size[first])
    else:
        for source in sources:
            noise.size[source.coordinate][:count] = 0
        for s, source in enumerate(sources):
            if source.kind == TABULATED:
                _tabulated(sources[s : s + 1], tables, choices, noise.words, noise.spare)
            else:
                _sizes_from(source, choices, noise.spare)
            size = noise.size[source.coordinate]
            _add_chosen(choices, source.first, source.span, noise.spare, size)
    if len(schemes) == 2:
        noise.coarse_keeps[:count] = 0
        for source in sources:
            _mark_chosen(choices, source.first, source.coarse_span, noise.coarse_keeps)


@stage(void, NOISE_T, array_type(SCHEME), SINGLES)
def _refill(noise: Record, schemes: Array, tables: Array) -> None:
    if schemes[FINE].jump_rate == 0:
        noise.wait[:] = math.inf
        return
    refresh_words(noise, noise.words)
    mean_wait = f32(1 / schemes[FINE].jump_rate)
    for i in range(POOL):
        noise.wait[i] = mean_wait * exponential(noise.words[i])
    refresh_words(noise, noise.choices)
    size_choices(noise, schemes, tables, noise.choices)


@inline
def take_jumps(noise: Record, schemes: Array, tables: Array, count: int) -> int:
    """Reserve `count` independent candidates, and return where in the pool they start."""
    if noise.next_jump + count > POOL:
        _refill(noise, schemes, tables)
        noise.next_jump = 0
    first = noise.next_jump
    noise.next_jump += count
    return first


def load_jumps(scheme: Record) -> None:
    """Load the stages that a scheme's jumps need."""
    stages = {
        POWER_LAW: _power_law,
        NORMAL: _normal,
        EXPONENTIAL: _exponential,
        TABULATED: _tabulated,
    }
    kinds = scheme["sources"]["kind"][: scheme["source_count"]]
    load(refresh_words, _refill, *map(stages.get, kinds))
    if len(kinds) > 0:
        load(size_choices)
    if len(kinds) > 1:
        load(_add_chosen)
