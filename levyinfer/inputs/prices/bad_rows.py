"""Rows that look like faults of the data: a split, a change of unit, or a long halt.

A large move alone is no sign of a fault, since markets crash. A split also lands on a simple ratio,
and leaves the next days as calm as before.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.series import Series, how_to_confirm, nights_among
from levyinfer.errors import InputError
from levyinfer.inputs.prices.shape import Shape, in_words, shape_of, steps, usual_size

# Smaller splits cannot be told from crashes: in 1991, crude oil fell in a day as by one of 3 for 2.
_SPLITS = (2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 16, 20, 25, 30, 35, 40, 50)
_UNITS = (100, 1000, 10_000, 10**6)
_SMALLEST_MOVE = 0.5  # of a log-price
_CLEAR = 8.0  # usual moves, from which a move stands out
_NEAR = 3.0  # usual moves, by which the day's real move may shift a split from its ratio
_TOLERANCES = 0.01, 0.15  # the least and the most such shift
_AFTERMATH, _TURMOIL = 5, 2.5  # rows after a crash, and by how much it raises their size
_NEIGHBOURS = 50  # rows on each side, which give the usual move
_FEWEST = 8  # rows, to know a usual move at all
_MOST_EXAMINED, _MOST_NAMED = 200, 3
_HALT_GAPS, _HALT_DAYS = 4, 13  # a halt exceeds so many usual gaps, and one by so many days
_PAUSE_GAPS = 30  # the same within a day
_DROPPED_ROWS = 10  # the same where no dates tell


class _LargeMove(NamedTuple):
    row: int
    size: float  # in the logarithm of the price
    tolerance: float
    calm_after: bool

    def factor(self, among: tuple[float, ...]) -> float | None:
        """Return the factor, up or down, that the move matches."""
        nearest = min(among, key=lambda factor: abs(abs(self.size) - math.log(factor)))
        return nearest if abs(abs(self.size) - math.log(nearest)) <= self.tolerance else None


def refuse_false_moves(series: Series, in_per_cent: bool = False) -> None:
    """Stop at splits and changes of unit. `in_per_cent` is what the model expects."""
    if len(series.times) < _FEWEST:
        return
    found: dict[int, str] = {}
    for column in range(len(series.columns)):
        for logs, splits in _readings(series, column, in_per_cent):
            for rows, finding in _faults(series, column, logs, splits):
                if not found.keys() & set(rows):
                    found |= dict.fromkeys(rows, finding)
    rows = [row for row in sorted(found) if series.rows[row] not in series.confirmed]
    if rows:
        findings = list(dict.fromkeys(found[row] for row in rows))
        more = len(findings) - _MOST_NAMED
        said = " ".join(findings[:_MOST_NAMED]) + (f" There are {more} more." if more > 0 else "")
        raise _refusal(series, said, rows)


def _refusal(series: Series, finding: str, rows: Any) -> InputError:
    numbers = sorted({*series.confirmed, *series.rows[rows].tolist()})[:_MOST_EXAMINED]
    return InputError(f"{finding} {how_to_confirm(numbers)}")


def _readings(
    series: Series, column: int, in_per_cent: bool
) -> Iterator[tuple[Array, tuple[float, ...]]]:
    """Yield each way to read a column as log-changes, with the splits that it may show."""
    values = series.values[:, column]
    if series.log_scale:
        yield values / series.log_scale, _SPLITS
    elif not (values <= 0).any():
        yield steps(series, np.log(values)), ()  # levels, which need not be prices
    elif in_per_cent or (len(series.columns) == 1 and shape_of(series) is Shape.CENTRED):
        # With nothing to say that they are returns, only the commonest faults are looked for.
        returns = values / (100 if in_per_cent or usual_size(values) > 0.1 else 1)
        yield returns, _SPLITS if in_per_cent else (2, 3, 4, 5, 10)
        if in_per_cent:  # which may be simple returns
            yield np.log1p(np.where(returns > -1, returns, np.nan)), _SPLITS


def _moves(logs: Array) -> Iterator[_LargeMove]:
    sizes = np.nan_to_num(np.abs(logs))
    large = np.flatnonzero(sizes > max(_SMALLEST_MOVE, _CLEAR / 2 * usual_size(logs)))
    others = logs.copy()
    others[large] = np.nan
    for row in large[:_MOST_EXAMINED].tolist():
        usual = usual_size(others[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS])
        if 0 < _CLEAR * usual < sizes[row]:
            after = usual_size(others[row : row + 1 + _AFTERMATH])
            before = others[max(row - _NEIGHBOURS, 0) : row]
            calm = len(before) < _FEWEST or after < _TURMOIL * max(usual_size(before), usual / 2)
            yield _LargeMove(
                row, float(logs[row]), float(np.clip(_NEAR * usual, *_TOLERANCES)), calm
            )


def _faults(
    series: Series, column: int, logs: Array, splits: tuple[float, ...]
) -> Iterator[tuple[list[int], str]]:
    """Yield each fault's rows and message. A fault that explains two rows comes first."""
    moves = list(_moves(logs))
    of = f" of {series.columns[column]}" if len(series.columns) > 1 else ""
    for there, back in pairwise(moves):
        unit = there.factor((10, *_UNITS))
        one_series = np.ptp(np.searchsorted(series.bounds, [there.row, back.row], "right")) == 0
        cancel = abs(there.size + back.size) <= math.hypot(there.tolerance, back.tolerance)
        if one_series and cancel and (unit or (splits and there.calm_after and back.calm_after)):
            factor = f"{unit:,}" if unit else f"{math.exp(abs(there.size)):.3g}"
            yield (
                [there.row, back.row],
                f"{series.source}s {series.rows[there.row]} and {series.rows[back.row]} look like "
                f"a change of unit and back: the level{of} {_verb(there)} by a factor of {factor}, "
                "and then returns. Convert the values from the "
                "first of those rows up to the second, or leave them empty.",
            )
    for move in moves:
        place = series.place(move.row)
        if unit := move.factor(_UNITS):
            yield (
                [move.row],
                f"{place} looks like a change of unit: the level{of} {_verb(move)} by a factor of "
                f"{unit:,}. Write the whole column in one unit.",
            )
        elif splits and move.calm_after and (split := move.factor(splits)):
            new, old = Fraction(split).as_integer_ratio()[:: 1 if move.size < 0 else -1]
            # Returns that we did not make may be simple or logarithmic, so the ratio is in doubt.
            change, ratio = f"{series.values[move.row, column]:+.4g}", ""
            if series.log_scale:
                change, ratio = f"{100 * move.size:+.1f}%", f" of {new} for {old}"
            yield (
                [move.row],
                f"{place}: the return{of} of {change} looks like a split{ratio}. Use prices that "
                "are adjusted for splits, such as Adj Close.",
            )


