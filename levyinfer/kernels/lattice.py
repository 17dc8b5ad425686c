"""Lattice noise: the draws that matter most to a gap, spread evenly over the sorted particles.

The j-th uniform of the particle of rank i is frac(shift_j + i z_j / N), folded in the middle
(Gerber and Chopin's sequential quasi-Monte Carlo). The shifts are random, so each particle alone
sees independent uniforms, and its path has the same law as without a lattice.

These uniforms settle each Brownian motion's increment over the gap, and the *leading* jumps: the
largest few in each direction, with their times. The rest of the path is pseudo-random given those.
A shift depends on the row and on j, never on the level, so filters with one key stay close.
"""

import numpy as np
from numba import float64, int64, void

from levyinfer.compiler.elementary import bits, f32, from_bits, half_normal32, i32
from levyinfer.compiler.jit import inline, spliced
from levyinfer.compiler.stages import load, stage
from levyinfer.kernels.jumps import jumps_both_ways, size_choices
from levyinfer.kernels.layout import (
    CHOICES,
    FINE,
    LATTICE_COORDINATES,
    NOISE_T,
    POOL,
    SCHEME,
    SCHEME_T,
    SINGLES,
    WORK_T,
    Array,
    Record,
    array_type,
)
from levyinfer.kernels.random import derive, exponential, magnitude, refresh_words

u32 = np.uint32
_DOWNWARDS = -(2**31)  # the sign bit of a choice
# Leading jumps, shared among the sides. More lower the variance, but cost time in every step.
_LEADING = 4


@inline
def _coordinate(lattice: Record, j: int) -> tuple[u32, u32]:
    """Its shift and its generator, both in units of 2**-32."""
    return u32(derive(lattice.key, j)), lattice.generator[j % LATTICE_COORDINATES]


@inline
def _folded(coordinate: tuple[u32, u32], rank: int) -> np.int32:
    """Uniform on the 2**31 words that are not negative."""
    word = i32(coordinate[0] + u32(rank) * coordinate[1])
    return i32(word ^ (word >> 31))


@inline
def _fraction(word: np.int32) -> np.float32:
    return (f32(word) + f32(0.5)) * f32(2.0**-31 - 2.0**-55)


@inline
def _normal(word: np.int32) -> np.float32:
    low = word < 2**30
    size = half_normal32(f32(2) * _fraction(i32(word if low else 2**31 - 1 - word)))
    return -size if low else size


@inline
def _choice(first: np.int32, span: np.int32, share: np.float32) -> np.int32:
    """The jump that this share of a side's jumps exceed."""
    rank = min(max(share * f32(span), f32(0)), f32(2.0**31 - 128))
    return i32(first + min(i32(rank), i32(span - 1)))


@inline
def _rounded_up(x: float) -> np.float32:
    """So that no jump just ahead is missed; but rounding error must not bring back the last."""
    return f32(from_bits((bits(x) + 2**29 - 2**20) & -(2**29)))


@inline
def moves(scheme: Record, motion: int) -> bool:
    """Whether a Brownian motion has any effect, which it lacks where its pivot is zero."""
    return scheme.factor[motion, motion] != 0


@spliced
def _list_sides(lattice: Record, scheme: Record, length: float) -> None:
    count = 0
    for source in scheme.sources[: scheme.source_count]:
        directions = 2 if jumps_both_ways(source) else 1
        for direction in range(directions if source.span else 0):
            side = lattice.sides[count]
            side.first, side.span = (
                source.first + direction * _DOWNWARDS,
                min(source.span, 2**31 - 1),
            )
            side.expected = scheme.jump_rate * length * source.span / (CHOICES * directions)
            count += 1
    lattice.side_count = count


@spliced
def _lead(lattice: Record, s: int, j: int, j_of_time: int, start: int, width: int) -> None:
    """The next largest jump of a side: tail masses are the arrivals of a Poisson process."""
    side, slot, passed = lattice.sides[s], lattice.leading_count, lattice.scratch[0]
    first, span, expected, per_jump = side.first, side.span, side.expected, f32(1) / side.expected
    of_size, of_time = _coordinate(lattice, j), _coordinate(lattice, j_of_time)
    for i in range(width):
        passed[i] += exponential(_folded(of_size, start + i))
    for i in range(width):
        moment = _fraction(_folded(of_time, start + i))
        lattice.share_left[slot, i] = moment if passed[i] < expected else f32(-1)
        lattice.choice[slot, i] = _choice(first, span, min(passed[i] * per_jump, f32(1)))
    lattice.leading_count += 1


