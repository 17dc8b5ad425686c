"""A particle filter, or a coupled pair of them, with the memory that it works in."""

import math

import numpy as np

from levyinfer.errors import InputError, RunError
from levyinfer.kernels.filter_loop import (
    BAD_DENSITY,
    COUPLINGS,
    FINISHED,
    OUTCOME,
    Cloud,
    load_filter,
    run_filter,
)
from levyinfer.kernels.layout import WORKSPACE, Array, aligned
from levyinfer.kernels.paths import Dynamics, load_paths, propagate
from levyinfer.kernels.resampling import SCHEMES
from levyinfer.limits import MAX_HISTORY_BYTES
from levyinfer.model.problem import Problem
from levyinfer.sampling.streams import Stream
from levyinfer.slots import show


def most_particles(problem: Problem) -> int:
    """How many particles a coupled pair can remember the paths of."""
    return MAX_HISTORY_BYTES // (2 * (len(problem.rows) + 1) * (8 * problem.dimension + 4))


def check_history(problem: Problem, particles: int) -> None:
    if particles > most_particles(problem):
        raise InputError(
            f"{particles} particles over {len(problem.rows)} rows need more than "
            f"{MAX_HISTORY_BYTES >> 30} GiB to remember their paths. Use at most "
            f"{most_particles(problem)}, or set smooth = false and ask for no functionals."
        )


class Filter:
    """With a `coupling` it is a pair: the fine member first, then one a level coarser."""

    def __init__(
        self,
        problem: Problem,
        particles: int,
        *,
        coupling: str | None = None,
        resampling: str = "systematic",
        history: bool = False,
    ) -> None:
        if history:
            check_history(problem, particles)
        self.problem, self.particles = problem, particles
        self.members = members = 2 if coupling else 1
        self._coupling = COUPLINGS.index(coupling or "none")
        self._scheme = SCHEMES.index(resampling)
        slots = len(problem.rows) + 1 if history else 2
        self._workspace, self._outcomes = aligned((1,), WORKSPACE), np.zeros(1, OUTCOME)
        self._log_likelihood = self._outcomes["log_likelihood"][0, :members]
        self._overflows = self._outcomes["overflows"]
        self.cloud = Cloud(
            states=aligned((slots, members, problem.dimension, particles), np.float64),
            parents=aligned((slots, members, particles), np.uint32),
            log_weights=aligned((members, particles), np.float64),
            weights=aligned((members, particles), np.int64),
            totals=np.zeros(members, np.int64),
            survivors=np.zeros(len(problem.rows)),
            carried=np.zeros((2, members, particles)),
            keys=aligned((2 + problem.dimension, particles), np.int64),
            integers=aligned((4 * particles,), np.int64),
            marks=aligned((2 * particles,), np.uint32),
            reals=np.zeros((2, particles + 1)),
        )
        self.overflows = 0  # over all runs
        self._loaded_steps: set[int] = set()
        load_filter(self._coupling, self._scheme, problem.dimension)

    def _dynamics(self, theta: Array, level: int) -> Dynamics:
        dynamics = self.problem.dynamics(theta, (level, level - 1)[: self.members])
        if dynamics.step not in self._loaded_steps:
            load_paths(dynamics)
            self._loaded_steps.add(dynamics.step)
        return dynamics

    def run(self, theta: Array, level: int, stream: Stream, index: int) -> list[float]:
        """Each member's estimate of the log-likelihood; -inf if all of its particles died."""
        problem = self.problem
        self.cloud.states[0] = self.initial_states(theta, stream, index)
        ending = run_filter(
            self._workspace,
            self._dynamics(theta, level),
            problem.weigh,
            problem.rows,
            self.cloud,
            self._coupling,
            self._scheme,
            stream.key,
            index,
            self._outcomes,
        )
        if ending != FINISHED:
            raise self._failure(ending, theta)
        self.overflows += self._overflows.item()
        return self._log_likelihood.tolist()

    def initial_states(self, theta: Array, stream: Stream, index: int) -> Array:
        initial = self.problem.initial
        rng = stream.generator(index) if initial.random else None
        return initial.draw(self.problem.prior.named(theta), rng, self.particles)

    @property
    def stopped_at(self) -> int:
        """The last row that the latest run reached."""
        return int(self._outcomes["row"][0])

    @property
    def last_states(self) -> Array:
        """(member, coordinate, particle) at that row."""
        return self.cloud.states[(self.stopped_at + 1) % len(self.cloud.states)]

    def paths(
        self, start: Array, gaps: Array, theta: Array, level: int, stream: Stream, index: int
    ) -> Array:
        """Unweighted paths onward from `start`, as (gap, member, coordinate, particle)."""
        states = np.empty((len(gaps) + 1, *self.cloud.states.shape[1:]))
        states[0] = start
        itself = np.empty((self.members, self.particles), np.uint32)
        itself[:] = np.arange(self.particles)
        dynamics = self._dynamics(theta, level)
        if not propagate(self._workspace, dynamics, gaps, states, itself, stream.key, index):
            raise RunError(
                f"The drift or coefficient raised an error at "
                f"{show(self.problem.prior.named(theta))}. Make them accept any state."
            )
        return states[1:]

    def _failure(self, ending: int, theta: Array) -> RunError:
        problem, outcome, row = self.problem, self._outcomes[0], self.stopped_at
        series, p = problem.series, problem.prior.named(theta)
        where = f"at {show(p)}, time {series.times[row]:g} ({series.place(row)})"
        if ending != BAD_DENSITY:
            return RunError(
                f"A function of the model raised an error {where}. Make it accept any state; a "
                "density returns -inf for an impossible one."
            )
        member, particle = outcome["member"], outcome["particle"]
        value = self.cloud.log_weights[member, particle]
        state = problem.as_argument(self.last_states[member, :, particle].tolist())
        remedy = "Make it return a number, or -inf where the state is impossible."
        if np.isnan(series.values[row]).any():
            remedy = (
                "Part of this row is missing: test z with math.isnan, or give a density a column."
            )
        return RunError(
            f"log_density returned {'NaN' if math.isnan(value) else '+inf'} {where}, for the state "
            f"{state} and the observation {problem.as_argument(series.values[row].tolist())}. "
            f"{remedy}"
        )
