"""Exact zeros in the data, under a density whose spread can shrink to nothing around zero.

Such a density at zero grows as variance^-1/2, without bound. Say that the log-variance moves by σ a
row. Between two other returns, a run of n zeros lets it dive, which multiplies the likelihood by
exp(σ² n (n + 1) (n + 2) / 96). Each of the N other returns divides it by about σ. So with A for the
sum of those terms, the log-likelihood goes as A σ² - N log σ, which rises for ever beyond
σ = √(N / 2A). Real series have σ below 1. If the turn lies far above that, a deep valley keeps the
chain from it, and the zeros do no harm.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.findings import Finding
from levyinfer.base.series import how_to_confirm
from levyinfer.errors import InputError
from levyinfer.inference.checks.densities import log_densities
from levyinfer.model.problem import Problem

# Where the turn lies if 24%, or 7%, of the rows are isolated zeros.
_RUINOUS_TURN, _DOUBTFUL_TURN = 5.0, 10.0
# A variance that jumps or reaches zero dives more cheaply, so a run counts in any length of series.
_RUINOUS_RUN, _DOUBTFUL_RUN = 5, 3
_FEWEST = 3  # two zeros give A ≤ 1/4, which a prior on σ outweighs
_NARROW = 1e-4  # as a share of a usual observation: finer than any price's tick
_SHRINKING = 10.0 ** np.arange(3, -24, -0.5)
_OFFSETS = np.outer(10.0 ** np.arange(-5, 2.1, 0.25), [-1, 1]).ravel()  # likewise, from zero

_UNBOUNDED = (
    "Exact zero returns make this density unbounded: it grows without limit as the variance falls."
)
_REMEDY = (
    'Leave them out, with zeros = "missing" in [data] or missing=[0] in Python. If they are real, '
    "add the variance of rounding to the density's."
)


class Zeros(NamedTuple):
    seen: str
    row: int  # of the first, as the user numbers it
    ruinous: bool  # whether they would decide any fit, and not just distort some


def refuse_zeros(problem: Problem) -> None:
    """Stop a fit that exact zeros may distort."""
    confirmed = problem.series.confirmed
    for seen, row, ruinous in find_zeros(problem):
        if ruinous:
            raise InputError(f"{_UNBOUNDED} {seen} They would decide the fit. {_REMEDY}")
        if row not in confirmed:
            raise InputError(
                f"{_UNBOUNDED} {seen} They may make the variance seem too low and too restless. "
                f"{_REMEDY} {how_to_confirm([*confirmed, row], 'To fit them as they stand')}"
            )


def zeros_at(problem: Problem, theta: Array) -> list[Finding]:
    """Warn of them at fixed parameters, where the likelihood is right but may mislead."""
    found = find_zeros(problem, [theta])
    return [Finding("zeros", f"{_UNBOUNDED} {zeros.seen}", _REMEDY) for zeros in found]


def find_zeros(problem: Problem, thetas: Sequence[Array] = ()) -> Iterator[Zeros]:
    """Yield the zeros of each column in which they may do harm, at `thetas` or in a fit."""
    series = problem.series
    for column, (name, values) in enumerate(zip(series.columns, series.values.T, strict=True)):
        if (zeros := np.count_nonzero(values == 0)) < _FEWEST:
            continue
        starts, runs = _runs(values, series.bounds)
        observed, longest = np.count_nonzero(~np.isnan(values)), int(runs.max())
        growth = (runs * (runs + 1.0) * (runs + 2)).sum() / 96
        turn, row = math.sqrt((observed - zeros) / (2 * growth)), int(starts[runs.argmax()])
        if turn > _DOUBTFUL_TURN and longest < _DOUBTFUL_RUN:
            continue
        if any(_unbounded(problem, theta, row, column) for theta in thetas or _centred(problem)):
            place = f"{longest} in a row from" if longest > 1 else "the first at"
            yield Zeros(
                f"{zeros} of the {observed} values of {name} are exactly zero, as from stale "
                f"prices, with {place} {series.place(row)}.",
                row=int(series.rows[starts[0]]),
                ruinous=turn < _RUINOUS_TURN or longest >= _RUINOUS_RUN,
            )


def _runs(values: Array, bounds: Array) -> tuple[Array, Array]:
    """Return the first row and the length of each run of zeros. A missing value ends none."""
    rows = np.flatnonzero(~np.isnan(values))
    zero, unit = values[rows] == 0, np.searchsorted(bounds, rows, "right")
    opens = zero & ~np.r_[False, zero[:-1] & (unit[1:] == unit[:-1])]
    return rows[opens], np.bincount(np.cumsum(opens)[zero])[1:]


def _centred(problem: Problem) -> Iterator[Array]:
    """Yield the example's parameters, and then with zero for each that could be a mean return."""
    theta = problem.example
    yield theta
    supports = [problem.prior.supports[name] for name in problem.prior.names]
    signed = np.array([low < 0 < high for low, high in supports], bool)
    if signed.any():
        for chosen in [signed, *np.diag(signed)[signed]]:
            yield np.where(chosen, 0.0, theta)


def _rays(state: Array) -> Iterator[Array]:
    """Yield lines of states, as (coordinate, state), along which a variance may fall."""
    yield np.outer(np.where(state == 0, 1.0, state), _SHRINKING)
    for others in (state, np.zeros_like(state)):
        for k in range(len(state)):
            for line in (_SHRINKING, np.log(_SHRINKING), -np.log(_SHRINKING)):
                ray = np.repeat(others[:, None], len(line), 1)
                ray[k] = line
                yield ray


def _unbounded(problem: Problem, theta: Array, row: int, column: int) -> bool:
    """Whether, along some ray, the density peaks at zero and gets ever narrower and taller."""
    sizes = np.abs(problem.series.values[:, column])
    offsets = _OFFSETS * (np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1.0)
    for ray in _rays(np.ravel(problem._example_state).astype(float)):
        logs = log_densities(problem, theta, ray, problem.rows[row], column, np.r_[0.0, offsets])
        at_zero, beside = logs[0], logs[1:]
        peaks = np.isfinite(at_zero) & (at_zero >= beside.max(0) - 0.25)
        widths = np.where(beside > at_zero - 1, np.abs(_OFFSETS)[:, None], 0.0).max(0)
        narrow, wide = peaks & (widths < _NARROW), peaks & (widths > 100 * _NARROW)
        if narrow.any() and wide.any() and at_zero[narrow].max() > at_zero[wide].max() + 3:
            return True
    return False
