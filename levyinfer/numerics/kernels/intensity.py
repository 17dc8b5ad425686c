"""Jumps whose rate follows the state. A path's rate is frozen over each of its own steps.

The model's step adds each lane's log-likelihood of its jumps to `log_ratio`, so the jumps may be
drawn at any rate that leaves none out. There are three ways to draw them.

- A single path draws them at its own rate, and needs no weight.
- A filter's pair draws them at the mean of its members' rates, and each member takes the ratio of
  its own law to that one, as Xia and Giles do. A pair that cannot be weighed is thinned instead.
- A row that is steered or solved needs jumps that ignore the state. They come at one *reference*
  rate for the whole gap, from the same code as those of a driver without an intensity.
"""

import numpy as np
from numba import boolean, float64, int64, void

from levyinfer.base.aliases import Array
from levyinfer.numerics.compiler.elementary import i32, log
from levyinfer.numerics.compiler.jit import inline, invoke
from levyinfer.numerics.compiler.stages import load, stage
from levyinfer.numerics.kernels.jumps import size_choices
from levyinfer.numerics.kernels.lattice import folded, next_coordinate, unfolded
from levyinfer.numerics.kernels.layout import (
    CHOICES,
    COARSE,
    COARSE_ALONE,
    FINE,
    GAP,
    INDICES,
    POOL,
    REALS,
    SCHEME,
    SINGLES,
    TIME,
    VECTOR,
    WORK_T,
    Record,
    array_type,
)
from levyinfer.numerics.kernels.random import exponential, magnitude, refresh_words

_WAIT, _SOURCE, _SIZE, _THINNING = range(4)  # the words that a lane draws in a round


@inline
def draws_by_state(scheme: Record) -> bool:
    """A scheme has a jump rate of its own only while that is the reference."""
    return scheme.has_intensity > 0 and scheme.jump_rate == 0


@inline
def _factor(lanes: Record, j: int, i: int) -> float:
    """A rate that is not valid is NaN, and the step then loses its path."""
    return lanes.factors[j, i] if lanes.factors[j, i] > 0 else 0.0


@inline
def _read_factors(
    work: Record, member: int, step: int, schemes: Array, theta: Array, row: Array, width: int
) -> bool:
    lanes = work.members[member]
    lanes.only_factors = 1
    fine = invoke(step, (lanes, schemes[member], theta, work.noise.size, row), width)
    lanes.only_factors = 0
    return fine


@inline
def _draw_words(work: Record, on_lattice: bool, count: int, width: int) -> None:
    noise = work.noise
    for k in range(count):
        words = work.words[k]
        if on_lattice:
            of_word = next_coordinate(work.lattice)
            for i in range(width):
                rank = work.particle[i]
                words[i] = i32(unfolded(of_word, rank)) if k == _SIZE else folded(of_word, rank)
            continue
        if noise.next_jump + width > POOL:
            refresh_words(noise, noise.choices)
            noise.next_jump = 0
        for i in range(width):
            words[i] = noise.choices[noise.next_jump + i]
        noise.next_jump += width


@inline
def _proposed(own: float, other: float, weighted: bool) -> float:
    return (own + other) / 2 if weighted else max(own, other)


@inline
def _uniform(word: np.int32) -> float:
    return (magnitude(word) + 0.5) / CHOICES


@stage(boolean, WORK_T, int64, array_type(SCHEME), REALS, SINGLES, REALS, boolean, boolean, int64)
def next_by_state(
    work: Record,
    step: int,
    schemes: Array,
    theta: Array,
    tables: Array,
    row: Array,
    on_lattice: bool,
    weighted: bool,
    width: int,
) -> bool:
    """Put each lane's next jump at the front of the pool. False if the model raised an error."""
    for member in range(len(schemes)):
        if not _read_factors(work, member, step, schemes, theta, row, width):
            return False
    noise, scheme, thinned = work.noise, schemes[FINE], len(schemes) == 2 and not weighted
    fine, coarse = work.members[FINE], work.members[len(schemes) - 1]
    total, beyond, chosen = work.total_rate, work.union_dw, work.chosen_factors
    sources, per_choice = scheme.sources[: scheme.source_count], scheme.rates.sum() / CHOICES
    _draw_words(work, on_lattice, _THINNING + thinned, width)
    total[:width] = 0.0
    for source in sources:
        j, rate = source.coordinate, source.span * per_choice
        for i in range(width):
            total[i] += rate * _proposed(_factor(fine, j, i), _factor(coarse, j, i), weighted)
    for i in range(width):
        noise.wait[i] = exponential(work.words[_WAIT, i]) / total[i]
        beyond[i] = _uniform(work.words[_SOURCE, i]) * total[i]
    for source in sources:
        j, rate = source.coordinate, source.span * per_choice
        first, span = np.int64(source.first), np.int64(source.span)
        for i in range(width):
            own = _factor(fine, j, i)
            other = _factor(coarse, j, i)
            word = work.words[_SIZE, i]
            share = rate * _proposed(own, other, weighted)
            taken = (beyond[i] >= 0) & (share > 0)
            choice = i32(first + (magnitude(word) * span >> 31) | word & -CHOICES)
            noise.winners[i] = choice if taken else noise.winners[i]
            chosen[FINE, i] = own if taken else chosen[FINE, i]
            chosen[COARSE, i] = other if taken else chosen[COARSE, i]
            beyond[i] -= share
    size_choices(noise, schemes, tables, noise.winners[:width])
    for i in range(width if thinned else 0):
        own, other = chosen[FINE, i], chosen[COARSE, i]
        height = _uniform(work.words[_THINNING, i]) * max(own, other)
        noise.coarse_keeps[i] = COARSE_ALONE if height > own else height < other
    return True


@stage(void, WORK_T, int64)
def divide_by_proposal(work: Record, width: int) -> None:
    """Take the law of the round that a pair has just drawn out of each member's ratio."""
    fine, coarse, chosen = work.members[FINE], work.members[COARSE], work.chosen_factors
    for i in range(width):
        of_jump = log((chosen[FINE, i] + chosen[COARSE, i]) / 2)
        change = work.total_rate[i] * work.union_dt[i] - (of_jump if fine.jumps[i] > 0 else 0.0)
        fine.log_ratio[i] += change
        coarse.log_ratio[i] += change


@stage(
    float64, WORK_T, int64, array_type(SCHEME), REALS, REALS, array_type("f8", 2), INDICES, int64
)
def usual_factor(
    work: Record,
    step: int,
    schemes: Array,
    theta: Array,
    row: Array,
    before: Array,
    parents: Array,
    reset: int,
) -> float:
    """Average the rate of some parents over the driver's own. Any value is unbiased."""
    lanes, rates = work.members[FINE], schemes[FINE].rates
    for i in range(VECTOR):
        parent = parents[(2 * i + 1) * len(parents) // (2 * VECTOR)]
        lanes.rate_time[i] = row[TIME] - row[GAP] / 2
        for k in range(len(before)):
            lanes.y[k, i] = 0.0 if reset >> k & 1 else before[k, parent]
    total = 0.0
    if _read_factors(work, FINE, step, schemes, theta, row, VECTOR):  # else the step raises again
        for j, rate in enumerate(rates):
            for i in range(VECTOR if rate > 0 else 0):
                total += rate * _factor(lanes, j, i)
    return total / (VECTOR * rates.sum())


def load_intensity() -> None:
    load(next_by_state, divide_by_proposal, usual_factor)
