"""Whole data sets at the rows of a series, each with its own parameters."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from levyinfer.base.aliases import Array
from levyinfer.base.findings import Finding, as_told
from levyinfer.base.limits import MAX_SIMULATED_NUMBERS
from levyinfer.base.series import Series
from levyinfer.base.validation import Section, parse
from levyinfer.errors import InputError, RunError
from levyinfer.inference.checks.pulses import refuse_pulses, with_found_breaks
from levyinfer.inference.filtering.simulator import Simulator
from levyinfer.inference.filtering.streams import Purpose, Stream
from levyinfer.inference.outputs.names import with_names
from levyinfer.inference.sampling.settings import Level, Seed
from levyinfer.model.levy.discretisation import approximations
from levyinfer.model.levy.slots import show
from levyinfer.model.model import Model
from levyinfer.model.prior import Prior
from levyinfer.model.problem import Problem
from levyinfer.model.solved import first_states_of
from levyinfer.pipeline.arguments.options import plain

FINEST = 10  # level, unless the user asks for a finer one
_COARSEST, _AFFORDABLE_STEPS = 4, 2**26  # of all the paths, beyond which the level is lowered
_MOST_JUMPS = 1e5  # in a gap, which a vague prior may exceed by far


class PathOptions(Section):
    paths: Annotated[int, Field(ge=1, le=MAX_SIMULATED_NUMBERS)] = 1000
    level: Level | None = None
    seed: Seed = 0

    @staticmethod
    def of(**given: Any) -> "PathOptions":
        return parse(PathOptions, plain(given), "Options")

    @property
    def stream(self) -> Stream:
        return Stream.of(self.seed, 0, Purpose.SIMULATION)

    def level_for(self, rows: int, base: int = 0, top: int = FINEST) -> int:
        """Return the user's level, or else the finest affordable one between a fit's two."""
        affordable = (_AFFORDABLE_STEPS // (self.paths * rows)).bit_length() - 1
        least = _COARSEST if self.paths > 1 else FINEST
        usual = max(base, min(max(affordable, least), top, FINEST))
        return usual if self.level is None else self.level


def check_simulation(problem: Problem, paths: int, rows: int) -> None:
    """Refuse a model that draws no observations, and more paths than memory holds."""
    if not problem.samplers:
        raise InputError(
            "To simulate, a model needs `sample`, which draws an observation. Give it."
        )
    numbers = paths * rows * (problem.dimension + len(problem.series.columns))
    if numbers > MAX_SIMULATED_NUMBERS:
        raise InputError(
            f"{paths:,} paths of {rows:,} rows make {numbers:,} numbers, and the limit is "
            f"{MAX_SIMULATED_NUMBERS:,}. Ask for fewer, or for several sets with different seeds."
        )


def refuse_overflow(what: str, values: Any, times: Any) -> None:
    if (lost := ~np.isfinite(values).all(1)).any():
        raise RunError(
            f"The simulated {what} overflowed or became NaN at time {times[lost.argmax()]:g}. Try "
            "other parameters, a shorter series or a higher level."
        )


def from_values(
    model: Model, series: Series, at: Mapping[str, float], chosen: PathOptions
) -> xr.Dataset:
    theta = Prior(model.prior).vector(at, "at")
    problem = with_found_breaks(Problem(model, series, theta), [theta])
    thetas = np.broadcast_to(theta, (chosen.paths, len(theta)))
    return data_sets(problem, thetas, chosen.level_for(len(series.times)), chosen)


def from_prior(model: Model, series: Series, chosen: PathOptions) -> xr.Dataset:
    problem, rng = with_found_breaks(Problem(model, series)), chosen.stream.branch(0).generator()
    if problem.prior.names and not problem.prior.marginals:
        raise InputError(
            "A JointPrior has a density, but cannot be drawn from. Give each parameter a "
            "distribution, or simulate at values that you draw yourself."
        )
    check_simulation(problem, chosen.paths, len(series.times))
    thetas = np.empty((chosen.paths, len(problem.prior.names)))
    with np.errstate(all="ignore"):
        for j, marginal in enumerate(problem.prior.marginals):
            thetas[:, j] = marginal.sample(rng, chosen.paths)
    return data_sets(problem, thetas, chosen.level_for(len(series.times)), chosen)


def with_data(found: xr.Dataset, series: Series) -> xr.Dataset:
    """Put the real data beside those that were simulated at their rows."""
    if found.sizes["column"] != len(series.columns):
        raise InputError(
            f"`sample` draws {found.sizes['column']} column(s), but the data have "
            f"{len(series.columns)}. Return one array for each column."
        )
    labels = {"column": list(series.columns), **series.date_labels()}
    if series.column_labels:
        labels["column_label"] = "column", list(series.column_labels)
    return found.assign(data=(("time", "column"), series.values)).assign_coords(labels)


def data_sets(problem: Problem, thetas: Array, level: int, chosen: PathOptions) -> xr.Dataset:
    """Simulate a data set at each θ. One that fails is NaN, as dropping it would flatter."""
    series, source, stream = problem.series, Simulator(problem), chosen.stream
    check_simulation(problem, len(thetas), len(series.times))
    made: dict[int, tuple[Array, Array]] = {}
    failures: dict[int, Exception] = {}
    for path, theta in enumerate(thetas):
        try:
            made[path] = _data_set(source, theta.copy(), level, stream, path)
        except (InputError, RunError) as error:
            failures[path] = error.with_traceback(None)
    if not made:
        raise failures[0]
    # Without real data, only the model's sampler knows how many columns there are.
    states, seen = (np.full((len(thetas), *one.shape), np.nan) for one in made[min(made)])
    for path, both in made.items():
        states[path], seen[path] = both
    usable = thetas[min(made)].copy()
    refuse_pulses(problem, usable, level)
    warnings = []
    if failures:
        count = (
            f"{len(failures):,} of the {len(thetas):,} data sets could not be simulated, and are "
            "NaN."
        )
        first = f"The first, path {min(failures) + 1}, says: {failures[min(failures)]}"
        warnings.append(Finding("domain", count, f"Look at their parameters. {first}"))
    notes = approximations(problem.discretisation(usable).replaced_cumulant)
    if len(thetas) > 1 and not problem.has_exact_steps(usable):
        notes.append(f"The paths have the time step of level {level}.")
    labels: dict[str, Any] = {
        "path": np.arange(1, len(thetas) + 1),
        "time": series.times,
        "parameter": list(problem.prior.names),
    }
    if series.unit_names:
        labels["unit"] = "time", np.repeat(series.unit_names, np.diff(series.bounds))
    variables = {
        "observations": (("path", "time", "column"), seen),
        "state": (("path", "time", "coordinate"), states),
        "theta": (("path", "parameter"), thetas.copy()),
    }
    found = xr.Dataset(variables, labels, {"notes": notes, "warnings": as_told(warnings)})
    return with_names(found, problem.coordinates)


def _data_set(
    source: Simulator, theta: Array, level: int, stream: Stream, path: int
) -> tuple[Array, Array]:
    """Return the states and the observations of every unit, each with a line for each row."""
    problem, series, p = source.problem, source.problem.series, source.problem.prior.named(theta)
    is_drawn = (theta != problem.example).any()
    if is_drawn and not problem.prior.workload(theta.tolist()) <= _MOST_JUMPS:
        raise RunError(
            f"At {show(p)}, the model cannot be computed, or has over {_MOST_JUMPS:,.0f} jumps in "
            "a gap. Narrow the prior."
        )
    units = np.split(problem.rows, series.bounds[1:-1])
    if problem.model.initial is None:
        starts = first_states_of(problem.model, series)
    else:
        starts = source.initial_states(theta, stream, 2 * path, len(units))
    paths = [
        source.paths(starts[:, [k]], rows, theta, level, stream, path * len(units) + k, finite=True)
        for k, rows in enumerate(units)
    ]
    states, rng = np.concatenate(paths)[:, 0, :, 0], stream.generator(2 * path + 1)
    with np.errstate(all="ignore"):
        seen = problem.observe(states.T, p, rng, series.times, series.gaps, series.covariates.T).T
    refuse_overflow("observation", seen, series.times)
    return states, seen