def _verb(move: _LargeMove) -> str:
    return "falls" if move.size < 0 else "rises"


def refuse_uncounted_time(series: Series) -> None:
    """Stop at rows that span far more time than the model gives them: halts, and nights."""
    days = series.spans
    spans = np.abs(steps(series, series.rows.astype(float))) if days is None else days
    if not (spans > 0).any() or (days is None and not series.log_scale):
        return
    usual = float(np.median(spans[spans > 0]))
    if series.dates is None:
        long = spans > _DROPPED_ROWS * usual
    else:
        long = spans > max(_HALT_GAPS * usual, usual + _HALT_DAYS)
        long |= _pauses(series.dates, spans, usual)
    uncounted = (series.gaps < 2 * series.median_gap) & (not series.counts_days)
    uncounted &= ~np.isnan(series.values).all(1) & ~np.isin(series.rows, series.confirmed)
    what = "the return" if series.log_scale else "the gap before this row"
    source = "Add a column of dates, and name it" if days is None else "Name the column of dates"
    by_dates = f"{source} with time in [data], or times= in Python, so that a gap has its length."
    if days is not None and len(nights := np.flatnonzero(nights_among(days) & uncounted)):
        raise InputError(
            f"{series.place(nights[0])}: {what} spans a night, but would count as one step of "
            f"{in_words(usual)}, and there are {len(nights):,} such rows. In [data], set nights = "
            f'"drop" to leave them out, or "keep" if they are like the others. Or: {by_dates}'
        )
    if len(rows := np.flatnonzero(long & uncounted)):
        worst = int(rows[spans[rows].argmax()])
        span = f"{spans[worst] / usual:,.0f} rows" if days is None else in_words(spans[worst])
        others = f" So do {len(rows) - 1:,} more." if len(rows) > 1 else ""
        finding = (
            f"{series.place(worst)}: {what} spans a halt of {span}, but would count as one "
            f"usual step.{others} {by_dates} Or fit the rows on one side of the halt."
        )
        raise _refusal(series, finding, rows)


def _pauses(dates: Array, spans: Array, usual: float) -> Array:
    """Mark halts within a day, unless so many days have one that it is the market's lunch."""
    day = dates.astype("datetime64[D]")
    pauses = (spans > _PAUSE_GAPS * usual) & (day == np.roll(day, 1))
    return pauses & (pauses.sum() <= max(1, len(np.unique(day)) / 4))
