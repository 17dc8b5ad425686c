"""A particle filter, or a coupled pair of them, with the memory that it works in."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.compiler.raised import quietly
from levyinfer.errors import InputError, RunError
from levyinfer.faults.fault import Fault, Scene
from levyinfer.faults.watch import Watch
from levyinfer.filtering.design import Design
from levyinfer.filtering.lattices import generator
from levyinfer.filtering.streams import Stream
from levyinfer.kernels.cloud import Cloud
from levyinfer.kernels.filter_loop import (
    BAD_DENSITY,
    COUPLINGS,
    FINISHED,
    OUTCOME,
    Method,
    Scratch,
    load_filter,
    run_filter,
)
from levyinfer.kernels.layout import LATTICE_COORDINATES, TIME, WORKSPACE, aligned
from levyinfer.kernels.paths import Dynamics, load_paths, propagate
from levyinfer.kernels.resampling import HEAVIEST, SCHEMES
from levyinfer.levy.slots import show
from levyinfer.limits import MAX_HISTORY_BYTES
from levyinfer.model.problem import Problem

_NO_TALLIES = np.zeros(0)
_UNEXPLAINED = (
    "A compiled function of the model raised an error or gave NaN {}, but not when run again as "
    "plain Python. Make it accept any state; a density returns -inf for an impossible one."
)


def history_bytes(problem: Problem) -> int:
    """What one particle's past takes, in a single filter."""
    return len(problem.rows) * (8 * problem.dimension + 16)


def most_particles(problem: Problem) -> int:
    """How many particles a coupled pair can remember the paths of."""
    return MAX_HISTORY_BYTES // (2 * history_bytes(problem))


def check_history(problem: Problem, particles: int) -> None:
    if particles > most_particles(problem):
        raise InputError(
            f"{particles} particles over {len(problem.rows)} rows need more than "
            f"{MAX_HISTORY_BYTES >> 30} GiB to remember their paths. Use at most "
            f"{most_particles(problem)}, or set smooth = false and ask for no functionals."
        )


class Particles(NamedTuple):
    """Views of one row, which the next run overwrites."""

    states: Array  # (member, coordinate, particle)
    parents: Array  # (member, particle), as are the rest
    weights: Array  # integers, in proportion to the filter's weights times ψ
    log_ahead: Array  # log ψ, which is 0 at a unit's last row


