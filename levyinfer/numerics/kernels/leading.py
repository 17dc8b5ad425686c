"""On a lattice, a gap's draws are taken in the order of their importance.

The first coordinates settle each Brownian motion's increment over the gap, and the *leading* jumps,
the largest few in each direction, with their times. Those are the draws that may be steered. Later
coordinates give the smaller jumps in the order of time, and the steps of a Brownian bridge.
"""

import numpy as np
from numba import float64, int64, void

from levyinfer.base.aliases import Array
from levyinfer.numerics.compiler.elementary import bits, f32, from_bits, i32, select
from levyinfer.numerics.compiler.jit import inline
from levyinfer.numerics.compiler.stages import load, stage
from levyinfer.numerics.kernels.counted_jumps import (
    expected_jumps,
    is_counted,
    next_counted,
    settle_counted,
)
from levyinfer.numerics.kernels.jumps import jumps_both_ways, size_choices
from levyinfer.numerics.kernels.lattice import coordinate, folded, fraction, next_coordinate, normal
from levyinfer.numerics.kernels.layout import (
    CHANCE,
    EXPONENTIAL,
    FINE,
    NORMAL,
    SCHEME,
    SCHEME_T,
    SINGLES,
    WORK_T,
    Record,
    array_type,
)
from levyinfer.numerics.kernels.random import exponential
from levyinfer.numerics.kernels.steering import (
    ROW_NOISE_T,
    RowNoise,
    begin_steering,
    copy_out,
    draw_of,
    steer_largest,
    steer_normals,
)

_DOWNWARDS = -(2**31)  # the sign bit of a choice
# Leading jumps, shared among the sides. More lower the variance, but cost time in every step; on
# the S&P 500 cases, variance times time is flat from 8 to 12.
_LEADING = 12
_JUST_UNDER_ONE = 1 - 2.0**-20  # so that a stamped time lies within the stretch


@inline
def _choice(first: np.int32, span: np.int32, share: np.float32) -> np.int32:
    """Return the choice of the jump that this share of a side's jumps exceed."""
    rank = min(max(share * f32(span), f32(0)), f32(2.0**31 - 128))
    return i32(first + min(i32(rank), i32(span - 1)))


@inline
def _stamped(time: float, choice: np.int32) -> float:
    """Put a choice into a time's low bits, so that one maximum finds both."""
    return from_bits(bits(time) & -(2**32) | choice & (2**32 - 1))


@inline
def _settle_brownian(
    lattice: Record, scheme: Record, draws: RowNoise, length: float, start: int, width: int
) -> None:
    root = np.sqrt(length)
    for motion in range(scheme.brownian_motions):
        of_increment = coordinate(lattice, motion)
        for i in range(width):
            lattice.score[i] = normal(folded(of_increment, start + i))
        if len(draws.laws):
            steer_normals(lattice, draws.laws[motion], width)
        if len(draws.scores):
            copy_out(lattice.score, start, draws.scores[motion])
        for i in range(width):
            lattice.brownian_left[motion, i] = root * lattice.score[i]


@inline
def _list_sides(lattice: Record, scheme: Record, draws: RowNoise, length: float) -> None:
    count = 0
    for s, source in enumerate(scheme.sources[: scheme.source_count]):
        if source.span == 0 or scheme.jump_rate == 0 or is_counted(scheme, draws, s, length):
            continue
        directions = 2 if jumps_both_ways(source) else 1
        for direction in range(directions):
            side, count = lattice.sides[count], count + 1
            side.first = source.first + direction * _DOWNWARDS
            side.span = min(source.span, 2**31 - 1)
            side.expected = expected_jumps(scheme, source, length) / directions
            # A law for counted jumps says nothing of the largest one.
            steered = len(draws.laws) > 0 and draws.laws[draw_of(scheme, s), CHANCE] == 0
            side.draw = draw_of(scheme, s) + direction if steered else -1
    lattice.side_count = count


@inline
def _next_mass(lattice: Record, draws: RowNoise, draw: int, j: int, start: int, width: int) -> None:
    """Tail masses, from the largest jump down, are the arrivals of a Poisson process."""
    of_size = coordinate(lattice, j)
    if draw < 0:
        for i in range(width):
            lattice.mass[i] += exponential(folded(of_size, start + i))
        return
    steer_largest(lattice, draws.laws[draw], of_size, start, width)
    if len(draws.scores):
        copy_out(lattice.score, start, draws.scores[draw])


@inline
def _lead(lattice: Record, side: Record, j: int, length: float, start: int, width: int) -> None:
    """Give the jump at each lane's tail mass its time, and add it to the leading ones."""
    slot, mass, of_time = lattice.leading_count, lattice.mass, coordinate(lattice, j)
    first, span, expected, per_jump = side.first, side.span, side.expected, f32(1) / side.expected
    for i in range(width):
        left = fraction(folded(of_time, start + i)) * length * _JUST_UNDER_ONE
        jump = _stamped(left, _choice(first, span, mass[i] * per_jump))
        lattice.leading[slot, i] = jump if mass[i] < expected else 0.0
    lattice.leading_count += 1


