"""The particle filter, alone or as a coupled pair (paper, algorithms 3, 6 and 7).

Under the sorted and index couplings each member is an ordinary filter, and the two only share
their random numbers. Under the paper's couplings, average and maximum, pairs are resampled as one,
and each path carries the ratio of its own weights to the pair's.

With none of the devices of `Method`, nothing to solve, and as many particles in every row, it is
a bootstrap filter.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import boolean, int64, void

from levyinfer.base.aliases import Array
from levyinfer.numerics.compiler.elementary import exp, log
from levyinfer.numerics.compiler.jit import inline, invoke, kernel, view
from levyinfer.numerics.compiler.stages import load, stage
from levyinfer.numerics.kernels.cloud import (
    LOG_WEIGHT,
    OWN_RATIO,
    PREDICTION_LINES,
    SCORE,
    Cloud,
    block,
    log_ratios_at,
    predictions_at,
    scores_at,
    states_at,
)
from levyinfer.numerics.kernels.intensity import usual_factor
from levyinfer.numerics.kernels.layout import (
    BAD_DENSITY,
    CHANCE,
    COARSE,
    FINE,
    FINISHED,
    GAP,
    INDICES,
    MODEL_RAISED,
    OBSERVED,
    POOL,
    Record,
    array_type,
)
from levyinfer.numerics.kernels.look_ahead import look_ahead, project
from levyinfer.numerics.kernels.ordering import INDEX_MASK, load_ordering, order
from levyinfer.numerics.kernels.paths import Dynamics, advance
from levyinfer.numerics.kernels.random import as_uniform, derive, seed
from levyinfer.numerics.kernels.resampling import (
    HEAVIEST,
    draw_uniforms,
    load_resampling,
    quantise,
    resample,
    resample_by_index,
)
from levyinfer.numerics.kernels.solving import Solving, is_solved, solve_row
from levyinfer.numerics.kernels.steering import RowNoise

COUPLINGS = ("none", "sorted", "index", "average", "maximum")
NONE, SORTED, INDEX, AVERAGE, MAXIMUM = range(5)

# Jumps in a gap at a reference rate: the least, which a rising rate may need, and the most.
_FEWEST_COUNTED, _FEWEST_EXPECTED, _MOST_STEERED = 1e-3, 0.25, 1.5

OUTCOME = np.dtype(
    [
        ("log_likelihood", "f8", 2),
        ("overflows", "i8"),  # paths that left the finite numbers
        ("row", "i8"),  # where the filter stopped, and for a bad density, who met it and its value
        ("member", "i8"),
        ("particle", "i8"),
        ("value", "f8"),
    ]
)


class Method(NamedTuple):
    """How to filter. An empty array leaves its device out."""

    coupling: int
    resampling: int
    generators: Array  # (lattice, coordinate)
    lattices: Array  # (row,): which of those fits the row's particles
    directions: Array  # (row, coordinate), or one for all; without any, a Hilbert curve sorts
    look_aheads: Array  # (row, word)
    steering: Array  # (row, draw, word), with no draws if there is none


class Scratch(NamedTuple):
    """Flat, and long enough for the fullest row."""

    log_weights: Array
    own_ratios: Array
    positions: Array
    carried: Array  # (2, member, particle): log-ratios under the paper's couplings
    keys: Array
    in_order: Array
    singles: Array
    draws: Array
    integers: Array
    marks: Array
    points: Array


@inline
def _all_sound(y: Array, log_weights: Array) -> bool:
    faults = 0
    for i in range(len(log_weights)):
        faults += not log_weights[i] < math.inf
    for k in range(len(y)):
        for i in range(len(log_weights)):
            faults += not abs(y[k, i]) < math.inf
    return faults == 0


@inline
def _screen(y: Array, log_weights: Array, outcome: Record) -> bool:
    """Give overflowed paths no weight. False if a finite state has a density of NaN or +inf."""
    for i in range(len(log_weights)):
        finite = True
        for k in range(len(y)):
            finite &= np.isfinite(y[k, i])
        if not finite:
            outcome.overflows += 1
            log_weights[i] = -math.inf
        elif not log_weights[i] < math.inf:
            outcome.particle, outcome.value = i, log_weights[i]
            return False
    return True


@stage(void, array_type("f8", 2), array_type("f8", 3), int64, INDICES, int64, boolean)
def _pool_weights(
    log_weights: Array, carried: Array, coupling: int, parents: Array, age: int, last: bool
) -> None:
    """Replace both members' weights by the pair's; at the last row, repair them (algorithm 7)."""
    before, now = carried[age % 2], carried[(age + 1) % 2]
    for i in range(len(parents)):
        fine, coarse = log_weights[FINE, i], log_weights[COARSE, i]
        pooled = max(fine, coarse)
        if coupling == AVERAGE and pooled > -math.inf:
            pooled += log(0.5 + 0.5 * exp(-abs(fine - coarse)))
        for member in range(2):
            repaired = log_weights[member, i] + (before[member, parents[i]] if age else 0.0)
            now[member, i] = repaired - pooled if pooled > -math.inf else 0.0
            log_weights[member, i] = repaired if last else pooled


@inline
def _locate(method: Method, y: Array, t: int, positions: Array) -> None:
    project(y, method.directions[t if len(method.directions) > 1 else 0], positions)


@inline
def _twist(
    method: Method, cloud: Cloud, scratch: Scratch, t: int, member: int, first: bool, last: bool
) -> None:
    """Multiply the weights by ψ_t(y) / ψ_(t-1)(parent)."""
    count = cloud.counts[t]
    log_weights = view(scratch.log_weights, 0, (cloud.members, count))[member]
    log_ahead, parents = block(cloud, cloud.log_ahead, t)[member], block(cloud, cloud.parents, t)
    if last:
        log_ahead[:] = 0
    else:
        _locate(method, states_at(cloud, t)[member], t, scratch.positions[:count])
        look_ahead(method.look_aheads[t], scratch.positions[:count], scratch.singles, log_ahead)
    for i in range(count):
        log_weights[i] += log_ahead[i]
    if not first:
        behind = block(cloud, cloud.log_ahead, t - 1)[member]
        for i in range(count):
            log_weights[i] -= behind[parents[member, i]]


@inline
def _ranking(work: Record, method: Method, scratch: Scratch, y: Array, t: int) -> Array:
    """Return keys whose low bits list the particles in order."""
    if len(method.directions):
        _locate(method, y, t, scratch.positions[: y.shape[1]])
    points = view(scratch.positions, 0, (1, y.shape[1])) if len(method.directions) else y
    keys = view(scratch.keys, 0, (2 + len(points), y.shape[1]))
    order(work, points, keys)
    return keys[0]


@inline
def _choose_parents(
    work: Record, method: Method, cloud: Cloud, scratch: Scratch, dimension: int, t: int
) -> None:
    """Resample for row t + 1. Members that are not each sorted take the fine one's order."""
    weights, chosen = block(cloud, cloud.weights, t), block(cloud, cloud.parents, t + 1)
    count, members, coupling = cloud.counts[t], cloud.members, method.coupling
    ordered = coupling == SORTED or len(method.lattices) > 0
    laid_out = view(scratch.in_order, 0, (members, count)) if ordered else weights
    keys, work_space = scratch.keys, (scratch.integers, scratch.marks, scratch.points)
    for member in range(members):
        if ordered and (member == FINE or coupling == SORTED):
            keys = _ranking(work, method, scratch, states_at(cloud, t)[member, :dimension], t)
            for each in range(member, member + 1 if coupling == SORTED else members):
                for i in range(count):
                    laid_out[each, i] = weights[each, keys[i] & INDEX_MASK]
        own, total, parents = laid_out[member], cloud.totals[member, t], chosen[member]
        if total == 0:
            parents[:] = 0
        elif coupling == INDEX and cloud.totals[1 - member, t] > 0:
            other = laid_out[1 - member]
            resample_by_index(method.resampling, own, other, scratch.draws, work_space, parents)
        else:
            resample(method.resampling, own, total, scratch.draws, work_space, parents)
        for j in range(len(parents) if ordered else 0):
            parents[j] = keys[parents[j]] & INDEX_MASK