class Filter:
    """With a `coupling` it is a pair: the fine member first, then one a level coarser.

    A number in place of a design gives the bootstrap filter. For `large_jumps`, see `Dynamics`.
    """

    def __init__(
        self,
        problem: Problem,
        design: Design | int,
        *,
        coupling: str | None = None,
        resampling: str = "systematic",
        history: bool = False,
        large_jumps: Array = _NO_TALLIES,
    ) -> None:
        self.design = design = design if isinstance(design, Design) else Design(design)
        if history:
            check_history(problem, design.particles)
        self.problem, self.particles, self.coupling = problem, design.particles, coupling
        self.members, self._large_jumps = 2 if coupling else 1, large_jumps
        counts, coordinates = design.counts(len(problem.rows)), problem.dimension
        coordinates += 2 * int(np.isfinite(large_jumps).sum())
        self.cloud = _cloud(problem, counts, self.members, coordinates, history)
        self._method = _method(problem, design, counts, coupling, resampling)
        self._scratch = _scratch(int(counts.max()), self.members, problem.dimension)
        self._workspace, self._outcomes = aligned((1,), WORKSPACE), np.zeros(1, OUTCOME)
        self._log_likelihood = self._outcomes["log_likelihood"][0, : self.members]
        self._overflows = self._outcomes["overflows"]
        firsts = counts[problem.series.bounds[:-1]]
        self._initial = np.zeros(self.members * coordinates * int(firsts.sum()))
        self._initial_places = _initial_places(firsts, self.members, coordinates, problem.dimension)
        self._last = self.at(-1)
        self.overflows = 0  # over all runs
        self._loaded_steps: set[int] = set()
        # Spare lanes step too, so they need a state that the model's functions know.
        self._workspace["members"]["y"][0, :, : problem.dimension] = np.c_[
            np.ravel(problem._example_state)
        ]
        load_filter(self._method, problem.dimension)

    def _dynamics(self, theta: Array, level: int) -> Dynamics:
        dynamics = self.problem.dynamics(theta, (level, level - 1)[: self.members])
        if dynamics.step not in self._loaded_steps:
            load_paths(dynamics, self.design.lattice)
            self._loaded_steps.add(dynamics.step)
        if self.cloud.coordinates == dynamics.dimension:
            return dynamics
        tallies = (1 << self.cloud.coordinates) - (1 << dynamics.dimension)
        return dynamics._replace(large_jumps=self._large_jumps, reset=dynamics.reset | tallies)

    def run(
        self, theta: Array, level: int, stream: Stream, index: int, shared: Stream | None = None
    ) -> list[float]:
        """Each member's estimate of the log-likelihood; -inf if all of its particles died.

        Runs with one `shared` stream and index have the same initial states and lattice shifts, so
        their errors are alike. Without it, those too come from `stream`.
        """
        dynamics, shared = self._dynamics(theta, level), shared or stream
        ending = self._run(theta, stream, index, shared, dynamics)
        if ending != FINISHED:
            watch = Watch(self.problem, theta, self.problem.rows[self.stopped_at], patient=True)
            if ending != BAD_DENSITY:
                watch.over(dynamics, partial(self._run, theta, stream, index, shared))
            raise self._failure(ending, theta, watch)
        self.overflows += self._overflows.item()
        return self._log_likelihood.tolist()

    def first_fault(self, theta: Array, level: int, stream: Stream, index: int) -> Fault | None:
        """Run, and if that loses a path, run again to find out why."""
        self.run(theta, level, stream, index)
        if not self._overflows.item():
            return None
        again = partial(self._run, theta, stream, index, stream)
        return Watch(self.problem, theta).over(self._dynamics(theta, level), again).fault

    def _run(
        self, theta: Array, stream: Stream, index: int, shared: Stream, dynamics: Dynamics
    ) -> int:
        problem, places = self.problem, self._initial_places
        self._initial[places] = self._draw_initial(theta, shared, index, places.shape[-1])
        with quietly():
            return run_filter(
                self._workspace,
                dynamics,
                problem.weigh,
                problem.rows,
                self._initial,
                self._method,
                self.cloud,
                self._scratch,
                stream.key,
                ~shared.key,
                index,
                self._outcomes,
            )

    def _draw_initial(self, theta: Array, stream: Stream, index: int, size: int) -> Array:
        initial = self.problem.initial
        rng = stream.generator(index) if initial.random else None
        return initial.draw(self.problem.prior.named(theta), rng, size)

    def initial_states(self, theta: Array, stream: Stream, index: int) -> Array:
        """As (coordinate, particle), to start `paths` from."""
        states = self._draw_initial(theta, stream, index, self.particles)
        return np.broadcast_to(states, (len(states), self.particles))

    @property
    def directions(self) -> Array:
        """Along which it sorts: the design's, or else a coordinate's."""
        return self._method.directions

    @property
    def stopped_at(self) -> int:
        """The last row that the latest run reached."""
        return int(self._outcomes["row"][0])

    @property
    def alive(self) -> Array:
        """Which members of the latest run reached the end."""
        return self._log_likelihood > -math.inf

    @property
    def survivors(self) -> Array:
        """By row: the first member's total weight over its largest."""
        return self.cloud.totals[0] / HEAVIEST

    def at(self, row: int) -> Particles:
        """Without history, only the last row of each unit is kept."""
        cloud, count = self.cloud, int(self.cloud.counts[row])
        start, size = int(cloud.offsets[row]) * self.members, self.members * count
        states = cloud.states[start * cloud.coordinates :][: size * cloud.coordinates]
        flat = cloud.parents, cloud.weights, cloud.log_ahead
        return Particles(
            states.reshape(self.members, -1, count),
            *(one[start : start + size].reshape(-1, count) for one in flat),
        )

    def last_mean(self) -> list[float]:
        """The first member's mean state at the last row."""
        states, weights = self._last.states[0, : self.problem.dimension], self._last.weights[0]
        # A path without weight may have overflowed.
        return ((np.where(weights > 0, states, 0.0) * weights).sum(1) / weights.sum()).tolist()

    def paths(
        self,
        start: Array,
        rows: Array,
        theta: Array,
        level: int,
        stream: Stream,
        index: int,
        after_a_row: bool = False,
        *,
        finite: bool = False,
    ) -> Array:
        """Unweighted paths from `start` through `rows`, as (row, member, coordinate, particle).

        `after_a_row` says that `start` is no initial state, so its totals are reset. With
        `finite`, a path that overflows or becomes NaN is an error.
        """
        count = start.shape[-1]
        states = np.empty((len(rows) + 1, self.members, self.problem.dimension, count))
        states[0] = start[..., : self.problem.dimension, :]
        itself = np.empty((self.members, count), np.uint32)
        itself[:] = np.arange(count)
        dynamics = self._dynamics(theta, level)._replace(large_jumps=_NO_TALLIES)
        work, rows = self._workspace, np.ascontiguousarray(rows)

        def run(given: Dynamics) -> bool:
            with quietly():
                return propagate(work, given, rows, states, itself, after_a_row, stream.key, index)

        if run(dynamics) and (not finite or np.isfinite(states).all()):
            return states[1:]
        fault = Watch(self.problem, theta, patient=True).over(dynamics, run).fault
        if fault and not fault.raised:
            time = rows[np.isfinite(states[1:]).all((1, 2, 3)).argmin(), TIME]
            lost = f"A simulated state overflowed or became NaN at time {time:g}"
            raise RunError(f"{lost}: {fault.message}")
        where = f"at {show(self.problem.prior.named(theta))}"
        raise RunError(fault.message if fault else _UNEXPLAINED.format(where))

    def _failure(self, ending: int, theta: Array, watch: Watch) -> RunError:
        problem, outcome, fault = self.problem, self._outcomes[0], watch.fault
        scene = Scene(problem, theta, problem.rows[self.stopped_at])
        states = self.at(self.stopped_at).states[:, : problem.dimension]
        if ending == BAD_DENSITY:
            fault = scene.of_density(states[outcome["member"], :, outcome["particle"]])
        elif not watch.raised:
            faults = map(scene.of_density, np.hstack(list(states)).T)
            found = next((one for one in faults if one and one.raised), None)
            fault = fault if fault and (not found or found.overflow) else found
        return RunError(fault.message if fault else _UNEXPLAINED.format(scene.where))


