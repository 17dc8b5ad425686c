"""Which statistics of the path to keep, and on what grids."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.errors import InputError
from levyinfer.inference.filtering.design import Design
from levyinfer.inference.filtering.streams import Stream
from levyinfer.inference.outputs import grids
from levyinfer.inference.outputs.forecasts import NEGLIGIBLE, Future, Loss, left_out
from levyinfer.inference.outputs.functionals import functional_shapes
from levyinfer.inference.outputs.jump_sizes import jump_sizes
from levyinfer.inference.outputs.path_statistics import Statistics
from levyinfer.inference.outputs.shapes import FUNCTIONAL, HISTOGRAM, Outputs
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.trials import TRIALS, Outcome, Trial, Trials
from levyinfer.model.problem import Problem
from levyinfer.numerics.compiler.translation import arguments_of, describe
from levyinfer.numerics.kernels.histograms import MASSES

_LONGEST_UNASKED = 50_000  # numbers in a statistic that is kept without being asked for
_MOST_UNITS_UNASKED, _STEPS_OF_ALL_UNITS = 1000, 200  # of a forecast
_MOST_BANDS = 25_000  # smoothed values that each get a histogram
_NODES = 50_000  # for the smoothed states, and again for the forecasts, unless they are very many
_FORECAST_SHARE = 1 / 12  # of a filter's own steps of particles
_FEWEST_PATHS, _MOST_PATHS = 1024, 2048  # of a forecast, from one filter


def wanted(problem: Problem, settings: Settings) -> tuple[bool, int]:
    """Say whether to smooth the state, and how many steps to forecast."""
    rows, units = len(problem.rows), len(problem.series.bounds) - 1
    smooth, forecast = settings.smooth, settings.forecast
    if smooth is None:
        smooth = rows * problem.dimension <= _LONGEST_UNASKED or settings.jump_size is not None
    if forecast is None:
        steps = min(10, rows // units // 5, _STEPS_OF_ALL_UNITS // units)
        forecast = max(1, steps) if units <= _MOST_UNITS_UNASKED else 0
    return smooth, forecast if isinstance(forecast, int) else len(forecast)


def needs_history(problem: Problem, settings: Settings) -> bool:
    """Foretell what a run's `Outputs` will say, before they are chosen."""
    return wanted(problem, settings)[0] or bool(problem.model.functionals)


def needs_whole_paths(problem: Problem, settings: Settings, design: Design) -> bool:
    """A pair's members must share one ancestry for functionals, and to smooth without cuts."""
    smoothed_by_ancestry = wanted(problem, settings)[0] and not len(design.cuts)
    return smoothed_by_ancestry or bool(problem.model.functionals)


def keeps_survivors(problem: Problem, settings: Settings) -> bool:
    return wanted(problem, settings)[0] or len(problem.rows) <= _LONGEST_UNASKED


def check_outputs(problem: Problem, settings: Settings, stream: Stream) -> None:
    """Find mistakes in what the user asked for, and compile what reads a filter."""
    theta = problem.example
    outputs, _ = choose_outputs(problem, settings, 16, [theta], 1, stream, survivors=False)
    trial = outputs.filter(problem, 16)
    trial.run(theta, 1, stream, 0)
    Statistics(trial, outputs).read(theta, 1, stream, 0)


