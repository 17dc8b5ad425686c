"""What a filter needs to solve for its columns: their noise, its memory and its first steering."""

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.limits import MAX_HISTORY_BYTES
from levyinfer.errors import RunError
from levyinfer.model.levy.sources import Compound
from levyinfer.model.problem import Problem
from levyinfer.model.solved import changes_of, is_worth_solving
from levyinfer.numerics.compiler.stages import load
from levyinfer.numerics.kernels.layout import (
    CHANCE,
    COLUMN,
    COUNT,
    FINE,
    LAW_WIDTH,
    NORMAL,
    SCALE,
    SOLVER,
    aligned,
)
from levyinfer.numerics.kernels.paths import Dynamics
from levyinfer.numerics.kernels.solving import Solving, solve_row
from levyinfer.numerics.kernels.tape import Tape

FINE_LEVEL = 3  # from which a path without a root has no weight
_FIRST_TAPE = 2**14  # numbers
_SCORE_OF_A_JUMP = 4.0  # about how many usual moves of the data one more jump explains


class Solver:
    """A filter without a lattice is the bootstrap filter, and solves only what is exact."""

    def __init__(self, problem: Problem, on_lattice: bool, members: int, particles: int) -> None:
        self._problem = problem
        self.columns = [one for one in problem.solved if on_lattice or one.sd is None]
        described = np.zeros(len(self.columns), COLUMN)
        for field in ("place", "coordinate", "logarithmic"):
            described[field] = [getattr(column, field) for column in self.columns]
        used = int(bool(self.columns))
        self._solving = Solving(
            signals=problem.signals if used else 0,
            columns=described,
            tape=Tape(
                aligned((members, used * _FIRST_TAPE), np.float64),
                len(problem._driver._jumps),
                np.zeros(0, np.int64),
            ),
            coarse_members=0,
            solvers=aligned((used,), SOLVER),
            rest_of_row=np.zeros(problem.rows.shape[1]),
            log_weights=np.zeros(used * members * particles),
        )
        if used:
            load(solve_row)

    def at(self, theta: Array, level: int, dynamics: Dynamics) -> Solving:
        """Say what to solve at these parameters."""
        problem, solving, scheme = self._problem, self._solving, dynamics.schemes[FINE]
        if not (self.columns and is_worth_solving(problem, theta)):
            return solving._replace(columns=solving.columns[:0])
        p = problem.prior.named(theta)
        solving.columns["sd"] = [one.sd.at(p) if one.sd else 0.0 for one in self.columns]
        if problem.solves_jumps:
            kinds = scheme["sources"]["kind"][: scheme["source_count"]]
            solving = solving._replace(
                tape=solving.tape._replace(normal_jumps=np.flatnonzero(kinds == NORMAL))
            )
        members = len(dynamics.schemes)
        coarse = min(max(FINE_LEVEL - level + members - 1, 0), members)
        return solving._replace(coarse_members=0 if problem.has_exact_steps(theta) else coarse)

    def lengthen_tape(self) -> None:
        tape = self._solving.tape
        if 4 * tape.numbers.nbytes > MAX_HISTORY_BYTES:
            raise RunError(
                "The steps of one gap are too many to keep while its observation is solved for. "
                "Lower max_level, narrow the prior of the jumps' rate, or split the longest gap "
                "with empty rows."
            )
        longer = aligned((len(tape.numbers), 4 * tape.numbers.shape[1]), np.float64)
        self._solving = self._solving._replace(tape=tape._replace(numbers=longer))


def laws_from_data(problem: Problem) -> Array:
    """Steer the number of normal jumps by how far each row has moved, before anything is learned.

    Their sum is solved for, so it keeps its own law, as does every other draw.
    """
    theta, rows = problem.example, len(problem.rows)
    sources = [s for one in problem.discretisation(theta).coordinates for s in one.sources]
    motions = problem.motion_count(theta)
    laws = np.zeros((rows, motions + 2 * len(sources), LAW_WIDTH), np.float32)
    laws[..., SCALE], jumps = 1.0, _moves(problem) / _SCORE_OF_A_JUMP
    for source, law in zip(sources, laws.swapaxes(0, 1)[motions::2], strict=True):
        if isinstance(source, Compound) and source.sd is not None:
            law[:, SCALE] = 0.0
            law[:, CHANCE] = jumps.clip(0.5, 0.9)
            law[:, COUNT] = jumps.clip(0, 8)
    return laws


def _moves(problem: Problem) -> Array:
    """Give each row's largest change in a solved column, in robust standard deviations."""
    series, largest = problem.series, np.zeros(len(problem.rows))
    for column in problem.solved:
        changes, gaps, ends = changes_of(series, column.place, column.logarithmic)
        sizes = np.abs(changes) / np.sqrt(gaps)
        if len(sizes) and (usual := 1.48 * np.median(sizes)) > 0:
            largest[ends] = np.maximum(largest[ends], sizes / usual)
    return largest
