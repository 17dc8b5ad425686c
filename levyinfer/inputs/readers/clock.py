"""When each row was observed: numbers, or dates in some time zone."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from levyinfer.inputs.readers.dates import (
    Dates,
    from_index,
    is_date,
    is_time_of_day,
    read_dates,
    without_time_of_day,
)
from levyinfer.inputs.readers.intervals import interval_starts
from levyinfer.inputs.readers.numbers import is_number, read_numbers
from levyinfer.inputs.readers.parts import read_parts
from levyinfer.inputs.readers.spec import Reading
from levyinfer.inputs.readers.table import (
    Column,
    Floats,
    Mask,
    Table,
    distinct,
    first,
    is_missing,
    quote,
    without_point,
)
from levyinfer.inputs.readers.units import Units
from levyinfer.inputs.readers.weeks import holds_weeks, is_week_format, read_weeks

Clock = Floats | Dates

_PACKED_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_PACKED = re.compile(
    r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])(?:(?:0[1-9]|[12]\d|3[01])(?:\d{4}|\d{6})?)?"
)
# Each winter time with its summer time, and the winter's hours from UTC.
_SEASONAL_ZONES = {
    **{("AST", "ADT"): -4, ("EST", "EDT"): -5, ("CST", "CDT"): -6, ("MST", "MDT"): -7},
    **{("PST", "PDT"): -8, ("AKST", "AKDT"): -9, ("GMT", "BST"): 0, ("CET", "CEST"): 1},
}


def holds_dates(column: Column) -> bool:
    if isinstance(column.cells, pd.DatetimeIndex):
        return True
    sample = list(column.sample())
    return 2 * sum(not is_number(cell) and is_date(cell) for cell in sample) > len(sample)


def holds_times_of_day(column: Column) -> bool:
    sample = list(column.sample())
    return bool(sample) and all(map(is_time_of_day, sample))


def is_wordy(column: Column) -> bool:
    sample = list(column.sample())
    return bool(sample) and not any(map(is_number, sample))


def packed_format(column: Column) -> str | None:
    """Return the format of numbers such as 20240131, if all in the column are dates."""
    if not column.head or not all(_PACKED.fullmatch(without_point(cell)) for cell in column.head):
        return None
    texts = [without_point(text) for text in distinct(column.texts())[0] if not is_missing(text)]
    lengths = set(map(len, texts))
    is_packed = len(lengths) == 1 and all(map(_PACKED.fullmatch, texts))
    return _PACKED_FORMATS[lengths.pop()] if is_packed else None


def read_clock(
    table: Table, columns: list[Column], reading: Reading, units: Units, empty: Mask
) -> Clock:
    """Read each row's time. `empty` marks the rows without a value, which need no time."""
    lead, *finer = columns
    if not finer:
        clock = _read_column(table, _with_time_of_day(table, lead), reading)
    elif holds_dates(lead) or packed_format(lead) or is_wordy(lead):
        day_format = without_time_of_day(reading.date_format)
        days = _read_column(table, lead, reading.model_copy(update={"date_format": day_format}))
        if not isinstance(days, Dates):
            raise table.error(0, f"{lead.title} holds no dates. Name it alone with time in [data].")
        clock = read_parts(table, finer, None, Dates(days.local))
    else:
        clock = read_parts(table, columns, reading.date_format)
    if not isinstance(clock, Dates):
        return clock
    if not _are_whole_days(clock):
        clock = _with_zone_column(table, clock)
        if reading.timezone:
            clock = _in_zone(table, clock, reading.timezone, units, empty)
    # Daily rows stay a whole day apart when the clocks change.
    return Dates(clock.local) if _are_whole_days(clock) else clock


def _read_column(table: Table, column: Column, reading: Reading) -> Clock:
    if isinstance(column.cells, pd.DatetimeIndex):
        return from_index(column.cells)
    date_format = reading.date_format
    if starts := interval_starts(column):
        table.note(f"{column.title} holds intervals, and each row's time is the start of its own.")
        column = starts
    if is_week_format(date_format) if date_format else holds_weeks(column):
        if weeks := read_weeks(table, column, date_format):
            return weeks
        table.note(
            f"{column.title} is read as plain numbers, so that a week lasts 1. "
            'For days and dates, set date_format = "%G%V" in [data].'
        )
    elif date_format is None and (date_format := packed_format(column)):
        table.note(f"the numbers in {column.title} are read as dates ({date_format}).")
        column = Column(column.name, list(map(without_point, column.texts())))
    if date_format or holds_dates(column) or is_wordy(column):
        return read_dates(table, Column(column.name, column.texts()), date_format)
    return read_numbers(table, column, reading.decimal)


def _with_time_of_day(table: Table, dates: Column) -> Column:
    """Join to the dates any times of day that stand in the next column."""
    position = next((i for i, c in enumerate(table.columns[:-1]) if c is dates), None)
    if position is None or not isinstance(dates.cells, list):
        return dates
    after = table.columns[position + 1]
    if not holds_times_of_day(after) or ":" in next(dates.sample(), ":"):
        return dates
    table.note(f"the time of day is taken from column {quote(after.name)}.")
    pairs = zip(dates.cells, (interval_starts(after) or after).cells, strict=True)
    return Column(dates.name, [f"{day.strip()} {clock.strip()}" for day, clock in pairs])


def _are_whole_days(dates: Dates) -> bool:
    local = dates.local[~np.isnat(dates.local)]
    return bool((local == local.astype("datetime64[D]")).all())


def _with_zone_column(table: Table, dates: Dates) -> Dates:
    """Take the offsets from a column that says which rows are in summer time, if any does."""
    if dates.offsets is not None:
        return dates
    for column in table.columns:
        lead = next(column.sample(), "").strip()
        for (winter, summer), hours in _SEASONAL_ZONES.items():
            if lead in (winter, summer) and set(column.cells) - {""} == {winter, summer}:
                table.note(f"the time zone is taken from {column.title}.")
                in_summer = np.array(column.cells, dtype=object) == summer
                return Dates(dates.local, (hours + in_summer).astype("m8[h]").astype("m8[us]"))
    return dates


def _in_zone(table: Table, dates: Dates, zone: str, units: Units, empty: Mask) -> Dates:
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
    if (lost := zoned.isna() & ~index.isna() & ~empty).any():
        raise table.error(
            first(lost),
            f"clocks in {zone} skipped {index[first(lost)]}, or showed it twice. "
            "Check timezone in [data], or end each time with its offset, such as +01:00.",
        )
    return from_index(zoned)
