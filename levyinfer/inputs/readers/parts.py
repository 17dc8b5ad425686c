"""A time that is spread over several columns, such as year, month and day."""

import calendar
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from levyinfer.inputs.readers.dates import Dates, is_time_of_day, read_times_of_day
from levyinfer.inputs.readers.intervals import interval_starts
from levyinfer.inputs.readers.table import (
    Column,
    Floats,
    Table,
    distinct,
    first,
    is_missing,
    quote_all,
    words,
)
from levyinfer.inputs.readers.weeks import week_starts

_NAMES = {
    "year": "y|yy|yyyy|yr|i?year|jahr|a[ñn]o|ann[ée]e|anno|年",
    "month": "mm?|mo|mn|mon|mth|i?month|monat|m[eê]s|mese|mois|maand|period|月",
    "quarter": "q|qtr|quarter|quartal|trimestre",
    "week": "ww?|wk|week|epiweek|woche|kw|semana|semaine",
    "day": "dd?|dy|da|i?day|date|dayofmonth|tag|d[ií]a|jour|日",
    "day of the year": "doy|jday|yday|dayofyear|julianday|day",
    "hour": "hh?|hr|he|hours?|hhmm|stunde|hora|heure|time|時",
    "minute": "mm?|mi|mn|min|minute|分",
    "second": "ss|sec|second|秒",
}
_QUALIFIER = re.compile(
    "mmwr|iso|epi|calendar|utc|gmt|lst|local|number|num|no|name|ending|beginning"
)
_RANGES = {
    **{"year": (0, 9999), "quarter": (1, 4), "month": (1, 12), "week": (0, 53), "day": (1, 31)},
    **{"day of the year": (1, 366), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)},
}
# The parts that may come after each; the first is meant if a column's name does not say.
_FOLLOWERS = {
    "": ["year"],
    "year": ["month", "day of the year", "week", "quarter"],
    "month": ["day"],
    **{part: ["hour"] for part in ("date", "day", "day of the year")},
    "hour": ["minute"],
    "minute": ["second"],
}
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_LETTERED = re.compile(r"(?:[mqwh]|week ?|he ?)(\d\d?)")


def is_named(column: Column, parts: Iterable[str] = _NAMES) -> bool:
    name = "".join(word for word in words(column.name) if not _QUALIFIER.fullmatch(word))
    return any(re.fullmatch(_NAMES[part], name) for part in parts)


def find_parts(
    spare: list[Column], dated: Floats | None = None
) -> tuple[list[Column], Floats, bool]:
    """Return the columns of a time, a key that rises with it, and whether it has hours.

    They begin with a year, whose number is the key's whole part, or else follow the days `dated`.
    """
    columns: list[Column] = []
    last, key, scale = ("", np.zeros(0), 1.0) if dated is None else ("date", dated, 1.0)
    while not last or pd.Index(key).has_duplicates:
        options = [
            (part, column, numbers)
            for part in _FOLLOWERS.get(last, ())
            for column in spare
            if column not in columns and (numbers := _likely_numbers(column, part)) is not None
        ]
        if not options:
            break
        months = [option for option in options if option[0] == "month"]
        if months and any(map(_holds_days_of_month, spare)):
            options = months
        # Of a month and a week, the finer says more.
        last, column, numbers = max(options, key=lambda option: len(pd.unique(option[2])))
        if last == "year":
            wraps = np.nanmax(numbers) < 100 and not (abs(numbers - 55) < 5).any()
            key = _with_century(numbers) if wraps else numbers
        else:
            scale /= _RANGES[last][1] + 2
            key = key + scale * numbers
        columns.append(column)
    return columns, key, last in ("hour", "minute", "second")


def _holds_days_of_month(column: Column) -> bool:
    days = _likely_numbers(column, "day")
    return days is not None and bool(np.nanmax(days) > 7)  # Fewer may be the days of a week.


def _likely_numbers(column: Column, part: str) -> Floats | None:
    if not is_named(column, [part]) or isinstance(column.cells, pd.DatetimeIndex):
        return None
    numbers = _numbers(column)
    if part == "hour":
        numbers = _as_hours(column, numbers)
    low, high = _RANGES[part]
    fits = (numbers >= low) & (numbers <= high + 1)  # M13 is a year's mean, and 25 an autumn hour.
    return numbers if fits.any() and (fits | np.isnan(numbers)).all() else None


def _numbers(column: Column) -> Floats:
    """Return the cells as numbers: NaN if missing, and -1 if no part of a time."""
    if isinstance(column.cells, np.ndarray):
        return column.cells
    texts, codes = distinct(column.texts())
    starts = interval_starts(Column("", texts))
    return np.array([_number(text) for text in (starts.texts() if starts else texts)])[codes]


