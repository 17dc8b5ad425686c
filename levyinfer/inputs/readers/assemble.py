"""From a table to a series: order, transform, times, and the checks that every source shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from levyinfer.base.limits import MAX_DIMENSION
from levyinfer.base.series import DAY, MINUTE, Series, bounds_of, nights_among
from levyinfer.errors import InputError, suggest
from levyinfer.inputs.readers.clock import Clock, read_clock
from levyinfer.inputs.readers.dates import Dates, read_date
from levyinfer.inputs.readers.numbers import read_values
from levyinfer.inputs.readers.ordering import title_of
from levyinfer.inputs.readers.roles import Roles
from levyinfer.inputs.readers.sorting import (
    by_ordering,
    by_time,
    moments_of,
    refuse_lone_part,
    refuse_uneven_spacing,
)
from levyinfer.inputs.readers.spec import Reading
from levyinfer.inputs.readers.stacks import check_one_series
from levyinfer.inputs.readers.table import (
    Column,
    Floats,
    Mask,
    Rows,
    Table,
    count,
    first,
    fold,
    quote,
    quote_all,
)
from levyinfer.inputs.readers.units import Units, read_units

_MADE: dict[str | None, str] = {
    "log-returns": "log-return",
    "differences": "change",
    "log": "logarithm",
}


@np.errstate(over="ignore", invalid="ignore")  # Overflow is reported below, with its row.
def assemble(table: Table, roles: Roles, reading: Reading) -> Series:
    _check_size(table, roles)
    values = _read_columns(table, roles.observed, reading)
    units = read_units(table, roles.unit)
    empty = np.asarray(np.isnan(values).all(axis=1))
    rows, clock = _in_order(table, roles, reading, units, empty)
    _require_observations(table, roles, values[rows])

    if reading.transform in ("log-returns", "log"):
        values = _logarithms(table, roles, values, rows, reading.transform)
    if reading.makes_returns:
        values, before, rows = _differences(table, units, values, rows)
    else:
        values = values[rows]
        before = np.where([False, *units.continues(rows)], np.roll(rows, 1), -1)
    spans = _spans(clock, before, rows)
    nights = _nights(table, roles, reading, spans, rows)
    if reading.nights == "drop":
        table.note_rows("dropped {} spanning a night or a weekend", rows[nights])
        values, before, rows = values[~nights], before[~nights], rows[~nights]
        spans = None if spans is None else spans[~nights]
    made = _MADE.get(reading.transform)
    labels = tuple(f"{column.name} {made}".lstrip() for column in roles.observed if made)
    values = values * reading.multiply
    table.require(rows, ~np.isinf(values), "the value overflows. Lower multiply in [data].")
    if reading.zeros == "missing":
        values[values == 0] = np.nan
    table.note_rows("{} with a missing observation", rows[np.isnan(values).any(axis=1)])

    covariates = _read_columns(table, roles.covariates, reading)[rows]
    for covariate, cells in zip(roles.covariates, covariates.T, strict=True):
        complaint = (
            f"the covariate {quote(covariate.name)} is missing. Fill it in, or drop the row."
        )
        table.require(rows, ~np.isnan(cells), complaint)

    bounds = bounds_of(units.codes[rows])
    origins = before[bounds[:-1]] if reading.makes_returns else None
    times, starts = _times(table, rows, bounds, origins, clock if roles.time else None, reading)
    dates = clock[rows] if isinstance(clock, Dates) else None
    confirmed = _confirmed(table, reading, rows, dates)
    if reading.nights == "keep":
        confirmed += table.rows[rows[nights]].tolist()
    if roles.ordering and clock is not None:
        moments: Any = moments_of(clock)
        follows = before >= 0
        gaps = moments[rows[follows]] - moments[before[follows]]
        refuse_uneven_spacing(table, roles.ordering, gaps, rows[follows], confirmed)
    return Series(
        values=values,
        columns=tuple(column.name for column in roles.observed),
        times=times,
        unit_names=_names_in_use(table, units, rows[bounds[:-1]], reading.only),
        bounds=bounds,
        starts=starts,
        covariates=covariates,
        covariate_names=tuple(column.name for column in roles.covariates),
        dates=dates.local if dates else None,
        source=table.source,
        rows=table.rows[rows],
        notes=tuple(table.notes),
        column_labels=labels,
        log_scale=reading.multiply if reading.transform == "log-returns" else None,
        utc_offsets=None if dates is None or dates.offsets is None else dates.offsets / MINUTE,
        zone=dates.zone if dates else None,
        spans=spans,
        confirmed=tuple(confirmed),
    )


def _spans(clock: Clock | None, before: Rows, rows: Rows) -> Floats | None:
    """Return the days from the row `before` each one, or NaN where that is -1."""
    if not isinstance(clock, Dates):
        return None
    return np.where(before < 0, np.nan, (clock.instants[rows] - clock.instants[before]) / DAY)


def _nights(table: Table, roles: Roles, reading: Reading, spans: Floats | None, rows: Rows) -> Mask:
    if reading.nights is None:
        return np.zeros(len(rows), bool)
    if spans is None or roles.time:
        raise InputError(
            f"{table.origin}: nights goes with rows that have dates, and that each count as one "
            "step. Remove nights or time from [data], or add a column of dates."
        )
    return nights_among(spans)


def _confirmed(table: Table, reading: Reading, rows: Rows, dates: Dates | None) -> list[int]:
    """Return the numbers of the confirmed rows. A date stands for all of that day's."""
    numbers = [one for one in reading.confirmed if isinstance(one, int)]
    days = [np.datetime64(str(one)[:10]) for one in reading.confirmed if not isinstance(one, int)]
    if days and dates is None:
        raise InputError(f"{table.origin}: the rows have no dates. Confirm them by their numbers.")
    if days and dates:
        numbers += table.rows[rows[np.isin(dates.local.astype("M8[D]"), days)]].tolist()
    return numbers