@inline
def _keep_parents(parents: Array) -> None:
    for member in range(parents.shape[0]):
        for i in range(parents.shape[1]):
            parents[member, i] = i


def load_filter(method: Method, dimension: int) -> None:
    """Load the stages that `run_filter` needs, besides those of its paths."""
    load_resampling(method.resampling)
    if method.coupling == SORTED or len(method.lattices):
        load_ordering(1 if len(method.directions) else dimension)
    if len(method.look_aheads):
        load(look_ahead)
    if method.coupling == INDEX:
        load(resample_by_index)
    elif method.coupling >= AVERAGE:
        load(_pool_weights)


@inline
def _choose_reference(
    work: Record,
    dynamics: Dynamics,
    row: Array,
    laws: Array,
    solved: bool,
    before: Array,
    parents: Array,
    reset: int,
) -> None:
    """Set the reference rate at which solved or counted jumps are drawn under an intensity."""
    schemes, counted, factor = dynamics.schemes, False, 0.0
    usual = schemes[FINE].rates.sum()
    for law in laws:
        counted |= law[CHANCE] > 0
    if (solved or counted) and usual * row[GAP] > 0:
        found = usual_factor(
            work, dynamics.step, schemes, dynamics.theta, row, before, parents, reset
        )
        expected = max(found * usual * row[GAP], _FEWEST_COUNTED if counted else _FEWEST_EXPECTED)
        factor = expected / (usual * row[GAP]) if solved or expected < _MOST_STEERED else 0.0
    if factor or schemes[FINE].jump_rate:
        work.noise.next_jump = POOL  # whose draws were made for another rate
    for scheme in schemes:
        scheme.jump_rate, scheme.reference = factor * usual, factor or 1.0


