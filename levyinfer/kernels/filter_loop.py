"""The particle filter, alone or as a coupled pair (paper, algorithms 3, 6 and 7).

Under the sorted and index couplings each member is an ordinary filter, and the two only share
their random numbers. Under the paper's couplings, average and maximum, pairs are resampled as one,
and each path carries the ratio of its own weights to the pair's.

With no lattice, no look-ahead and as many particles in every row, this is the bootstrap filter.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import boolean, int64, void

from levyinfer._typing import Array
from levyinfer.compiler.elementary import exp, log
from levyinfer.compiler.jit import inline, invoke, kernel, spliced, view
from levyinfer.compiler.stages import load, stage
from levyinfer.kernels.cloud import Cloud, block, states_at
from levyinfer.kernels.layout import COARSE, FINE, INDICES, OBSERVED, Record, array_type
from levyinfer.kernels.look_ahead import look_ahead, project
from levyinfer.kernels.ordering import INDEX_MASK, load_ordering, order
from levyinfer.kernels.paths import Dynamics, advance
from levyinfer.kernels.random import as_uniform, derive, seed
from levyinfer.kernels.resampling import (
    draw_uniforms,
    load_resampling,
    quantise,
    resample,
    resample_by_index,
)

COUPLINGS = ("none", "sorted", "index", "average", "maximum")
NONE, SORTED, INDEX, AVERAGE, MAXIMUM = range(5)
FINISHED, BAD_DENSITY, MODEL_RAISED = range(3)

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


class Scratch(NamedTuple):
    """Flat, and long enough for the fullest row."""

    log_weights: Array
    positions: Array
    carried: Array  # (2, member, particle): log-ratios under the paper's couplings
    keys: Array
    in_order: Array
    singles: Array
    draws: Array
    integers: Array
    marks: Array
    points: Array


@spliced
def _all_sound(y: Array, log_weights: Array) -> bool:
    faults = 0
    for i in range(len(log_weights)):
        faults += not log_weights[i] < math.inf
    for k in range(len(y)):
        for i in range(len(log_weights)):
            faults += not abs(y[k, i]) < math.inf
    return faults == 0


@spliced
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


@spliced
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


@spliced
def _ranking(work: Record, method: Method, scratch: Scratch, y: Array, t: int) -> Array:
    """Keys whose low bits list the particles in order."""
    if len(method.directions):
        _locate(method, y, t, scratch.positions[: y.shape[1]])
    points = view(scratch.positions, 0, (1, y.shape[1])) if len(method.directions) else y
    keys = view(scratch.keys, 0, (2 + len(points), y.shape[1]))
    order(work, points, keys)
    return keys[0]


@spliced
def _choose_parents(
    work: Record, method: Method, cloud: Cloud, scratch: Scratch, dimension: int, t: int
) -> None:
    """Of row t + 1. Members that are not each sorted take the fine one's order, if any."""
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


@kernel
def run_filter(
    workspace: Array,
    dynamics: Dynamics,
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
    """Filter each unit from its block of `initial`. Fills `outcomes[0]` and says how it ended."""
    work, outcome, members = workspace[0], outcomes[0], cloud.members
    on_lattice, twisted = len(method.lattices) > 0, len(method.look_aheads) > 0
    seed(work.noise, stream, index)
    log_likelihood, shifts = outcome.log_likelihood, derive(lattice_stream, index)
    outcome.overflows, log_likelihood[:] = 0, 0.0
    unit, taken = -1, 0

    for t in range(len(rows)):
        outcome.row, row, count = t, rows[t], cloud.counts[t]
        y, parents = states_at(cloud, t), block(cloud, cloud.parents, t)
        first = t == cloud.bounds[unit + 1]
        if first:
            before, reset = view(initial, taken, y.shape), 0
            unit, taken = unit + 1, taken + y.size
            _keep_parents(parents)
        else:
            before, reset = states_at(cloud, t - 1), dynamics.reset
        last = t == cloud.bounds[unit + 1] - 1
        if on_lattice:
            work.lattice.key, generator = (
                derive(shifts, 2 * t),
                method.generators[method.lattices[t]],
            )
            for j in range(len(generator)):
                work.lattice.generator[j] = generator[j]
        if not advance(work, dynamics, row, before, parents, y, reset, on_lattice):
            return MODEL_RAISED

        uneven = row[OBSERVED] > 0 or twisted
        log_weights = view(scratch.log_weights, 0, (members, count))
        for member in range(members):
            alive, own = log_likelihood[member] > -math.inf, log_weights[member]
            if not alive or not row[OBSERVED]:
                own[:] = 0.0 if alive else -math.inf
            elif not invoke(weigh, (y[member], row, dynamics.theta, own), count):
                return MODEL_RAISED
            if alive and not _all_sound(y[member], own):
                uneven, outcome.member = True, member
                if not _screen(y[member], own, outcome):
                    return BAD_DENSITY
            if twisted:
                _twist(method, cloud, scratch, t, member, first, last)
        if method.coupling >= AVERAGE:
            age = t - cloud.bounds[unit]
            _pool_weights(log_weights, scratch.carried, method.coupling, parents[FINE], age, last)

        for member in range(members):
            weights = block(cloud, cloud.weights, t)[member]
            log_mean, cloud.totals[member, t] = quantise(log_weights[member], weights)
            cloud.log_means[member, t] = log_mean
            log_likelihood[member] += log_mean
        if cloud.totals[FINE, t] + cloud.totals[members - 1, t] == 0:
            break
        if last:
            continue
        if uneven or on_lattice or cloud.counts[t + 1] != count:
            draw_uniforms(work.noise, method.resampling, scratch.draws[: cloud.counts[t + 1] + 1])
            if on_lattice:
                scratch.draws[0] = as_uniform(derive(shifts, 2 * t + 1))
            _choose_parents(work, method, cloud, scratch, dynamics.dimension, t)
        else:
            _keep_parents(block(cloud, cloud.parents, t + 1))
    return FINISHED