def _in_order(
    table: Table, roles: Roles, reading: Reading, units: Units, empty: Mask
) -> tuple[Rows, Clock | None]:
    """Return the rows in use, sorted by unit and time, and the clock of all the rows."""
    rows = _rows_in_use(table, roles, reading)
    if roles.unit:
        rows = table.rows_with("unit", title_of(roles.unit), units.codes >= 0, empty, rows)
        rows = units.grouped(rows)
    if reading.only:
        rows = rows[np.isin(units.codes[rows], _codes_of(table, units, reading.only))]
    clock: Clock | None = roles.ordering.key if roles.ordering else None
    columns = roles.ordering.columns if roles.ordering else roles.time
    if columns and clock is None:
        clock = read_clock(table, columns, reading, units, empty)
    if clock is not None and len(roles.time) == 1 and table.is_file:
        refuse_lone_part(table, roles.time[0], clock)
    must_differ = bool(roles.time) or isinstance(clock, Dates)
    moments = None if clock is None else moments_of(clock)
    spare = [column for column in roles.spare if column not in columns]
    check_one_series(table, spare, moments, rows, units, roles.unit, must_differ)
    if clock is None:
        return rows, None
    if roles.ordering:
        return by_ordering(table, roles.ordering, clock, units, empty, rows), clock
    return by_time(table, columns, clock, units, empty, rows), clock


def _codes_of(table: Table, units: Units, names: list[str]) -> list[int]:
    if not units.names:
        raise InputError(f"{table.origin}: only chooses among units. Name their column with unit.")
    if unknown := [name for name in names if name not in units.names]:
        remedy = suggest(unknown[0], units.names[:100])
        raise InputError(f"{table.origin}: there is no unit {quote(unknown[0])}. {remedy}")
    return [units.names.index(name) for name in names]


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
        values[:, position] = read_values(table, column, reading)
    return values


def _rows_in_use(table: Table, roles: Roles, reading: Reading) -> Rows:
    """Leave out blank rows, unless that is how the table writes a missing observation."""
    if table.blank is None:
        return np.arange(len(table.rows))
    if len(roles.observed) < len(table.columns) or reading.blank_lines == "skip":
        return np.flatnonzero(~table.blank)
    # Between prices, a blank line is dropped whichever it means.
    is_open = reading.blank_lines is None and not reading.makes_returns
    if is_open and len(table.columns) == 1 and table.row_word == "line" and table.blank.any():
        raise table.error(
            first(table.blank),
            "a blank line may be a missing observation, or only spacing. In [data], set "
            'blank_lines = "missing" or blank_lines = "skip".',
        )
    return np.arange(len(table.rows))


def _names_in_use(
    table: Table, units: Units, first_rows: Rows, chosen: list[str]
) -> tuple[str, ...]:
    if not units.names:
        return ()
    kept = tuple(units.names[code] for code in units.codes[first_rows])
    spellings = {fold(name): name for name in kept}
    if twin := next((name for name in kept if spellings[fold(name)] != name), None):
        table.note(
            f"{quote(twin)} and {quote(spellings[fold(twin)])} are read as two units. "
            "If they are one, spell them alike."
        )
    if lost := sorted(set(chosen or units.names) - set(kept)):
        table.note(f"dropped {count(len(lost), 'unit')} with no row left: {quote_all(lost)}.")
    return kept


