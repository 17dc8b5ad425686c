"""From a table to a series: order, transform, times, and the checks that every source shares."""

import numpy as np
from numpy.typing import NDArray

from levyinfer.data.clock import Clock, read_clock
from levyinfer.data.dates import Dates, read_dates
from levyinfer.data.numbers import read_numbers
from levyinfer.data.roles import Roles
from levyinfer.data.series import Series
from levyinfer.data.spec import Reading
from levyinfer.data.table import Column, Table, quote, quote_all
from levyinfer.errors import InputError
from levyinfer.limits import MAX_DIMENSION

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]  # positions in the table

_DAY = np.timedelta64(1, "D")


@np.errstate(over="ignore", invalid="ignore")  # Overflow is reported below, with its row.
def assemble(table: Table, roles: Roles, reading: Reading) -> Series:
    _check_size(table, roles)
    values = _read_columns(table, roles.observed, reading)
    rows = _rows_in_use(table, roles)
    clock = None
    if column := roles.time or roles.ordering:
        clock = read_clock(table, column, reading)
        if roles.time or isinstance(clock, Dates) or _runs_backwards(clock[rows]):
            rows = _in_time_order(table, column, clock, values, rows)
        elif (np.diff(clock[rows]) < 0).any():
            table.note(
                f"the rows are not in the order of column {quote(column.name)}, and are left so. "
                "If it holds the times, name it with time in [data]."
            )
    _require_observations(table, roles, values[rows])

    if reading.transform == "log-returns":
        values, rows = _log_returns(table, roles, values, rows)
    else:
        values = values[rows]
    values = values * reading.multiply
    _require(table, rows, ~np.isinf(values), "the value overflows. Lower multiply in [data].")
    table.note_rows("{} with a missing observation", rows[np.isnan(values).any(axis=1)])

    covariates = _read_columns(table, roles.covariates, reading)[rows]
    for covariate, cells in zip(roles.covariates, covariates.T, strict=True):
        complaint = (
            f"the covariate {quote(covariate.name)} is missing. Fill it in, or drop the row."
        )
        _require(table, rows, ~np.isnan(cells), complaint)

    clock = None if clock is None else clock[rows]
    times, start = _times(table, rows, clock if roles.time else None, reading)
    return Series(
        values=values,
        columns=tuple(column.name for column in roles.observed),
        times=times,
        start=start,
        covariates=covariates,
        covariate_names=tuple(column.name for column in roles.covariates),
        dates=clock.instants if isinstance(clock, Dates) else None,
        source=table.source,
        rows=table.rows[rows],
        notes=tuple(table.notes),
    )


def _require(table: Table, rows: Rows, valid: NDArray[np.bool_], complaint: str) -> None:
    for position in np.nonzero(~valid)[0][:1]:
        raise table.error(rows[position], complaint)


def _check_size(table: Table, roles: Roles) -> None:
    if not len(table.rows) or not roles.observed:
        raise InputError(f"{table.origin}: there is no observation. Add rows of numbers.")
    if len(roles.observed) > MAX_DIMENSION:
        raise InputError(
            f"{table.origin}: {len(roles.observed):,} observed columns are more than the limit "
            f"of {MAX_DIMENSION}. Give one row for each time, and fewer columns."
        )


def _read_columns(table: Table, columns: list[Column], reading: Reading) -> Floats:
    values = np.empty((len(table.rows), len(columns)))
    for position, column in enumerate(columns):
        values[:, position] = read_numbers(table, column, reading.decimal)
    return values


def _rows_in_use(table: Table, roles: Roles) -> Rows:
    if table.blank is None:
        return np.arange(len(table.rows))
    # Where every column is observed, a blank row is how a missing observation is written.
    if len(roles.observed) == len(table.columns):
        table.note_rows(
            "{} with nothing in it: each counts as a missing observation, so delete any that is "
            "only spacing",
            np.flatnonzero(table.blank),
        )
        return np.arange(len(table.rows))
    return np.flatnonzero(~table.blank)


def _runs_backwards(times: Floats) -> bool:
    steps = np.diff(times[~np.isnan(times)])
    return bool((steps < 0).any() and (steps <= 0).all())