@inline
def _propagate(
    work: Record,
    dynamics: Dynamics,
    solving: Solving,
    solved: bool,
    row: Array,
    method: Method,
    cloud: Cloud,
    scratch: Scratch,
    before: Array,
    t: int,
    first: bool,
    key: int,
) -> tuple[int, Array]:
    """Move each particle on from its parent. Say how that ended, and give any own ratios."""
    parents, on_lattice = block(cloud, cloud.parents, t), len(method.lattices) > 0
    if first:
        _keep_parents(parents)
    if on_lattice:
        work.lattice.key, generator = key, method.generators[method.lattices[t]]
        for j in range(len(generator)):
            work.lattice.generator[j] = generator[j]
    laws, scheme, reset = method.steering[t], dynamics.schemes[FINE], 0 if first else dynamics.reset
    if scheme.has_intensity:
        _choose_reference(work, dynamics, row, laws, solved, before[FINE], parents[FINE], reset)
    weighed = scheme.has_intensity and (scheme.jump_rate > 0 or cloud.members == 2)
    own_ratios = view(scratch.own_ratios, 0, (cloud.members if weighed else 0, cloud.counts[t]))
    own_ratios[:] = 0.0
    draws = RowNoise(on_lattice, laws, log_ratios_at(cloud, t), scores_at(cloud, t), own_ratios)
    if len(draws.laws) and not row[GAP] > 0:
        draws.log_ratios[:] = 0
    after, predictions = states_at(cloud, t), predictions_at(cloud, t)
    if solved:
        ending = solve_row(
            work, solving, dynamics, row, before, parents, after, reset, draws, predictions
        )
    else:
        moved = advance(work, dynamics, row, before, parents, after, reset, draws)
        ending = FINISHED if moved else MODEL_RAISED
    return ending, own_ratios


@inline
def _observe(
    weigh: int, row: Array, theta: Array, y: Array, log_weights: Array, outcome: Record
) -> int:
    """Set each log-weight to the row's log-density, and say how that ended."""
    for member in range(len(log_weights)):
        alive, own = outcome.log_likelihood[member] > -math.inf, log_weights[member]
        if not alive or not row[OBSERVED]:
            own[:] = 0.0 if alive else -math.inf
        elif not invoke(weigh, (y[member], row, theta, own), len(own)):
            return MODEL_RAISED
        if alive and not _all_sound(y[member], own):
            outcome.member = member
            if not _screen(y[member], own, outcome):
                return BAD_DENSITY
    return FINISHED


@inline
def _keep_predictions(
    cloud: Cloud, log_weights: Array, own_ratios: Array, solved: bool, t: int
) -> None:
    """Store the row's log-weights, and as its prediction each path that was not solved for."""
    predictions, y = predictions_at(cloud, t), states_at(cloud, t)
    dimension = cloud.predicted - PREDICTION_LINES
    for member in range(len(predictions)):
        lines = predictions[member, dimension:]
        for i in range(cloud.counts[t]):
            lines[LOG_WEIGHT, i] = log_weights[member, i]
        for i in range(0 if solved else cloud.counts[t]):
            lines[SCORE, i] = math.nan
            lines[OWN_RATIO, i] = own_ratios[member, i] if len(own_ratios) else 0.0
            for k in range(dimension):
                predictions[member, k, i] = y[member, k, i]