def trials_for(
    problem: Problem,
    settings: Settings,
    design: Design | int,
    thetas: Sequence[Array],
    level: int,
    stream: Stream,
) -> list[Trial]:
    choice = _Choice(problem, settings)
    needs = choice.bands, choice.steps, choice.observes
    return [
        Trial(design, *needs, thetas[index * len(thetas) // TRIALS], level, stream, index)
        for index in range(TRIALS if choice.bands or choice.steps else 0)
    ]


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
    outcomes: Sequence[Outcome | None] | None = None,
) -> tuple[Outputs, list[str]]:
    """Return the outputs, and notes on what was left out. `thetas` are posterior draws.

    It runs the filters of `trials_for` itself, unless it is given their `outcomes`.
    """
    choice = _Choice(problem, settings)
    if survivors:
        choice.shapes["survivors"] = [len(problem.rows)]
    if choice.units:
        choice.shapes["last_state"] = [*choice.units, problem.dimension]
    if functionals:
        for name, shape in functional_shapes(problem).items():
            choice.shapes[FUNCTIONAL + name] = [2, *choice.units, *shape]
    if choice.smooth:
        choice.add_jumps(thetas, level)
    if outcomes is None:
        jobs = trials_for(problem, settings, design, thetas, level, stream)
        outcomes = [job.run(problem, lambda: None) for job in jobs]
    trials = Trials(problem, outcomes)
    if choice.smooth:
        choice.add_smoothed(trials)
    choice.heed_losses(trials.futures)
    if choice.steps:
        choice.add_forecasts(trials, design.particles if isinstance(design, Design) else design)
    return Outputs(choice.shapes, choice.tables), choice.notes


class _Choice:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, names = problem, settings, problem.series.unit_names
        self.shapes: dict[str, list[int]] = {"one": [1]}
        self.tables: dict[str, Array] = {}
        self.notes: list[str] = []
        self.units = [len(names)] if names else []  # the axis, if there is one
        self.smooth, self.steps = wanted(problem, settings)
        self.bands = self.smooth and len(problem.rows) * problem.dimension <= _MOST_BANDS
        self.asked, self.observes = settings.forecast is not None, bool(problem.samplers)
        if settings.jump_size is not None and not self.smooth:
            raise InputError("jump_size needs the smoothed path. Set smooth to true, or remove it.")
        if self.steps:
            self._heed_covariates()
        elif not self.asked:
            self.notes.append(left_out(True, "There are very many units. Set `forecast` for one."))

    def _heed_covariates(self) -> None:
        lacking = "takes covariates x, which the future lacks."
        remedy = "To look ahead, add rows with covariates and no observation, and smooth."
        if self.problem.driven:
            cause = f"{describe(*self.problem.model._inputs['x'])} {lacking}"
            if self.asked:
                raise InputError(f"forecast: {cause} Remove forecast. {remedy}")
            self.steps = 0
            self.notes.append(left_out(True, f"{cause} {remedy}"))
        elif needy := [one for one in self.problem.samplers if "x" in arguments_of(one)[3:]]:
            self.observes = False
            self.notes.append(left_out(False, f"{describe('sample', needy[0])} {lacking}"))

    def _add_histograms(self, name: str, grid: Array, half: int) -> None:
        shape = self.shapes[name][1:]
        self.shapes[name + HISTOGRAM] = [*shape, MASSES + 2 * half + 1]
        self.tables[name + HISTOGRAM] = grid.reshape(*shape, -1)

    def add_jumps(self, thetas: Sequence[Array], level: int) -> None:
        sizes, notes = jump_sizes(self.problem, self.settings.jump_size, thetas, level)
        if jumping := int(np.isfinite(sizes).sum()):
            self.shapes |= {"jumps": [len(self.problem.rows), 2 * jumping], "jumping": [2, jumping]}
            self.tables["jump_size"] = sizes
        self.notes += notes

    def add_smoothed(self, trials: Trials) -> None:
        rows, dimension = len(self.problem.rows), self.problem.dimension
        self.shapes["smoothed"] = [2, rows, dimension]
        if self.bands:
            half = _half(rows * dimension, 5, 32)
            self._add_histograms("smoothed", grids.around(*trials.smoothed(), half), half)
        else:
            self.notes.append(
                f"There are more than {_MOST_BANDS:,} smoothed values, so their bands are the mean "
                "± 1.96 standard deviations, and not quantiles."
            )

    def heed_losses(self, futures: list[Future]) -> None:
        """One that was asked for is refused only if it always fails; else the result warns."""
        errors = [future.error for future in futures]
        if self.asked and errors and all(errors):
            raise InputError(
                f"The forecast failed beyond the last row. {errors[0]} To do without it, set "
                "forecast = 0."
            ) from errors[0]
        if self.asked:
            return
        for loss, future in product(Loss, futures):
            if future.lost[loss].max() > NEGLIGIBLE:
                whole = loss < Loss.SAMPLE_ERROR
                why = f"Beyond the last row, {loss.cause}."
                if loss in (Loss.STATE_ERROR, Loss.SAMPLE_ERROR):
                    why = f"It failed beyond the last row. {future.error}"
                self.notes.append(left_out(whole, why))
                self.observes = False
                if whole:
                    self.steps = 0
                return

    def add_forecasts(self, trials: Trials, particles: int) -> None:
        problem, steps, units = self.problem, self.steps, len(self.problem.series.bounds) - 1
        sizes = {"forecast_state": problem.dimension}
        if self.observes:
            columns = len(problem.series.columns)
            sizes |= {"forecast_observation": columns, "forecast_sum": columns}
            self.shapes["forecast_fractions"] = [columns]
        half = _half(units * steps * sum(sizes.values()), 16, 96)
        for name, size in sizes.items():
            self.shapes[name] = [2, *self.units, steps, size]
            marks, whole = trials.marks(name, (steps, size))
            counts = whole & (name != "forecast_state")
            self._add_histograms(name, grids.fitted(marks, counts, half), half)
        self.shapes["forecast_lost"] = [len(Loss), units]
        if self.asked:
            self.shapes["forecast_asked"] = [0]
        affordable = _FORECAST_SHARE * particles * len(problem.rows) / (units * steps)
        self.tables["forecast_paths"] = np.floor(
            np.clip([affordable], -(-_FEWEST_PATHS // units), _MOST_PATHS)
        )


def _half(histograms: int, least: int, most: int) -> int:
    """Each histogram has so many nodes to either side of its middle."""
    return min(max(_NODES // (2 * histograms), least), most)
