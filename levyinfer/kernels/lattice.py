"""Lattice noise: the draws that matter most to a gap, spread evenly over the sorted particles.

The j-th uniform of the particle of rank i is frac(shift_j + i z_j / N), folded in the middle
(Gerber and Chopin's sequential quasi-Monte Carlo). The shifts are random, so each particle alone
sees independent uniforms, and its path has the same law as without a lattice.

The first uniforms settle what matters most: each Brownian motion's increment over the gap, and the
*leading* jumps, the largest few in each direction, with their times. Later ones give the smaller
jumps in the order of time, and a pseudo-random bridge gives the Brownian steps. A shift depends on
the row and on j, never on the level, so filters with one key stay close.
"""

import numpy as np
from numba import float64, int64, void

from levyinfer._typing import Array
from levyinfer.compiler.elementary import bits, f32, from_bits, half_normal32, i32, select
from levyinfer.compiler.jit import inline, spliced
from levyinfer.compiler.stages import load, stage
from levyinfer.kernels.jumps import jumps_both_ways, size_choices
from levyinfer.kernels.layout import (
    CHOICES,
    FINE,
    LATTICE_COORDINATES,
    SCHEME,
    SCHEME_T,
    SINGLES,
    WORK_T,
    Record,
    array_type,
)
from levyinfer.kernels.random import derive, exponential

u32 = np.uint32
_DOWNWARDS = -(2**31)  # the sign bit of a choice
# Leading jumps, shared among the sides. More lower the variance, but cost time in every step; on
# the S&P 500 cases, variance times time is flat from 8 to 12.
_LEADING = 12
_JUST_UNDER_ONE = 1 - 2.0**-20  # so that a stamped time lies within the stretch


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
def _stamped(time: float, choice: np.int32) -> float:
    """A time with a choice in the bits beyond its sixth digit, so that one maximum finds both."""
    return from_bits(bits(time) & -(2**32) | choice & (2**32 - 1))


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
def _lead(
    lattice: Record, s: int, j: int, j_of_time: int, length: float, start: int, width: int
) -> None:
    """The next largest jump of a side: tail masses are the arrivals of a Poisson process."""
    side, slot, mass = lattice.sides[s], lattice.leading_count, lattice.mass
    first, span, expected, per_jump = side.first, side.span, side.expected, f32(1) / side.expected
    of_size, of_time = _coordinate(lattice, j), _coordinate(lattice, j_of_time)
    for i in range(width):
        mass[i] += exponential(_folded(of_size, start + i))
    for i in range(width):
        left = _fraction(_folded(of_time, start + i)) * length * _JUST_UNDER_ONE
        jump = _stamped(left, _choice(first, span, mass[i] * per_jump))
        lattice.leading[slot, i] = jump if mass[i] < expected else 0.0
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
    sides, mass = lattice.side_count, lattice.mass
    depth = max(1, _LEADING // max(sides, 2))
    lattice.leading_count, lattice.all_smaller[:width] = 0, 0
    lattice.used = j + 2 * depth * sides
    for s in range(sides):
        expected, mass[:width] = lattice.sides[s].expected, 0
        # A side that seldom jumps twice needs no second.
        for k in range(min(depth, int(1.75 + 2 * min(expected, depth)))):
            _lead(lattice, s, j + k * sides + s, j + (depth + k) * sides + s, length, start, width)
        for i in range(width):
            lattice.smaller[s, i] = max(expected - mass[i], f32(0))
            lattice.all_smaller[i] += lattice.smaller[s, i]
    for slot in range(lattice.leading_count, (lattice.leading_count + 3) & -4):
        lattice.leading[slot, :width] = 0.0  # they are read in fours


@spliced
def _choose_smaller(work: Record, width: int) -> None:
    """Uniformly among the jumps that lie below the lane's leading ones, with the wait for it."""
    lattice, choices, beyond = work.lattice, work.noise.choices, work.lattice.mass
    zero = lattice.zero  # adding it avoids masked stores, as in `overwrite`
    of_size, of_wait = _coordinate(lattice, lattice.used), _coordinate(lattice, lattice.used + 1)
    lattice.used += 2
    for i in range(width):
        rank, expected = work.particle[i], lattice.all_smaller[i]
        beyond[i] = _fraction(_folded(of_size, rank)) * expected
        lattice.wait[i] = exponential(_folded(of_wait, rank)) / expected
    for s in range(lattice.side_count):
        side = lattice.sides[s]
        first, span, per_jump = side.first, side.span, f32(1) / side.expected
        for i in range(width):
            choice, before = _choice(first, span, f32(1) - beyond[i] * per_jump), choices[i] + zero
            choices[i] = choice if beyond[i] >= 0 else before
            beyond[i] -= lattice.smaller[s, i]


@inline
def _sooner(soonest: float, jump: float, now: float) -> float:
    """Time runs down, so the next jump is the one with the most time left, short of now."""
    ahead = jump if jump < now else 0.0
    return ahead if ahead > soonest else soonest


@spliced
def _find_leading(work: Record, length: float, width: int) -> None:
    lattice, margin = work.lattice, length * 2.0**-50  # or rounding could bring the last one back
    for first in range(0, lattice.leading_count, 4):
        jumps, kept = lattice.leading[first:], 1.0 if first else 0.0
        for i in range(width):
            now, soonest = work.time_left[i] - margin, lattice.soonest[i] * kept
            for slot in range(4):
                soonest = _sooner(soonest, jumps[slot, i], now)
            lattice.soonest[i] = soonest


@stage(void, WORK_T, array_type(SCHEME), SINGLES, float64, int64)
def next_jumps(work: Record, schemes: Array, tables: Array, length: float, width: int) -> None:
    """Put each lane's next jump, a leading or a smaller one, at the front of the pool."""
    noise, lattice = work.noise, work.lattice
    _choose_smaller(work, width)
    _find_leading(work, length, width)
    for i in range(width):
        leading, until_smaller = lattice.soonest[i], lattice.wait[i] * length
        until_leading = work.time_left[i] - leading
        leads = (until_leading <= until_smaller) & (leading > 0)
        noise.wait[i] = select(leads, until_leading, until_smaller)
        noise.winners[i] = select(leads, i32(bits(leading)), noise.choices[i])
    size_choices(noise, schemes, tables, noise.winners[:width])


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
    load(settle_leading, *[next_jumps] * bool(schemes[FINE]["source_count"]))
