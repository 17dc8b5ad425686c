"""Whether the data put the state where the prior's own paths never go.

A model can absorb data on another scale by stretching several parameters a little each, so that no
one of them clashes with its prior. The state still has to get there, and in the first rows.
"""

from contextlib import suppress

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.findings import Finding
from levyinfer.errors import InputError, RunError
from levyinfer.inference.filtering.simulator import Simulator
from levyinfer.inference.filtering.streams import Stream
from levyinfer.model.problem import Problem

_ROWS, _DRAWS, _PATHS, _LEVEL = 8, 256, 16, 3  # paths for each draw of the parameters
_BEYOND = 1.25  # times as far from the paths' median as the farthest of them
_MOST_JUMPS = 100.0  # in a gap, beyond which the simulation would be dear
_SURE = 3.0  # Monte Carlo errors


def state_clashes(problem: Problem, smoothed: Array, se: Array, stream: Stream) -> list[Finding]:
    """Name a coordinate whose smoothed mean lies beyond all of the prior's paths."""
    rows = min(_ROWS, int(problem.series.bounds[1]))
    with np.errstate(all="ignore"):
        if (simulated := _means_of_paths(problem, rows, stream)) is None:
            return []
    found, errors = smoothed[:rows].mean(0), _SURE * se[:rows].mean(0)
    for k in problem.carried:
        low, middle, high = np.quantile(simulated[k], [0, 0.5, 1])
        reach = _BEYOND * (high - middle if found[k] > middle else middle - low)
        # A side on which the paths do not vary, as a clock's, differs only by the time step.
        if (
            reach > 1e-6 * max(abs(middle), high - low)
            and abs(found[k] - middle) > reach + errors[k]
        ):
            name = (
                problem.coordinates[k]
                if problem.coordinates
                else "the state" + (f"'s coordinate {k}" if problem.dimension > 1 else "")
            )
            seen = (
                f"The prior clashes with the data: in the first {rows} rows they put {name} "
                f"near {found[k]:.3g}, but all of {simulated.shape[1]:,} paths from the prior lie "
                f"between {low:.3g} and {high:.3g}."
            )
            remedy = "Check the data's unit, the initial state and the priors."
            return [Finding("prior", seen, f"{remedy} {problem.series.unit_of_time}")]
    return []


def _means_of_paths(problem: Problem, rows: int, stream: Stream) -> Array | None:
    """Return each path's mean as (coordinate, path), or None if a draw cannot be simulated."""
    prior = problem.prior
    if not prior.marginals:
        return None
    source = Simulator(problem)
    rng = stream.generator(0)
    means = []
    thetas = np.array([marginal.sample(rng, _DRAWS) for marginal in prior.marginals]).T
    with suppress(InputError, RunError):
        for k, theta in enumerate(np.ascontiguousarray(thetas)):
            if not (prior.inside(theta) and prior.workload(theta.tolist()) <= _MOST_JUMPS):
                return None
            start = source.initial_states(theta, stream, k, _PATHS)
            paths = source.paths(start, problem.rows[:rows], theta, _LEVEL, stream, k)
            means.append(paths[:, 0].mean(0))
        return np.hstack(means) if np.isfinite(means).all() else None
    return None
