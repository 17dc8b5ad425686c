"""Dynamics that change between the steps of every level, such as a short dose.

All levels then agree, so no correction shows that anything was missed. The drift and the
coefficient are therefore read, far more finely than any step, along one simulated path: through
time with the state held, and through the state with the time held. A pulse is what stands out
from a running median, which follows any step or slope.

A pulse at a fixed time gets a break at each end. Any other stops the work.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from levyinfer.base.aliases import Array
from levyinfer.errors import InputError, RunError
from levyinfer.inference.checks.lines import Line, LineReader
from levyinfer.inference.checks.numbers import numbers_in
from levyinfer.inference.checks.survey import MOST_GAPS, Survey, survey_of
from levyinfer.inference.faults.causes import show
from levyinfer.inference.filtering.streams import Purpose, Stream
from levyinfer.inference.filtering.window import Window
from levyinfer.inference.sampling.levels import Levels
from levyinfer.inference.sampling.settings import Forecast
from levyinfer.model.problem import Problem
from levyinfer.numerics.compiler.translation import describe, ignores_first_argument
from levyinfer.numerics.kernels.layout import TILE

_STREAM = Stream.of(0, 0, Purpose.CHECK)
_MOST_STEPS_UNASKED = 10  # of a forecast
_COARSE_LEVEL = 2  # at which no pulse is resolved
_PATH_LEVEL = 6  # fine enough for most stiff models
_TIME_POINTS = 2**21  # in all, which takes about 0.1 s for each function
_FEWEST_POINTS, _MOST_POINTS = 1536, 2**17  # of a line: a minute, and a second, in a day
_FEW_POINTS, _CLOSE_POINTS = 2**13, 2**15  # for a line that is short already, and for an outline
_MOST_CLOSE_LOOKS = 512
_NEAR = 1e-3  # as a share of a line
_CELLS, _WIDEST = 128, 16  # of a line: a pulse of over an eighth of it is seen from level 3 on
_ENOUGH_STEPS = 32  # of the top level in a pulse, which then errs by 3% at most
_NOTICEABLE = 0.05  # as a share of the state's usual move in a gap, or of its variance
OFTEN_DRAWN = 4  # levels above the base; deeper ones may be too rare to show what they see
_POWERS = {"drift": 1, "coefficient": 2, "intensity": 0}  # of that move, in what each one gives
_FAINT = 0.005  # of a pulse's height, where it is taken to end
_MOST_ROUNDS = 12  # of the search for breaks, each of which finds one pulse in each gap
_READING = 1e-7  # of a gap: how well the time of a switch can be read

Edges = Literal["symmetric", "edge"]  # how a line goes on beyond its ends


class Pulse(NamedTuple):
    line: Line
    low: float  # shares of the line
    high: float

    @property
    def length(self) -> float:
        return (self.high - self.low) * self.line.length

    @property
    def times(self) -> tuple[float, float]:
        return float(self.line.at(self.low)[0]), float(self.line.at(self.high)[0])


def with_found_breaks(
    problem: Problem,
    thetas: Sequence[Array] = (),
    say: Callable[[str], None] = lambda _: None,
    forecast: Forecast | None = 0,
) -> Problem:
    """Give the model a break at each end of each pulse in time, so that no step misses one.

    Without `thetas` it looks at a few draws from the prior, since a dose may be none at one.
    `forecast` is the setting of that name, which says how far to look beyond the last row.
    """
    prior, own = problem.prior, len(problem.breaks)
    if not (problem.timed or problem.dimension > 1):  # which leaves no room for a clock
        return problem
    if not len(thetas):
        draws: Any = prior.scatter(_STREAM.generator(), 2) if prior.names else []
        thetas = [problem.example, *(np.array(prior.constrain(u)[0]) for u in draws)]
    for theta in thetas:
        for _ in range(_MOST_ROUNDS):
            searches = _searches(problem, theta, _COARSE_LEVEL, forecast)
            if searches and not (problem.timed or searches[0].has_clock):
                return problem
            if not (times := [time for search in searches for time in search.breaks()]):
                break
            problem = problem.with_breaks(times)
    if added := len(problem.breaks) - own:
        say(f"The dynamics have short pulses, so {added:,} breaks were put at their ends.")
    return problem


def refuse_pulses(
    problem: Problem, theta: Array, levels: Levels | int, forecast: Forecast | None = 0
) -> None:
    """Stop at a pulse that these levels would miss, and that no break marks."""
    top = levels if isinstance(levels, int) else min(levels.top, levels.base + OFTEN_DRAWN)
    for search in _searches(problem, theta, top, forecast):
        if cause := search.objection():
            raise InputError(f"The dynamics change between the steps: {cause}")


def _with_rows_ahead(problem: Problem, forecast: Forecast | None) -> Problem:
    """Give each unit an empty row at each time of its forecast."""
    if forecast == 0 or problem.driven:
        return problem
    series, steps = problem.series, forecast if isinstance(forecast, int) else _MOST_STEPS_UNASKED
    future = series.future_times(steps, problem.gap)
    ends = series.bounds[1:].repeat(future.shape[1])
    longer = replace(
        series,
        values=np.insert(series.values, ends, np.nan, axis=0),
        times=np.insert(series.times, ends, future.ravel()),
        covariates=np.insert(series.covariates, ends, 0.0, axis=0),
        rows=np.insert(series.rows, ends, series.rows[ends - 1]),
        bounds=series.bounds + future.shape[1] * np.arange(len(series.bounds)),
    )
    return Window(problem, longer, problem.gap)


def _searches(
    problem: Problem, theta: Array, top: int, forecast: Forecast | None
) -> list["_Search"]:
    """Prepare a search of each function, through the rows and through the forecast."""
    functions = {role: one for role in _POWERS if callable(one := getattr(problem.model, role))}
    if not functions:
        return []
    known = np.unique([*numbers_in([*functions.values()]), *problem.prior.complete(theta)])
    # A path that ignores the data may fail where no filter does, and so may a forecast.
    for rows in (_with_rows_ahead(problem, forecast), problem):
        with suppress(RunError), np.errstate(all="ignore"):
            survey = survey_of(rows, theta, min(top, _PATH_LEVEL), _STREAM, known)
            return [_Search(rows, theta, top, survey, role, known) for role in functions]
    return []


class _Search:
    """The search for pulses in one of the model's functions."""

    def __init__(
        self, problem: Problem, theta: Array, top: int, survey: Survey, role: str, known: Array
    ) -> None:
        function = getattr(problem.model, role)
        self._problem, self._top, self._survey, self._numbers = problem, top, survey, known
        self._name, self._blind = describe(role, function), ignores_first_argument(function)
        spreads = _spreads(problem, theta) if role == "coefficient" else None
        self._reader = LineReader(problem, theta, spreads, of_jumps=role == "intensity")
        self._noticeable = _NOTICEABLE * survey.moves ** _POWERS[role]
        self._clocks = [] if self._blind else survey.clocks
        self._in_time = survey.in_time if problem.timed or self._clocks else []
        self.has_clock = bool(survey.clocks)

    @np.errstate(all="ignore")
    def breaks(self) -> list[float]:
        """Return times just outside each pulse. A step reads a clock early, so its breaks lag."""
        times = []
        for pulse in self._pulses_in_time():
            first, last = pulse.times
            if not self._survey.is_whole:
                raise InputError(
                    f"{self._name} has pulses between the steps, from time {first:g} on, and they "
                    f"can be sought in only {MOST_GAPS:,} gaps. Give the model the ends of each "
                    "pulse as `breaks`."
                )
            margin = 2e-4 * pulse.length + _READING * self._problem.gap
            times += [first - margin if self._problem.timed else first + margin, last + margin]
        return times

    @np.errstate(all="ignore")
    def objection(self) -> str:
        """Describe what the steps would miss, if anything, and name the remedy."""
        if pulse := next(self._pulses_in_time(), None):
            return (
                f"{self._name} has a pulse of length {pulse.length:.3g} at time "
                f"{pulse.times[0]:g}, which moves with the parameters or the state, so that no "
                f"break can mark it. Fix its time, or {self._remedy(pulse)}"
            )
        if (time := next(self._misread_breaks(), None)) is not None:
            return (
                f"at the break at time {time:g}, {self._name} reads the clock y[{self._clocks[0]}] "
                "on the wrong side of its switch, and holds that value for a whole step. Let it "
                "read the time from an argument `t`, and keep the `breaks`."
            )
        # A line's ends are no special states, so a step near one must not look like a pulse.
        lines = [] if self._blind else self._survey.in_state
        for pulse in self._pulses(lines, _FEW_POINTS, "edge"):
            if pulse.length > self._step(pulse.line):  # which the levels see, and so correct
                continue
            state = show(self._problem.as_argument(pulse.line.at((pulse.low + pulse.high) / 2)[1:]))
            return (
                f"{self._name} has a narrow feature at the state {state}, which a path crosses in "
                f"a time of {pulse.length:.2g}. If it comes at known times, make it a function of "
                f"`t`. Otherwise {self._remedy(pulse)}"
            )
        return ""

    def _remedy(self, pulse: Pulse) -> str:
        level = math.ceil(math.log2(_ENOUGH_STEPS * self._problem.gap / pulse.length))
        return (
            f"widen it, or take steps that resolve it: base_level = {max(level, self._top + 1)}, "
            "or that `level` where there are no corrections."
        )

    def _pulses_in_time(self) -> Iterator[Pulse]:
        lines = self._in_time
        points = min(max(_TIME_POINTS // max(len(lines), 1), _FEWEST_POINTS), _MOST_POINTS)
        points -= points % TILE
        near = islice(self._near_numbers(lines, points), _MOST_CLOSE_LOOKS)
        found = list(self._pulses(lines, points, "symmetric"))
        return iter(found) if found else self._pulses(near, _FEW_POINTS, "edge")

    def _pulses(self, lines: Iterable[Line], points: int, edges: Edges) -> Iterator[Pulse]:
        """Yield the tallest pulse of each line that has any."""
        reader = self._reader
        for line in lines:
            means = reader.read(line, points).reshape(len(self._noticeable), _CELLS, -1).mean(2)
            # The height at which one cell matters, and stands clear of rounding.
            least = self._noticeable * _CELLS / line.length + reader.rounding(line)
            least += 1e-4 * np.abs(means).max(1)
            bends = np.abs(np.diff(means, 2)).max(1)
            for k in np.flatnonzero(bends * _WIDEST**2 > least).tolist():
                cells = _narrow_cells(means[k], least[k], edges)
                pulse = _outline(reader, line, k, cells) if cells else None
                if pulse and pulse.length < _ENOUGH_STEPS * self._step(line):
                    yield pulse
                    break

    def _step(self, line: Line) -> float:
        """Return the top level's step, which is shorter on a short line between breaks."""
        gap = self._problem.gap
        return (min(line.length, gap) if line.whole else gap) * 2.0**-self._top

    def _near_numbers(self, lines: list[Line], points: int) -> Iterator[Line]:
        """Yield a short line around each known number, for a pulse between the usual points."""
        covariates = self._problem.series.covariates[:, : None if self._problem.driven else 0]
        for line in lines:
            numbers = np.r_[self._numbers, covariates[line.row]]
            for k in (0, *(1 + clock for clock in self._survey.clocks)):
                shares = (numbers - line.start[k]) / (line.end[k] - line.start[k])
                for share in shares[(shares >= 0) & (shares < 1)].tolist():
                    low, high = share - _WIDEST / points, share + _WIDEST / points
                    if not self._breaks_in(line, low, high):
                        yield line.part(low, high)._replace(whole=False)

    def _breaks_in(self, line: Line, low: float, high: float) -> bool:
        shares = (self._problem.breaks - line.start[0]) / line.length
        return bool(((low <= shares) & (shares <= high)).any())

    def _misread_breaks(self) -> Iterator[float]:
        """Yield the breaks at which a step reads a clock on the wrong side of a switch."""
        if not (self._clocks and len(self._problem.breaks)):
            return
        # A step reads it at its start, and under the trapezoid rule at its end too.
        ends = [(0.0, _NEAR), (1.0, 1 - _NEAR)][: 2 if self._problem.reset else 1]
        for line, (end, inside) in product(self._in_time, ends):
            if self._breaks_in(line, end - _NEAR, end + _NEAR):
                there, near = (self._reader.read(line, TILE, s, s)[:, 0] for s in (end, inside))
                least = self._noticeable / self._step(line) + self._reader.rounding(line)
                if (np.abs(there - near) > least + 0.1 * np.abs(near)).any():
                    yield float(line.at(end)[0])


def _spreads(problem: Problem, theta: Array) -> Array:
    """Return the driver's spreads in unit time, made unequal so that no two columns cancel."""
    driver = problem.discretisation(theta)
    jumps = [sum(source.variance for source in one.sources) for one in driver.coordinates]
    variances = (driver._factor**2).sum(1) + jumps + np.square(driver._drifts) * problem.gap
    return np.sqrt(variances) * 0.8 ** np.linspace(0, 1, len(variances))


def _excess(means: Array, reach: int, edges: Edges) -> Array:
    """Return the excess of each cell over the running median."""
    windows = sliding_window_view(np.pad(means, reach, edges), 2 * reach + 1)
    return means - np.partition(windows, reach)[:, reach]


def _narrow_cells(means: Array, least: float, edges: Edges) -> range | None:
    excess = np.abs(_excess(means, _WIDEST, edges))
    peak = int(excess.argmax())
    if excess.sum() < least:
        return None
    # Twice the window leaves the same of a pulse, twice as much of a kink, and more of a crest.
    if not excess[peak] > 0.75 * abs(_excess(means, 2 * _WIDEST, edges)[peak]):
        return None
    outside = np.flatnonzero(np.r_[True, excess < _FAINT * excess[peak], True]) - 1
    cells = range(outside[outside < peak][-1] + 1, outside[outside > peak][0])
    return cells if excess[cells].sum() > least else None


def _outline(reader: LineReader, line: Line, coordinate: int, cells: range) -> Pulse:
    """Find the pulse's ends by ever closer looks."""
    low, high, margin = cells.start / _CELLS, cells.stop / _CELLS, 0.5 / _CELLS
    for _ in range(3):
        first, last = max(low - margin, 0.0), min(high + margin, 1.0)
        values = reader.read(line, _CLOSE_POINTS, first, last)[coordinate]
        # The background is a straight line. At an end of the line the pulse itself may be seen.
        near, far = _CLOSE_POINTS // 64, _CLOSE_POINTS - 1
        i, j = (far - near, far) if first == 0 else (0, near if last == 1 else far)
        slope = (values[j] - values[i]) / (j - i)
        excess = np.abs(values - values[i] - slope * (np.arange(_CLOSE_POINTS) - i))
        bent = (last - first) / 2  # the wider the look, the less straight is the background
        inside = np.flatnonzero(excess > (_FAINT + bent) * excess.max())
        if not len(inside):
            break
        low, high = first + (last - first) * (inside[[0, -1]] + [0, 1]) / _CLOSE_POINTS
        margin = (high - low) / 2
    return Pulse(line, float(low), float(high))