def _in_time_order(table: Table, column: Column, clock: Clock, values: Floats, rows: Rows) -> Rows:
    moments = clock.instants if isinstance(clock, Dates) else clock
    name = f"column {quote(column.name)}" if column.name else "the unnamed column"
    timed = ~np.isnan(moments[rows])
    complaint = f"there is a value, but no time in {name}. Fill it in, or drop the row."
    _require(table, rows, timed | np.isnan(values[rows]).all(axis=1), complaint)
    table.note_rows("dropped {} with neither a time nor a value", rows[~timed])
    rows = rows[timed]

    ordered = rows[np.argsort(moments[rows], kind="stable")]
    for position in np.flatnonzero(moments[ordered][1:] == moments[ordered][:-1])[:1]:
        earlier, later = ordered[position : position + 2]
        shown = column.cells[later]
        hint = ""
        if isinstance(clock, Dates) and clock.offsets is None and ":" in str(shown):
            hint = " If the clocks went back at that hour, set timezone in [data]."
        raise table.error(
            later,
            f"the time {quote(str(shown))} in {name} repeats that of {table.row_word} "
            f"{table.rows[earlier]}. Keep one row for each time.{hint}",
        )
    if not np.array_equal(ordered, rows):
        state = "newest first" if np.array_equal(ordered, rows[::-1]) else "out of order"
        table.note(f"the rows were {state}, and have been put in time order by {name}.")
    return ordered


def _require_observations(table: Table, roles: Roles, values: Floats) -> None:
    empty = [c.name for c, v in zip(roles.observed, values.T, strict=True) if np.isnan(v).all()]
    if empty:
        raise InputError(
            f"{table.source}s {table.rows[0]} to {table.rows[-1]}: there is no observation in "
            f"column {quote_all(empty)}. Fill it in, or choose another column."
        )


def _log_returns(table: Table, roles: Roles, prices: Floats, rows: Rows) -> tuple[Floats, Rows]:
    """The returns, each on the row of its later price."""
    priced = ~np.isnan(prices[rows]).all(axis=1)
    table.note_rows("dropped {} without a price", rows[~priced])
    rows = rows[priced]
    for column, cells in zip(roles.observed, prices[rows].T, strict=True):
        complaint = (
            f"the price in column {quote(column.name)} is zero or less, so it has no log-return. "
            "Correct it or leave it empty; if these are returns already, remove transform."
        )
        _require(table, rows, ~(cells <= 0), complaint)
    returns = np.diff(np.log(prices[rows]), axis=0)
    if np.isnan(returns).all(axis=0).any():
        raise table.error(
            rows[0], "there is no observation, as a log-return needs two prices in a row. Add more."
        )
    return returns, rows[1:]


def _times(table: Table, rows: Rows, clock: Clock | None, reading: Reading) -> tuple[Floats, float]:
    """The time of each row, and of the initial state."""
    if isinstance(clock, Dates):
        times = (clock.instants - clock.instants[0]) / _DAY
    else:
        times = np.arange(1.0, len(rows) + 1) if clock is None else clock
    steps = np.diff(times)
    if reading.start is None:
        start = float(times[0] - (np.median(steps) if len(steps) else 1.0))
    elif isinstance(reading.start, float):
        start = reading.start
    else:
        start = _days_to_start(table, clock, reading)
    if start > times[0]:
        in_days = " A number counts days from it." if isinstance(clock, Dates) else ""
        raise table.error(
            rows[0],
            f"start = {reading.start} is after this, the first observation, at time "
            f"{times[0]:g}.{in_days} Make start earlier, or remove it.",
        )
    gaps = np.append(times[0] - start, steps)
    usable = np.isfinite(gaps) & np.append(True, steps > 0)
    _require(table, rows, usable, "the gap before this time is out of range. Rescale the times.")
    return times, start


def _days_to_start(table: Table, clock: Clock | None, reading: Reading) -> float:
    text = str(reading.start)
    if not isinstance(clock, Dates):
        raise InputError(
            f"{table.origin}: start = {quote(text)} is not a number, but the times are. "
            "Give a number, or take the times from a column of dates."
        )
    lone = Table("start", [], np.ones(1, dtype=np.int64))
    for date_format in (reading.date_format, None):
        try:
            start = read_dates(lone, Column("start", [text]), date_format)
        except InputError:
            continue
        if np.isnat(start.local[0]):
            break
        if start.offsets is None or clock.offsets is None:
            return float((start.local[0] - clock.local[0]) / _DAY)
        return float((start.instants[0] - clock.instants[0]) / _DAY)
    raise InputError(
        f"{table.origin}: start = {quote(text)} is not a date with one meaning. "
        "Write it like 2024-01-31."
    )
