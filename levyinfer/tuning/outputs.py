"""Which statistics of the path to keep, and on what grids."""

from collections.abc import Sequence

import numpy as np

from levyinfer.compiler.translation import arguments_of, describe
from levyinfer.errors import InputError
from levyinfer.kernels.layout import FIRST_VALUE, Array
from levyinfer.model.problem import Problem
from levyinfer.sampling.design import Design
from levyinfer.sampling.outputs import FUNCTIONAL, Outputs
from levyinfer.sampling.path_statistics import Statistics, evaluate
from levyinfer.sampling.settings import Settings
from levyinfer.sampling.streams import Stream

_LONGEST_UNASKED = 50_000  # numbers in a statistic that is kept without being asked for


def wanted(problem: Problem, settings: Settings) -> tuple[bool, int]:
    """Whether to smooth the state, and how many steps to forecast."""
    rows = len(problem.rows)
    short = rows * problem.dimension <= _LONGEST_UNASKED
    forecast = min(10, max(1, rows // 5)) if settings.forecast is None else settings.forecast
    return short if settings.smooth is None else settings.smooth, forecast


def needs_history(problem: Problem, settings: Settings) -> bool:
    """What a run's `Outputs` will say, before they are chosen."""
    return wanted(problem, settings)[0] or bool(problem.model.functionals)


def needs_whole_paths(problem: Problem, settings: Settings, design: Design) -> bool:
    """Whether a pair's members must share one ancestry. With cuts, smoothing does without."""
    smoothed_by_ancestry = wanted(problem, settings)[0] and not len(design.cuts)
    return smoothed_by_ancestry or bool(problem.model.functionals)


def keeps_survivors(problem: Problem, settings: Settings) -> bool:
    return wanted(problem, settings)[0] or len(problem.rows) <= _LONGEST_UNASKED


def check_outputs(problem: Problem, settings: Settings, stream: Stream) -> None:
    """Find mistakes in samplers and functionals, and compile what reads a filter."""
    theta = problem.example
    outputs, _ = choose_outputs(problem, settings, 16, [theta], 1, stream, survivors=False)
    trial = outputs.filter(problem, 16)
    trial.run(theta, 1, stream, 0)
    Statistics(trial, outputs).read(theta, 1, stream, 0)


def choose_outputs(
    problem: Problem,
    settings: Settings,
    design: Design | int,
    thetas: Sequence[Array],
    level: int,
    stream: Stream,
    *,
    survivors: bool,
    functionals: bool = True,
) -> tuple[Outputs, list[str]]:
    """With notes on what was left out. `thetas` are draws from the posterior."""
    return Outputs(_shapes(problem, *wanted(problem, settings), functionals, survivors)), []


def _shapes(
    problem: Problem, smooth: bool, forecast: int, functionals: bool, survivors: bool
) -> dict[str, list[int]]:
    """Each statistic's shape. All but `BOOKKEEPING` lead with a first and a second moment."""
    rows, dimension = len(problem.rows), problem.dimension
    shapes = {"one": [1]}
    if survivors:
        shapes["survivors"] = [rows]
    if smooth:
        shapes["smoothed"] = [2, rows, dimension]
    if forecast:
        shapes["forecast_state"] = [2, forecast, dimension]
    # Covariates are unknown in the future.
    if forecast and problem.samplers and all("x" not in arguments_of(s) for s in problem.samplers):
        shapes["forecast_observation"] = [2, forecast, len(problem.series.columns)]
    p, rng = problem.prior.named(problem.example), np.random.default_rng(0)
    start = problem.initial.draw(p, rng, rows)
    path = np.broadcast_to(start.T, (rows, dimension)).copy()
    if problem.samplers:
        covariates = problem.rows[:, FIRST_VALUE + len(problem.series.columns) :].T
        drawn = problem.observe(
            path.T, p, rng, problem.series.times, problem.series.gaps, covariates
        )
        if len(drawn) != len(problem.series.columns):
            raise InputError(
                f"{describe('sample', problem.samplers[0])} draws {len(drawn)} column(s), but the "
                f"data have {len(problem.series.columns)}. Return a tuple with one array for each."
            )
    for name in problem.model.functionals if functionals else ():
        shapes[FUNCTIONAL + name] = [2, *evaluate(problem, name, p, path[None]).shape[1:]]
    return shapes