@stage(void, WORK_T, SCHEME_T, float64, int64, int64)
def settle_leading(work: Record, scheme: Record, length: float, start: int, width: int) -> None:
    """For the particles from rank `start` on, which are to cross `length` of time."""
    lattice, root, j = work.lattice, np.sqrt(length), 0
    for motion in range(scheme.brownian_motions):
        if moves(scheme, motion):
            coordinate, j = _coordinate(lattice, j), j + 1
            for i in range(width):
                lattice.brownian_left[motion, i] = root * _normal(_folded(coordinate, start + i))
    _list_sides(lattice, scheme, length)
    sides, passed = lattice.side_count, lattice.scratch[0]
    depth = max(1, _LEADING // max(sides, 1))
    lattice.leading_count, lattice.all_smaller[:width] = 0, 0
    for s in range(sides):
        expected, passed[:width] = lattice.sides[s].expected, 0
        # A side that seldom jumps twice needs no second.
        for k in range(min(depth, int(1.75 + 2 * min(expected, depth)))):
            _lead(lattice, s, j + k * sides + s, j + (depth + k) * sides + s, start, width)
        for i in range(width):
            lattice.smaller[s, i] = max(expected - passed[i], f32(0))
            lattice.all_smaller[i] += lattice.smaller[s, i]


@stage(void, NOISE_T)
def _refill(noise: Record) -> None:
    refresh_words(noise, noise.words)
    for i in range(POOL):
        noise.spacing[i] = exponential(noise.words[i])
    refresh_words(noise, noise.words)
    for i in range(POOL):
        noise.position[i] = _fraction(magnitude(noise.words[i]))


@spliced
def _choose_smaller(lattice: Record, positions: Array, choices: Array, width: int) -> None:
    """Uniformly among the jumps that lie below the lane's leading ones."""
    beyond = lattice.scratch[0]
    for i in range(width):
        beyond[i] = positions[i] * lattice.all_smaller[i]
    for s in range(lattice.side_count):
        side = lattice.sides[s]
        first, span, per_jump = side.first, side.span, f32(1) / side.expected
        for i in range(width):
            choice, before = _choice(first, span, f32(1) - beyond[i] * per_jump), choices[i]
            choices[i] = choice if beyond[i] >= 0 else before
            beyond[i] -= lattice.smaller[s, i]


@stage(void, WORK_T, array_type(SCHEME), SINGLES, float64, int64)
def next_jumps(work: Record, schemes: Array, tables: Array, length: float, width: int) -> None:
    """Put each lane's next jump, a leading or a smaller one, at the front of the pool."""
    noise, lattice, per_length = work.noise, work.lattice, 1 / length
    if noise.next_jump + width > POOL:
        _refill(noise)
        noise.next_jump = 0
    first, choices = noise.next_jump, noise.choices[:width]
    noise.next_jump += width
    _choose_smaller(lattice, noise.position[first:], choices, width)
    # Time runs as the share of the stretch that is left, so the next leading jump has the highest.
    now, soonest, leading = lattice.scratch[0], lattice.scratch[1], noise.words
    for i in range(width):
        now[i], soonest[i] = _rounded_up(work.time_left[i] * per_length), 0
    for slot in range(lattice.leading_count):
        for i in range(width):
            moment, choice, before = (
                lattice.share_left[slot, i],
                lattice.choice[slot, i],
                leading[i],
            )
            sooner = (soonest[i] < moment) & (moment < now[i])
            leading[i] = choice if sooner else before
            soonest[i] = moment if sooner else soonest[i]
    for i in range(width):
        until_leading, choice, smaller = (
            work.time_left[i] - soonest[i] * length,
            leading[i],
            choices[i],
        )
        until_smaller = noise.spacing[first + i] / lattice.all_smaller[i] * length
        leads = (until_leading <= until_smaller) & (soonest[i] > 0)
        noise.wait[i] = until_leading if leads else until_smaller
        choices[i] = choice if leads else smaller
    size_choices(noise, schemes, tables, choices)


@spliced
def bridge(work: Record, motion: int, dt: Array, normals: Array, dw: Array, width: int) -> None:
    """A motion's increments over the steps just taken, given what is left of its whole."""
    brownian_left = work.lattice.brownian_left[motion]
    for i in range(width):
        left = work.time_left[i]
        share = f32(dt[i]) / f32(dt[i] + left) if left > 0 else f32(1)
        dw[i] = share * brownian_left[i] + np.sqrt(share * f32(left)) * normals[i]
        brownian_left[i] -= dw[i]


def load_lattice(schemes: Array) -> None:
    load(settle_leading, *[next_jumps, _refill] * bool(schemes[FINE]["source_count"]))
