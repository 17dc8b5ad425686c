"""Whether a user's observation density sums or integrates to 1.

A missing constant leaves the posterior as it is, but enters the evidence once for each row. A
function does not say where it is meant to hold, so each range that the data fit is tried.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.review import Measure, Normalisation
from levyinfer.errors import RunError
from levyinfer.inference.checks.densities import Curve, curve_of, peak_of
from levyinfer.inference.filtering.simulator import Simulator
from levyinfer.inference.filtering.streams import Stream
from levyinfer.model.problem import Problem
from levyinfer.numerics.kernels.layout import FIRST_VALUE

_PATHS, _ROWS, _LEVEL = 16, 32, 2  # of the simulation that gives states to try
_TOLERANCES, _HARMLESS = (1e-4, 1e-2), 0.1  # of one log total, and of their sum over the rows
_STEP, _MOST_HALVINGS = 1 / 16, 6  # of the quadrature, which a kink or a second mode slows down
_REACH = 5.0  # of its variable: the nodes come within e^-116 of an end, or go as far out
_NEGLIGIBLE = -16.0  # the log of a term's share of the total
_COUNTS = 256, 2048, 16_384  # on each side of the peak


class _Range(NamedTuple):
    measure: Measure
    low: float
    high: float
    atoms: tuple[float, ...] = ()


class _Integrand(NamedTuple):
    curve: Curve
    seen: float  # the row's own value


def normalisations(
    problem: Problem, thetas: Sequence[Array], stream: Stream
) -> list[Normalisation]:
    """Judge each column's law, at some parameters where the answer lies."""
    columns = range(len(problem.series.columns))
    if problem.model.observation:
        laws = problem.model._observations * (len(columns) // len(problem.model._observations))
        counted = (law.accepts and not law.accepts(np.array(0.5)) for law in laws)
        skips = problem.model.initial is None
        return [
            Normalisation(measures=["counts" if one else "density"], skips_first=skips)
            for one in counted
        ]
    if callable(problem.model.log_density) and len(columns) > 1:
        return [Normalisation(unchecked="it takes several columns at once")] * len(columns)
    with np.errstate(all="ignore"):
        return [_of_column(problem, thetas, column, stream) for column in columns]


def _of_column(
    problem: Problem, thetas: Sequence[Array], column: int, stream: Stream
) -> Normalisation:
    values = problem.series.values[:, column]
    values = values[~np.isnan(values)]
    integrands = list(_integrands(problem, thetas, column, stream))
    if not integrands:
        return Normalisation(unchecked="it is zero at each state that was tried")
    tolerance = float(np.clip(_HARMLESS / len(values), *_TOLERANCES))
    totals = [
        (one.measure, np.array([_log_total(integrand, one, tolerance) for integrand in integrands]))
        for one in _ranges(values)
    ]
    if fits := [measure for measure, logs in totals if (np.abs(logs) <= tolerance).all()]:
        return Normalisation(measures=list(dict.fromkeys(fits)))
    # A range that might fit, but for totals that could not be computed, leaves it open.
    if any(not (np.abs(logs) > tolerance).any() for _, logs in totals):
        return Normalisation(unchecked="its sum or integral could not be computed")
    steady = (logs for _, logs in totals if np.ptp(logs) <= tolerance)
    return Normalisation(improper=True, log_total=next((float(one[0]) for one in steady), None))


def _integrands(
    problem: Problem, thetas: Sequence[Array], column: int, stream: Stream
) -> Iterator[_Integrand]:
    """Yield the density at some early rows, each at the simulated state that fits it best."""
    series, source = problem.series, Simulator(problem)
    seen = np.flatnonzero(~np.isnan(series.values[:, column]))
    unit = np.searchsorted(series.bounds, seen[0], "right") - 1
    first, seen = series.bounds[unit], seen[seen < series.bounds[unit + 1]][:_ROWS]
    places = np.linspace(0, len(seen) - 1, len(thetas)).astype(int)
    for k, (theta, index) in enumerate(zip(thetas, seen[places], strict=True)):
        row, value = problem.rows[index].copy(), series.values[index, column]
        row[FIRST_VALUE : FIRST_VALUE + len(series.columns)] = math.nan  # which leaves them out
        with suppress(RunError):
            start = source.initial_states(theta, stream, k, _PATHS)
            paths = source.paths(start, problem.rows[first : index + 1], theta, _LEVEL, stream, k)
            curves = [curve_of(problem, theta, state, row, column) for state in paths[-1, 0].T]
            fits = [curve(np.array([value]))[0] for curve in curves]
            if math.isfinite(max(fits)):
                yield _Integrand(curves[int(np.argmax(fits))], value)


def _ranges(values: Array) -> list[_Range]:
    """List the ranges on which such data could have their law, with the usual ones first."""
    least = float(values.min())
    most = float(values.max())
    inf = math.inf
    ends = [(-inf, inf), (0, inf), (-inf, 0), (0, 1), (-math.pi, math.pi), (0, math.tau)]
    ranges = [_Range("density", *pair) for pair in ends]
    if (values == np.round(values)).all():
        ranges[:0] = [_Range("counts", *pair) for pair in [(0, inf), (1, inf), (0, 1), ends[0]]]
    # Values that repeat at an end of the data may stand for all that lies beyond it.
    low, high = (bool(end == 0 or (values == end).sum() > 1) for end in (least, most))
    if low:
        ranges.append(_Range("censored", least, inf, (least,)))
    if high:
        ranges.append(_Range("censored", -inf, most, (most,)))
    if low and high and least < most:
        ranges.append(_Range("censored", least, most, (least, most)))
    return [one for one in ranges if one.low <= least and most <= one.high]


def _log_total(integrand: _Integrand, over: _Range, tolerance: float) -> float:
    """Return the log of the density's total: inf if it diverges, and NaN if unknown."""

    def curve(values: Array) -> Array:
        inside = (over.low <= values) & (values <= over.high) & ~np.isin(values, over.atoms)
        logs = np.full(len(values), -math.inf)
        logs[inside] = integrand.curve(values[inside])
        return logs

    if over.measure == "counts":
        return _log_sum(curve, round(peak_of(lambda z: curve(np.round(z)), integrand.seen)[0]))
    place, height = peak_of(curve, integrand.seen)
    # The curve's width is the nearest distance at which it has fallen well below its top.
    distances = 2.0 ** np.arange(-60, 60) * (abs(place) or 1.0)
    fallen = np.maximum(curve(place - distances), curve(place + distances)) < height - 1
    width = float(distances[fallen.argmax()]) if fallen.any() else 1.0
    sides = [(end, place) for end in (over.low, over.high) if end != place]
    parts = [_log_integral(curve, *side, width, tolerance) for side in sides]
    return float(np.logaddexp.reduce([*parts, *integrand.curve(np.array(over.atoms, float))]))


def _log_sum(curve: Curve, centre: float) -> float:
    for reach in _COUNTS:
        logs = curve(float(centre) + np.arange(-reach, reach + 1))
        total = float(np.logaddexp.reduce(logs))
        if max(logs[0], logs[-1]) + math.log(reach) < total + _NEGLIGIBLE:
            return total
    return math.inf if total > 1 else math.nan


def _log_integral(curve: Curve, end: float, peak: float, width: float, tolerance: float) -> float:
    """Integrate from a curve's peak to one end, by Takahasi and Mori's rule."""
    length = abs(end - peak)
    terms = np.empty(0)
    before = math.nan
    for halving in range(_MOST_HALVINGS + 1):
        step = _STEP / 2**halving
        t = np.arange(-_REACH + step * bool(halving), _REACH + step / 2, step * (1 + bool(halving)))
        logs = math.pi / 2 * np.sinh(t) + math.log(min(width, length))
        log_slopes = logs + np.log(math.pi / 2 * np.cosh(t))
        nodes = peak + math.copysign(1, end - peak) * np.exp(logs)
        if length < math.inf:  # the half-line is folded into the interval
            fold = np.logaddexp(0, logs - math.log(length))
            log_slopes -= 2 * fold
            nodes = end + (peak - end) * np.exp(-fold)
        fresh = np.where((nodes == end) | (nodes == peak), -math.inf, curve(nodes) + log_slopes)
        terms = np.r_[terms, fresh]
        total = float(np.logaddexp.reduce(terms)) + math.log(step)
        if not halving and fresh[-1] > total + _NEGLIGIBLE:
            return math.inf if total > 1 else math.nan
        if abs(total - before) < tolerance / 10 or max(total, before) < _NEGLIGIBLE:
            return total
        before = total
    return total if abs(total) > 10 else math.nan