@inline
def _settle_sides(lattice: Record, draws: RowNoise, length: float, start: int, width: int) -> None:
    sides, mass, j = lattice.side_count, lattice.mass, lattice.used
    depth = max(1, _LEADING // max(sides, 2))
    lattice.leading_count, lattice.used = 0, j + 2 * depth * sides
    lattice.all_smaller[: width if sides else 0] = 0
    for s, side in enumerate(lattice.sides[:sides]):
        expected, mass[:width] = side.expected, 0
        # A side that seldom jumps twice needs no second.
        for k in range(min(depth, int(1.75 + 2 * min(expected, depth)))):
            _next_mass(lattice, draws, -1 if k else side.draw, j + k * sides + s, start, width)
            _lead(lattice, side, j + (depth + k) * sides + s, length, start, width)
        for i in range(width):
            lattice.smaller[s, i] = max(expected - mass[i], f32(0))
            lattice.all_smaller[i] += lattice.smaller[s, i]
    for slot in range(lattice.leading_count, (lattice.leading_count + 3) & -4):
        lattice.leading[slot, :width] = 0.0  # they are read in fours


@stage(void, WORK_T, SCHEME_T, ROW_NOISE_T, float64, int64, int64)
def settle_leading(
    work: Record, scheme: Record, draws: RowNoise, length: float, start: int, width: int
) -> None:
    """Settle the first draws of the particles from rank `start` on, for `length` of time."""
    lattice, steered = work.lattice, len(draws.laws) > 0
    lattice.used, lattice.counted_sources = scheme.brownian_motions, 0
    if steered:
        begin_steering(lattice, len(draws.log_ratios), start, width)
    for s in range(scheme.source_count):
        if is_counted(scheme, draws, s, length):
            settle_counted(work, scheme, draws, s, length, start)
    _settle_brownian(lattice, scheme, draws, length, start, width)
    _list_sides(lattice, scheme, draws, length)
    _settle_sides(lattice, draws, length, start, width)
    if steered:
        copy_out(lattice.log_ratio, start, draws.log_ratios)


@inline
def _choose_smaller(work: Record, width: int) -> None:
    """Draw each lane's next jump among those smaller than its leading ones, and the wait for it."""
    lattice, choices, beyond = work.lattice, work.noise.choices, work.lattice.mass
    zero = lattice.zero  # adding it avoids masked stores, as in `overwrite`
    of_size, of_wait = next_coordinate(lattice), next_coordinate(lattice)
    for i in range(width):
        rank, expected = work.particle[i], lattice.all_smaller[i]
        beyond[i] = fraction(folded(of_size, rank)) * expected
        lattice.wait[i] = exponential(folded(of_wait, rank)) / expected
    for s in range(lattice.side_count):
        side = lattice.sides[s]
        first, span, per_jump = side.first, side.span, f32(1) / side.expected
        for i in range(width):
            choice, before = _choice(first, span, f32(1) - beyond[i] * per_jump), choices[i] + zero
            choices[i] = choice if beyond[i] >= 0 else before
            beyond[i] -= lattice.smaller[s, i]


@inline
def _sooner(soonest: float, jump: float, now: float) -> float:
    """Return the sooner of two jumps that are still ahead. Times count down to zero."""
    ahead = jump if jump < now else 0.0
    return ahead if ahead > soonest else soonest


@inline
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
def _next_of_sides(work: Record, schemes: Array, tables: Array, length: float, width: int) -> None:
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


@inline
def next_jumps(work: Record, schemes: Array, tables: Array, length: float, width: int) -> None:
    """Put each lane's next jump, of whichever kind, at the front of the pool."""
    if work.lattice.side_count:
        _next_of_sides(work, schemes, tables, length, width)
    else:
        work.noise.wait[:width] = np.inf
    if work.lattice.counted_sources:
        next_counted(work, schemes[FINE], length, width)


@inline
def bridge(work: Record, motion: int, dt: Array, dw: Array, last: bool, width: int) -> None:
    """Give a motion's increments over the steps just taken, from what is left of its whole."""
    lattice, of_step = work.lattice, next_coordinate(work.lattice)
    brownian_left = lattice.brownian_left[motion]
    if last:
        for i in range(width):
            dw[i] = brownian_left[i]
        return
    for i in range(width):
        lattice.score[i] = normal(folded(of_step, work.particle[i]))
    for i in range(width):
        left = work.time_left[i]
        share = f32(dt[i]) / f32(dt[i] + left) if left > 0 else f32(1)
        dw[i] = share * brownian_left[i] + np.sqrt(share * f32(left)) * lattice.score[i]
        brownian_left[i] -= dw[i]


def load_leading(scheme: Record) -> None:
    kinds = scheme["sources"]["kind"][: scheme["source_count"]]
    load(settle_leading)
    if len(kinds) > 0:
        load(_next_of_sides)
    if NORMAL in kinds or EXPONENTIAL in kinds:
        load(settle_counted, next_counted)