@inline
def _reweigh(method: Method, cloud: Cloud, scratch: Scratch, t: int, age: int, last: bool) -> None:
    """Multiply the weights by the steering's ratio and the look-ahead's, and pool a pair's."""
    log_weights = view(scratch.log_weights, 0, (cloud.members, cloud.counts[t]))
    log_ratios = log_ratios_at(cloud, t)
    for member in range(cloud.members):
        for i in range(len(log_ratios) if method.steering.shape[1] else 0):
            log_weights[member, i] += log_ratios[i]
        if len(method.look_aheads):
            _twist(method, cloud, scratch, t, member, age == 0, last)
    if method.coupling >= AVERAGE:
        parents = block(cloud, cloud.parents, t)[FINE]
        _pool_weights(log_weights, scratch.carried, method.coupling, parents, age, last)


@inline
def _accumulate(cloud: Cloud, log_weights: Array, t: int, outcome: Record) -> bool:
    """Multiply each likelihood by the row's mean weight. The result is False if all are dead."""
    for member in range(cloud.members):
        weights = block(cloud, cloud.weights, t)[member]
        log_mean, cloud.totals[member, t] = quantise(log_weights[member], weights)
        cloud.log_means[member, t] = log_mean
        outcome.log_likelihood[member] += log_mean
    return cloud.totals[FINE, t] + cloud.totals[cloud.members - 1, t] > 0


@inline
def _resample(
    work: Record, method: Method, cloud: Cloud, scratch: Scratch, dimension: int, t: int, key: int
) -> None:
    """Choose the parents of row t + 1, unless the particles can go on as they are."""
    count, on_lattice = cloud.counts[t], len(method.lattices) > 0
    even = cloud.totals[FINE, t] == cloud.totals[cloud.members - 1, t] == HEAVIEST * count
    if even and not on_lattice and cloud.counts[t + 1] == count:
        _keep_parents(block(cloud, cloud.parents, t + 1))
        return
    draw_uniforms(work.noise, method.resampling, scratch.draws[: cloud.counts[t + 1] + 1])
    if on_lattice:
        scratch.draws[0] = as_uniform(key)
    _choose_parents(work, method, cloud, scratch, dimension, t)


@kernel
def run_filter(
    workspace: Array,
    dynamics: Dynamics,
    solving: Solving,
    weigh: int,
    rows: Array,
    initial: Array,
    method: Method,
    cloud: Cloud,
    scratch: Scratch,
    stream: int,
    lattice_stream: int,
    index: int,
    outcomes: Array,
) -> int:
    """Filter each unit from its block of `initial`, fill `outcomes[0]`, and say how it ended."""
    work, outcome, keys, taken = workspace[0], outcomes[0], derive(lattice_stream, index), 0
    seed(work.noise, stream, index)
    outcome.overflows, outcome.log_likelihood[:] = 0, 0.0
    for unit in range(len(cloud.bounds) - 1):
        first, last = cloud.bounds[unit], cloud.bounds[unit + 1] - 1
        before = view(initial, taken, states_at(cloud, first).shape)
        taken += before.size
        for t in range(first, last + 1):
            outcome.row = t
            row = rows[t]
            y = states_at(cloud, t)
            key = derive(keys, 2 * t)
            log_weights = view(scratch.log_weights, 0, (cloud.members, cloud.counts[t]))
            solved = is_solved(solving, row, t == first)
            ending, own_ratios = _propagate(
                work,
                dynamics,
                solving,
                solved,
                row,
                method,
                cloud,
                scratch,
                before,
                t,
                t == first,
                key,
            )
            if ending == FINISHED:
                rest = solving.rest_of_row if solved else row
                ending = _observe(weigh, rest, dynamics.theta, y, log_weights, outcome)
            if ending != FINISHED:
                return ending
            for i in range(log_weights.size if solved else 0):
                scratch.log_weights[i] += solving.log_weights[i]
            for i in range(own_ratios.size):  # A lost path's ratio is NaN.
                ratio = scratch.own_ratios[i]
                scratch.log_weights[i] += ratio if ratio < math.inf else -math.inf
            _keep_predictions(cloud, log_weights, own_ratios, solved, t)
            _reweigh(method, cloud, scratch, t, t - first, t == last)
            if not _accumulate(cloud, log_weights, t, outcome):
                return FINISHED
            if t < last:
                key = derive(keys, 2 * t + 1)
                _resample(work, method, cloud, scratch, dynamics.dimension, t, key)
            before = y
    return FINISHED