def _number(cell: str) -> float:
    cell = cell.strip().lower()
    if is_missing(cell):
        return np.nan
    if lettered := _LETTERED.fullmatch(cell):
        return float(lettered[1])
    if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", cell):
        return int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    return (
        float(cell)
        if re.fullmatch(r"\d{1,9}(\.\d*)?(e\+?0?\d)?", cell)
        else _MONTHS.get(cell[:3], -1)
    )


def _as_hours(column: Column, numbers: Floats) -> Floats:
    """Turn times of day that are packed, as 930 or 093000, into hours."""
    longest = max(
        (len(cell.strip()) for cell in column.head if cell.strip().isdecimal()), default=0
    )
    if not (numbers >= 100).any() and longest < 4:
        return numbers
    packed = numbers if (numbers > 2400).any() or longest == 6 else 100 * numbers
    hours, minutes, seconds = packed // 10_000, packed // 100 % 100, packed % 100
    return np.where((minutes >= 60) | (seconds >= 60), -1, hours + minutes / 60 + seconds / 3600)


def _with_century(years: Floats) -> Floats:
    return years + np.select([years < 50, years < 100], [2000, 1900], 0)


def read_parts(
    table: Table, columns: list[Column], date_format: str | None, days: Dates | None = None
) -> Dates:
    """Read dates from `columns`, which run from the year down, or from the hour after `days`."""
    parts = name_parts(table, columns, date_format, "" if days is None else "date")
    shown = ", ".join(parts)
    what = "time" if days is None else "time of day"
    table.note(f"the {what} is taken from {quote_all([c.name for c in columns])}, as {shown}.")
    if days is None:
        days = _read_days(table, parts, date_format)
    if (hour := parts.get("hour")) is None:
        return days
    hour = interval_starts(hour) or hour
    if any(map(is_time_of_day, hour.sample())):
        return read_times_of_day(table, hour, days)
    seconds = sum(
        length * _checked(table, hour if part == "hour" else parts[part], part)
        for part, length in (("hour", 3600), ("minute", 60), ("second", 1))
        if part in parts
    )
    return Dates(days.local + np.round(1e6 * np.asarray(seconds)).astype("m8[us]"))


def name_parts(
    table: Table, columns: list[Column], date_format: str | None, last: str
) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns:
        options = _FOLLOWERS.get(last, [])
        if last == "year" and (settled := _after_year(column, date_format, len(columns))):
            options = [settled]
        elif not any(is_named(column, [part]) for part in options) and is_named(column):
            options = []
        if not options:
            raise table.error(
                0,
                f"{column.title} is out of place in time in [data]. List a year or a date, and "
                'then each smaller unit in turn, such as ["year", "month", "day", "hour"].',
            )
        last = next((part for part in options if is_named(column, [part])), options[0])
        parts[last] = column
    return parts


def _after_year(column: Column, date_format: str | None, columns: int) -> str | None:
    """Name the part that follows the year, if the format or the cells show it."""
    if date_format:
        for part, directive in (("week", "%[VUW]"), ("day of the year", "%j"), ("month", "%[mbB]")):
            if re.search(directive, date_format):
                return part
    letter = next(column.sample(), "").strip()[:1].lower()
    return {"q": "quarter", "w": "week"}.get(letter) if columns == 2 else None


def _checked(table: Table, column: Column, part: str) -> Floats:
    numbers = _as_hours(column, _numbers(column)) if part == "hour" else _numbers(column)
    low, high = _RANGES[part]
    wrong = (numbers < low) | (numbers > high)
    if part not in ("hour", "minute", "second"):
        wrong |= numbers % 1 > 0
    if part == "year":
        wrong |= (numbers >= 50) & (numbers < 69) | (numbers >= 100) & (numbers < 1000)
        remedy = "Write years with four digits"
    elif part == "month":
        remedy = 'Correct it, or time in [data]; for weeks, set date_format = "%G%V"'
    else:
        remedy = "Correct it, or time in [data]"
    table.refuse_cells(column, wrong, f"is no {part}. {remedy}.")
    return numbers


def _read_days(table: Table, parts: dict[str, Column], date_format: str | None) -> Dates:
    numbers = {
        part: _checked(table, column, part)
        for part, column in parts.items()
        if part not in ("hour", "minute", "second")
    }
    years = _with_century(numbers["year"])
    if "week" in numbers:
        return week_starts(table, years, numbers["week"], date_format)
    months = 3 * numbers["quarter"] - 2 if "quarter" in numbers else numbers.get("month", 1)
    day = numbers.get("day", numbers.get("day of the year", np.ones(len(years))))
    firsts = (12 * (years - 1970) + months - 1).astype("M8[M]")
    days = firsts.astype("M8[D]") + (day - 1).astype("m8[D]")
    period = "M8[Y]" if "day of the year" in numbers else "M8[M]"
    runs_over = days.astype(period) > firsts.astype(period)
    if runs_over.any():
        index = first(runs_over)
        raise table.error(
            index, f"{firsts[index].astype(period)} has no day {day[index]:.0f}. Correct it."
        )
    return Dates(days.astype("M8[us]"))
