"""Rows that lie beyond all that the model produces, which no number of particles would reach.

A filter is noisy too when observations are merely precise, or follow a rare jump. But then a large
cloud of particles surrounds the row, and the nearest of them is far nearer than a typical one.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.findings import Finding
from levyinfer.errors import RunError
from levyinfer.inference.checks.densities import curve_of, log_densities, peak_of
from levyinfer.inference.filtering.simulator import Simulator
from levyinfer.inference.filtering.streams import Stream
from levyinfer.model.problem import Problem

_FEW, _MANY, _LEVEL = 256, 32_768, 2  # particles: at every row, and where those collapse
_MOST_ROWS, _MOST_COLLAPSES = 20_000, 64
_FAR = 10.0  # standard deviations of the observation's noise, from the nearest particle
_OUTSIDE = 0.3  # the least ratio of that distance to the median particle's
_NAMED = 3


def misfit(problem: Problem, theta: Array, stream: Stream) -> list[Finding]:
    """Name the rows that are out of reach at these parameters."""
    distances: dict[int, float] = {}
    with np.errstate(all="ignore"), suppress(RunError):  # which the run itself reports
        for row, distance in _distances(problem, theta, stream):
            distances[row] = distance
    far = sorted(filter(distances.get, distances), key=distances.__getitem__, reverse=True)
    if not far:
        return []
    values = problem.prior.named(theta)._asdict().items()
    at = ", ".join(f"{name} = {value:.3g}" for name, value in values)
    at = f" at {at}" if at else ""
    if len(far) > max(1, len(distances) / 2):
        seen = f"The data are far from all that the model produces{at}: a usual row"
        distance = distances[far[len(far) // 2]]
        remedy = "Check the data's unit and transform, the initial state, and the parameters."
    else:
        series, rows = problem.series, sorted(far[:_NAMED])
        noun, which = (f"{series.source}s", "the worst") if len(far) > 1 else (series.source, "it")
        more = " and more" if len(far) > _NAMED else ""
        listed = ", ".join(map(str, series.rows[rows]))
        seen = f"The model cannot explain an observation ({noun} {listed}{more}){at}: {which}"
        distance = distances[far[0]]
        remedy = "Check the data and the parameters, or allow larger jumps or heavier tails."
    seen += (
        f" lies {float(f'{distance:.2g}'):,g} standard deviations of its noise from the nearest "
        "simulated state. More particles or finer levels will not cure that, and the estimates are "
        "unreliable."
    )
    return [Finding("misfit", seen, remedy)]


def _distances(problem: Problem, theta: Array, stream: Stream) -> Iterator[tuple[int, float]]:
    """Run a plain bootstrap filter, and yield each observed row with its distance."""
    source = Simulator(problem)
    rng = stream.generator(0)
    collapses = 0
    bounds, values = np.unique(np.minimum(problem.series.bounds, _MOST_ROWS)), problem.series.values
    for first, last in pairwise(bounds.tolist()):
        before = source.initial_states(theta, stream, first, _FEW)
        for k in range(first, last):
            row, seen = problem.rows[k], not np.isnan(values[k]).all()
            for count in (_FEW, _MANY):
                start = np.tile(before, count // _FEW)
                states = source.paths(start, row[None], theta, _LEVEL, stream, k, k > first)[0, 0]
                logs = (
                    log_densities(problem, theta, states, row, 0, values[k, :1])[0]
                    if seen
                    else np.zeros(count)
                )
                weights = np.exp(logs - logs.max())
                if not (collapsed := not weights.sum() > 2):
                    break
            if seen:
                yield k, _distance(problem, theta, k, states, logs) if collapsed else 0.0
            if count == _MANY:
                collapses += 1
            if collapses > _MOST_COLLAPSES or not np.isfinite(logs.max()):
                return
            before = states[:, rng.choice(count, _FEW, p=weights / weights.sum())]


def _distance(problem: Problem, theta: Array, row: int, states: Array, logs: Array) -> float:
    """Return the z-score that would lower a normal density as much, or 0 for a row in reach."""
    best, values = logs.max(), problem.series.values[row]
    deficit = sum(
        max(_height(problem, theta, row, states[:, logs.argmax()], column) - best, 0.0)
        for column in np.flatnonzero(~np.isnan(values)).tolist()
    )
    nearest, typical = np.sqrt(2 * deficit), np.sqrt(2 * (deficit + best - np.median(logs)))
    return float(nearest) if max(_FAR, _OUTSIDE * typical) < nearest < np.inf else 0.0


def _height(problem: Problem, theta: Array, row: int, state: Array, column: int) -> float:
    """Return the log-density's highest value, as one column of the row varies."""
    curve = curve_of(problem, theta, state, problem.rows[row], column)
    seen = problem.series.values[:, column]
    # A formula may soar where it was never meant to hold: at negative values, or without end.
    low = -np.inf if (seen < 0).any() else 0.0
    place, height = peak_of(lambda z: np.where(z >= low, curve(z), -np.inf), seen[row])
    return height if abs(place) < 1e11 * max(abs(seen[row]), 1.0) else -np.inf
