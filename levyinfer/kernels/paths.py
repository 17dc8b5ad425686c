"""Jump-adapted paths from one observation to the next (paper, algorithms 1, 2, 4 and 5).

A tile of particles advances in rounds. In each, every lane steps to its next jump, its next grid
point or the end of the interval, whichever is first; a finished lane takes a step of length zero.
Waits are memoryless, so each round draws new ones. Once half the lanes are finished, the rest are
packed together.

A coupled pair walks the union of its two grids and sees one Brownian path. Each member gathers
time and noise until its own grid falls due, so it has the law of a single path at its level.
"""

from typing import NamedTuple

import numpy as np
from numba import boolean, float64, int64, types

from levyinfer.compiler.jit import inline, invoke, kernel, spliced
from levyinfer.compiler.stages import load, stage
from levyinfer.kernels.jumps import load_jumps, take_jumps
from levyinfer.kernels.layout import (
    COARSE,
    FINE,
    REALS,
    SCHEME,
    SINGLES,
    TILE,
    VECTOR,
    WORK_T,
    Array,
    Record,
    array_type,
)
from levyinfer.kernels.random import fill_normal, seed, take_normals


class Dynamics(NamedTuple):
    """The state equation at one value of the parameters."""

    step: int  # the address of the model's compiled step
    theta: Array
    schemes: Array  # one for each member
    tables: Array


_DYNAMICS_T = types.NamedTuple((int64, REALS, array_type(SCHEME), SINGLES), Dynamics)
_STATES_T = array_type("f8", 3)


@spliced
def _tick(work: Record, step: float, first: int, width: int) -> int:
    """Set each lane's next step, and count the lanes that have further to go."""
    lanes = work.members[FINE]
    moving = 0
    for i in range(width):
        wait, left = np.float64(work.noise.wait[first + i]), work.time_left[i]
        limit = left if left < step else step
        dt = wait if wait < limit else limit
        lanes.dt[i] = dt
        lanes.jumps[i] = np.float32(wait < limit)
        work.time_left[i] = left - dt
        moving += left > dt
    return moving


@inline
def _settle(lanes: Record, i: int, step: float, dt: float, jumps: bool, ends: bool) -> None:
    """Let `dt` pass for one member, and hand it the time gathered if its grid is due."""
    until_grid = lanes.until_grid[i] - dt
    due = jumps | ends | (until_grid <= 0)
    lanes.dt[i] = step - until_grid if due else 0.0
    lanes.jumps[i] = np.float32(jumps)
    lanes.until_grid[i] = step if due else until_grid


@spliced
def _tick_pair(work: Record, fine_step: float, coarse_step: float, first: int, width: int) -> int:
    fine, coarse = work.members[FINE], work.members[COARSE]
    moving = 0
    for i in range(width):
        wait, left = np.float64(work.noise.wait[first + i]), work.time_left[i]
        limit = min(left, fine.until_grid[i], coarse.until_grid[i])
        dt = wait if wait < limit else limit
        coarse_keeps = work.noise.coarse_keeps[first + i] > 0
        _settle(fine, i, fine_step, dt, wait < limit, left <= dt)
        _settle(coarse, i, coarse_step, dt, (wait < limit) & coarse_keeps, left <= dt)
        work.union_dt[i] = dt
        work.time_left[i] = left - dt
        moving += left > dt
    return moving


@spliced
def _diffuse(work: Record, motion: int, width: int) -> None:
    lanes, first = work.members[FINE], take_normals(work.noise, width)
    for i in range(width):
        lanes.dw[motion, i] = np.sqrt(lanes.dt[i]) * work.noise.normal[first + i]


@inline
def _gather(lanes: Record, motion: int, i: int, dw: float) -> None:
    dw += lanes.pending_dw[motion, i]
    lanes.dw[motion, i] = dw
    lanes.pending_dw[motion, i] = 0.0 if lanes.dt[i] > 0 else dw


@spliced
def _diffuse_pair(work: Record, motion: int, width: int) -> None:
    first = take_normals(work.noise, width)
    for i in range(width):
        dw = np.sqrt(work.union_dt[i]) * work.noise.normal[first + i]
        _gather(work.members[FINE], motion, i, dw)
        _gather(work.members[COARSE], motion, i, dw)