def _require_observations(table: Table, roles: Roles, values: Floats) -> None:
    empty = [c.name for c, v in zip(roles.observed, values.T, strict=True) if np.isnan(v).all()]
    if empty:
        raise InputError(
            f"{table.source}s {table.rows[0]} to {table.rows[-1]}: there is no observation in "
            f"column {quote_all(empty)}. Fill it in, or choose another column."
        )


def _logarithms(table: Table, roles: Roles, values: Floats, rows: Rows, transform: str) -> Floats:
    what, log = ("value", "logarithm") if transform == "log" else ("price", "log-return")
    for column, cells in zip(roles.observed, values[rows].T, strict=True):
        complaint = (
            f"the {what} in column {quote(column.name)} is zero or less, so it has no {log}. "
            "Correct it or leave it empty; if these are returns already, remove transform."
        )
        table.require(rows, ~(cells <= 0), complaint)
    return np.log(np.where(values > 0, values, np.nan))


def _differences(table: Table, units: Units, logs: Floats, rows: Rows) -> tuple[Floats, Rows, Rows]:
    """Return the differences, with the rows of their earlier and of their later prices."""
    priced = ~np.isnan(logs[rows]).all(axis=1)
    table.note_rows("dropped {} without a price", rows[~priced])
    rows = rows[priced]
    continues = units.continues(rows)
    returns = np.diff(logs[rows], axis=0)[continues]
    if np.isnan(returns).all(axis=0).any():
        raise table.error(
            rows[0], "there is no observation, as a log-return needs two prices in a row. Add more."
        )
    return returns, rows[:-1][continues], rows[1:][continues]


def _times(
    table: Table,
    rows: Rows,
    bounds: NDArray[np.int64],
    origins: Rows | None,
    clock: Clock | None,
    reading: Reading,
) -> tuple[Floats, Floats]:
    """Return the time of each row, and of each unit's initial state.

    The `clock` is that of all the table's rows. `origins` are those of each unit's first price,
    if the rows are returns.
    """
    firsts = bounds[:-1]
    if isinstance(clock, Dates):
        every_time = (clock.instants - clock.instants[rows].min()) / DAY
        clock = clock[rows]
    else:
        every_time = clock
    if every_time is None:
        times = np.arange(1.0, len(rows) + 1) - np.repeat(firsts, np.diff(bounds))
    else:
        times = every_time[rows]
    gaps = np.diff(times, prepend=np.nan)
    if reading.start is None and origins is not None and every_time is not None:
        starts = every_time[origins]
    elif reading.start is None:
        steps = np.delete(gaps, firsts)
        starts = times[firsts] - (np.median(steps) if len(steps) else 1.0)
    elif isinstance(reading.start, float):
        starts = np.full(len(firsts), reading.start)
    else:
        starts = np.full(len(firsts), _days_to_start(table, clock, reading))
    if starts[0] > times[earliest := times.argmin()] and reading.start is not None:
        in_days = " A number counts days from it." if isinstance(clock, Dates) else ""
        raise table.error(
            rows[earliest],
            f"start = {reading.start} is after this, the first observation, at time "
            f"{times[earliest]:g}.{in_days} Make start earlier, or remove it.",
        )
    usable = np.isfinite(gaps) & (gaps > 0)
    usable[firsts] = np.isfinite(times[firsts] - starts)
    table.require(rows, usable, "the gap before this time is out of range. Rescale the times.")
    return times, starts


def _days_to_start(table: Table, clock: Clock | None, reading: Reading) -> float:
    text = str(reading.start)
    if not isinstance(clock, Dates):
        raise InputError(
            f"{table.origin}: start = {quote(text)} is not a number, but the times are. "
            "Give a number, or take the times from a column of dates."
        )
    start = read_date(text, reading.date_format)
    if start is None:
        raise InputError(
            f"{table.origin}: start = {quote(text)} is not a date with one meaning. "
            "Write it like 2024-01-31."
        )
    earliest = clock.instants.argmin()
    if start.offsets is None or clock.offsets is None:
        return float((start.local[0] - clock.local[earliest]) / DAY)
    return float((start.instants[0] - clock.instants[earliest]) / DAY)
