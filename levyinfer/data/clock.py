"""When each row was observed: a column of numbers, or of dates in some time zone."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from levyinfer.data.dates import Dates, from_index, is_date, is_time_of_day, read_dates
from levyinfer.data.numbers import is_number, read_numbers, spell_number
from levyinfer.data.spec import Reading
from levyinfer.data.table import Column, Table, first, fold, is_missing, quote
from levyinfer.data.units import Units

Clock = NDArray[np.float64] | Dates

_DATE_NAMES = frozenset(
    ["date", "dates", "datetime", "timestamp", "datum", "fecha", "日期", "日付"]
)
_TIME_NAMES = _DATE_NAMES | {"time", "year"}
_PACKED_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_PACKED = re.compile(
    r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])(?:(?:0[1-9]|[12]\d|3[01])(?:\d{4}|\d{6})?)?"
)


def holds_dates(column: Column) -> bool:
    if isinstance(column.cells, pd.DatetimeIndex):
        return True
    sample = list(column.sample())
    return 2 * sum(not is_number(cell) and is_date(cell) for cell in sample) > len(sample)


def find_ordering_column(table: Table, spare: list[Column]) -> Column | None:
    """The column that shows the order of the rows, when the user names no time column."""
    dated = [column for column in spare if holds_dates(column)]
    named = [column for column in spare if _is_named_for_time(column)]
    likely = [column for column in dated if column in named] or dated or named
    if len(likely) > 1 and dated:
        table.note(f"of several columns of dates, {quote(likely[0].name)} orders the rows.")
    found = likely[0] if likely else next(filter(_packed_dates, spare), None)
    if found is None and (clock := next(filter(_holds_times_of_day, spare), None)):
        table.note(
            f"column {quote(clock.name)} has times of day but no dates, so the rows are taken "
            "as they stand. Check that the oldest is first."
        )
    return found


def _holds_times_of_day(column: Column) -> bool:
    sample = list(column.sample())
    return bool(sample) and all(map(is_time_of_day, sample))


def _is_named_for_time(column: Column) -> bool:
    # Dates in an unknown spelling must fail aloud, or newest-first rows would pass unseen.
    name = fold(column.name)
    if name in _DATE_NAMES:
        return not isinstance(column.cells, list) or any(column.sample())
    return name in _TIME_NAMES and all(map(is_number, column.sample()))


def read_clock(table: Table, column: Column, reading: Reading, units: Units) -> Clock:
    date_format = reading.date_format
    if date_format is None and (packed := _packed_dates(column)):
        date_format = packed
        table.note(f"the numbers in column {quote(column.name)} are read as dates ({packed}).")
    if isinstance(column.cells, np.ndarray) and date_format:
        column = Column(column.name, [spell_number(cell, ".") for cell in column.cells.tolist()])
    if not (date_format or holds_dates(column) or is_wordy(column)):
        return read_numbers(table, column, reading.decimal)
    dates = read_dates(table, _with_time_of_day(table, column), date_format)
    if reading.timezone and not _are_whole_days(dates):
        dates = _in_zone(table, dates, reading.timezone, units)
    # Daily rows stay a whole day apart when the clocks change.
    return Dates(dates.local) if _are_whole_days(dates) else dates


def is_wordy(column: Column) -> bool:
    sample = list(column.sample())
    return bool(sample) and not any(map(is_number, sample))


def _packed_dates(column: Column) -> str | None:
    """The format of a column of numbers such as 20240131, if all of them are dates."""
    if isinstance(column.cells, pd.DatetimeIndex):
        return None
    lengths = set()
    for cell in column.cells:
        text = cell.strip() if isinstance(cell, str) else spell_number(float(cell), ".")
        if _PACKED.fullmatch(text):
            lengths.add(len(text))
        elif not is_missing(text):
            return None
    return _PACKED_FORMATS[lengths.pop()] if len(lengths) == 1 else None


def _with_time_of_day(table: Table, dates: Column) -> Column:
    """Intraday files often give the time of day in the column after the date."""
    position = next((i for i, c in enumerate(table.columns[:-1]) if c is dates), None)
    if position is None or not isinstance(dates.cells, list):
        return dates
    after = table.columns[position + 1]
    if not _holds_times_of_day(after) or ":" in next(dates.sample(), ":"):
        return dates
    table.note(f"the time of day is taken from column {quote(after.name)}.")
    pairs = zip(dates.cells, after.cells, strict=True)
    return Column(dates.name, [f"{day.strip()} {clock.strip()}" for day, clock in pairs])


def _are_whole_days(dates: Dates) -> bool:
    local = dates.local[~np.isnat(dates.local)]
    return bool((local == local.astype("datetime64[D]")).all())


def _in_zone(table: Table, dates: Dates, zone: str, units: Units) -> Dates:
    if dates.offsets is not None:
        return from_index(pd.DatetimeIndex(dates.instants, tz="UTC").tz_convert(zone))
    index = pd.DatetimeIndex(dates.local)
    zoned = index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if (zoned.isna() & ~index.isna()).any():
        # The hour that comes twice in autumn is told apart by the order of each unit's rows.
        instants = zoned.tz_convert(None).to_numpy().copy()
        for rows in units.split(units.grouped(np.flatnonzero(~index.isna()))):
            rows = rows[::-1] if index[rows[0]] > index[rows[-1]] else rows
            with suppress(Exception):  # Its type depends on the version of pandas.
                settled = index[rows].tz_localize(zone, ambiguous="infer", nonexistent="NaT")
                instants[rows] = settled.tz_convert(None).to_numpy()
        zoned = pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone)
    if (lost := zoned.isna() & ~index.isna()).any():
        raise table.error(
            first(lost),
            f"clocks in {zone} skipped {index[first(lost)]}, or showed it twice. "
            "Check timezone in [data], or end each time with its offset, such as +01:00.",
        )
    return from_index(zoned)