@spliced
def _load(
    work: Record, schemes: Array, gap: float, before: Array, parents: Array, start: int, count: int
) -> None:
    for i in range(_padded(count)):
        work.time_left[i] = gap if i < count else 0.0
        work.particle[i] = start + i
    for member in range(len(schemes)):
        lanes, chosen = work.members[member], parents[member, start:]
        for k in range(before.shape[1]):
            for i in range(count):
                lanes.y[k, i] = before[member, k, chosen[i]]
        if len(schemes) == 2:
            lanes.until_grid[: _padded(count)] = schemes[member].step
            for motion in range(schemes[FINE].brownian_motions):
                lanes.pending_dw[motion, : _padded(count)] = 0.0


@spliced
def _unload(work: Record, after: Array, count: int) -> None:
    first = work.particle[0]
    in_order = work.particle[count - 1] - first == count - 1
    for member in range(after.shape[0]):
        for k in range(after.shape[1]):
            y, out = work.members[member].y[k], after[member, k]
            if in_order:
                for i in range(count):
                    out[first + i] = y[i]
            else:
                for i in range(count):
                    out[work.particle[i]] = y[i]


@inline
def _keep(row: Array, lanes: Array, count: int) -> None:
    for i in range(count):
        row[i] = row[lanes[i]]


@spliced
def _pack(work: Record, schemes: Array, dimension: int, count: int) -> None:
    """Move the lanes that have further to go to the front."""
    moving = np.uint32(0)
    for i in range(count):
        work.moving[moving] = i
        moving = np.uint32(moving + (work.time_left[i] > 0))
    _keep(work.particle, work.moving, moving)
    _keep(work.time_left, work.moving, moving)
    work.time_left[moving : _padded(moving)] = 0.0
    for member in range(len(schemes)):
        lanes = work.members[member]
        for k in range(dimension):
            _keep(lanes.y[k], work.moving, moving)
        if len(schemes) == 2:
            _keep(lanes.until_grid, work.moving, moving)
            for motion in range(schemes[FINE].brownian_motions):
                _keep(lanes.pending_dw[motion], work.moving, moving)


@inline
def _padded(count: int) -> int:
    return (count + VECTOR - 1) & -VECTOR


@spliced
def _round(work: Record, dynamics: Dynamics, width: int) -> int:
    """One step of every lane. Returns how many have further to go, or -1 if the model raised."""
    schemes = dynamics.schemes
    fine = schemes[FINE]
    first = take_jumps(work.noise, schemes, dynamics.tables, width)
    if len(schemes) == 1:
        moving = _tick(work, fine.step, first, width)
        for motion in range(fine.brownian_motions):
            _diffuse(work, motion, width)
    else:
        moving = _tick_pair(work, fine.step, schemes[COARSE].step, first, width)
        for motion in range(fine.brownian_motions):
            _diffuse_pair(work, motion, width)
    sizes = work.noise.size[0, first:]
    for m in range(len(schemes)):
        if not invoke(dynamics.step, work.members[m], schemes[m], dynamics.theta, sizes, width):
            return -1
    return moving


@stage(boolean, WORK_T, _DYNAMICS_T, float64, _STATES_T, array_type("u4", 2), _STATES_T)
def advance(
    work: Record, dynamics: Dynamics, gap: float, before: Array, parents: Array, after: Array
) -> bool:
    """Move each particle on from its parent. States are (member, coordinate, particle)."""
    particles = after.shape[2]
    for start in range(0, particles, TILE):
        count = min(TILE, particles - start)
        _load(work, dynamics.schemes, gap, before, parents, start, count)
        while count > 0:
            moving = _round(work, dynamics, _padded(count))
            if moving < 0:
                return False
            if 2 * _padded(moving) <= _padded(count):
                _unload(work, after, count)
                if moving > 0:
                    _pack(work, dynamics.schemes, after.shape[1], count)
                count = moving
    return True


def load_paths(dynamics: Dynamics) -> None:
    """Load the stages that `advance` needs for these dynamics."""
    load(advance)
    load_jumps(dynamics.schemes[FINE])
    if dynamics.schemes[FINE]["brownian_motions"]:
        load(fill_normal)


@kernel
def propagate(
    workspace: Array,
    dynamics: Dynamics,
    gaps: Array,
    states: Array,
    itself: Array,
    stream: int,
    index: int,
) -> bool:
    """Fill `states[1:]` with paths from `states[0]`; `itself` makes each particle its parent."""
    work = workspace[0]
    seed(work.noise, stream, index)
    for t in range(len(gaps)):
        if not advance(work, dynamics, gaps[t], states[t], itself, states[t + 1]):
            return False
    return True