def _cloud(problem: Problem, counts: Array, members: int, coordinates: int, history: bool) -> Cloud:
    bounds, rows = problem.series.bounds, len(counts)
    own = np.full(rows, history)  # the rows that have a block to themselves
    own[bounds[1:] - 1] = True
    shared = int(counts[~own].max(initial=0))
    offsets = np.arange(rows) % 2 * shared
    offsets[own] = 2 * shared + np.cumsum(counts[own]) - counts[own]
    size = members * (2 * shared + int(counts[own].sum()))
    return Cloud(
        members,
        coordinates,
        bounds,
        counts,
        offsets,
        states=aligned((size * coordinates,), np.float64),
        parents=aligned((size,), np.uint32),
        weights=aligned((size,), np.int64),
        log_ahead=aligned((size,), np.float32),
        totals=np.zeros((members, rows), np.int64),
        log_means=np.zeros((members, rows)),
    )


def _method(
    problem: Problem, design: Design, counts: Array, coupling: str | None, resampling: str
) -> Method:
    sizes, lattices = np.unique(counts if design.lattice else counts[:0], return_inverse=True)
    generators = np.array([generator(int(size)) for size in sizes], np.uint32)
    directions = design.directions
    if not len(directions) and (len(problem.carried) <= 1 or design.lattice):
        directions = np.eye(problem.dimension)[list(problem.carried[:1]) or [0]]
    return Method(
        COUPLINGS.index(coupling or "none"),
        SCHEMES.index(resampling),
        generators.reshape(-1, LATTICE_COORDINATES),
        lattices,
        # Copies, as Numba would compile again for the read-only arrays that Dask hands over.
        np.array(directions, float),
        np.array(design.look_aheads, np.float32),
    )


def _scratch(most: int, members: int, dimension: int) -> Scratch:
    return Scratch(
        log_weights=aligned((members * most,), np.float64),
        positions=aligned((most,), np.float64),
        carried=np.zeros((2, members, most)),
        keys=aligned(((2 + dimension) * most,), np.int64),
        in_order=aligned((members * most,), np.int64),
        singles=aligned((most,), np.float32),
        draws=np.zeros(most + 1),
        integers=aligned((4 * most,), np.int64),
        marks=aligned((2 * most,), np.uint32),
        points=np.zeros(most + 1),
    )


def _initial_places(counts: Array, members: int, coordinates: int, dimension: int) -> Array:
    """Where (member, coordinate, particle of any unit) lies in the units' blocks."""
    before, count = np.repeat(np.cumsum(counts) - counts, counts), np.repeat(counts, counts)
    lines = np.arange(members)[:, None, None] * coordinates + np.arange(dimension)[:, None]
    return before * members * coordinates + lines * count + np.arange(len(count)) - before
