"""Putting each unit's rows in time order."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from levyinfer.base.series import DAY, how_to_confirm, nights_among
from levyinfer.errors import InputError
from levyinfer.inputs.readers.clock import Clock
from levyinfer.inputs.readers.codes import spell_codes
from levyinfer.inputs.readers.dates import Dates
from levyinfer.inputs.readers.ordering import Certainty, Ordering, title_of
from levyinfer.inputs.readers.parts import find_parts, is_named
from levyinfer.inputs.readers.table import Column, Floats, Mask, Rows, Table, first, quote
from levyinfer.inputs.readers.units import Units

_MOST_CYCLING = 0.25  # the share of steps that fall, where hours or months start again
_USUAL_GAPS = 0.6, 1.5  # of the median one
_MOST_UNUSUAL = 1 / 3  # of the gaps: weekends and holidays make about a quarter
_FEWEST_GAPS = 12  # to judge a spacing by


def moments_of(clock: Clock) -> Floats | NDArray[np.datetime64]:
    return clock.instants if isinstance(clock, Dates) else clock


def by_time(
    table: Table,
    columns: list[Column],
    clock: Clock,
    units: Units,
    empty: Mask,
    rows: Rows,
) -> Rows:
    """Sort each unit's rows by time, and stop if two of them are at one time."""
    moments, name = moments_of(clock), title_of(columns)
    rows = table.rows_with("time", name, ~np.isnan(moments), empty, rows)
    ordered = units.grouped(rows[np.argsort(moments[rows], kind="stable")])
    repeats = (moments[ordered][1:] == moments[ordered][:-1]) & units.continues(ordered)
    if repeats.any():
        earlier, later = ordered[first(repeats) :][:2]
        shown = " ".join(column.text(later) for column in columns)
        raise table.error(
            later,
            f"the time {quote(shown)} in {name} repeats that of {table.row_word} "
            f"{table.rows[earlier]}. Keep one row for each time. "
            + _cause_of_repeats(table, columns, clock),
        )
    if not np.array_equal(ordered, rows):
        state = (
            "newest first" if np.array_equal(ordered, units.grouped(rows[::-1])) else "out of order"
        )
        table.note(f"the rows were {state}, and have been put in time order by {name}.")
    return ordered


def _cause_of_repeats(table: Table, columns: list[Column], clock: Clock) -> str:
    if not table.is_file:
        return "If the rows are of several series, label them with units."
    causes = [
        "If the rows are of several series, name the column of their labels with unit in [data]."
    ]
    if (
        isinstance(clock, Dates)
        and clock.offsets is None
        and (clock.local != clock.local.astype("M8[D]")).any()
    ):
        causes.insert(0, "If the clocks went back at that hour, set timezone in [data].")
    elif len(whole := _whole_time(table, columns, clock)) > len(columns):
        causes = [f"If the time goes on in other columns, set time = {_listed(whole)} in [data]."]
    return " ".join(causes)


def _whole_time(table: Table, columns: list[Column], clock: Clock) -> list[Column]:
    """Return all the columns of the time of which `columns` hold a part."""
    parts = find_parts(table.columns)[0]
    if columns[0] not in parts and isinstance(clock, Dates):
        days = (clock.local - np.datetime64(0, "D")) / np.timedelta64(1, "D")
        return [columns[0], *find_parts([c for c in table.columns if c is not columns[0]], days)[0]]
    return parts if columns[0] in parts else columns


def _listed(columns: list[Column]) -> str:
    return spell_codes(column.name.removeprefix("#") for column in columns)


def refuse_lone_part(table: Table, column: Column, clock: Clock) -> None:
    """Refuse weeks or months without their year, which would sort January too early."""
    if isinstance(clock, Dates) or not is_named(
        column, ["month", "quarter", "week", "day of the year"]
    ):
        return
    for year in table.columns:
        if is_named(year, ["year"]) and np.nanmax(clock, initial=0) <= 366:
            years = find_parts([year])[1]
            if (years > 1600).any() and (wrapped := np.diff(years) * np.diff(clock) < 0).any():
                whole = find_parts(table.columns)[0]
                raise table.error(
                    int(np.argmax(wrapped)) + 1,
                    f"{column.title} starts again with each year. Set time = "
                    f"{_listed(whole if column in whole else [year, column])} in [data].",
                )


def by_ordering(
    table: Table,
    ordering: Ordering,
    clock: Clock,
    units: Units,
    empty: Mask,
    rows: Rows,
) -> Rows:
    """Reverse rows that are newest first, and stop at any other disorder.

    The user has named no time, so the column may be something else, and cannot be sorted by.
    """
    if isinstance(clock, Dates):
        return by_time(table, ordering.columns, clock, units, empty, rows)
    name, codes = title_of(ordering.columns), units.codes[rows]
    falls, rises = _steps(clock, units, rows)
    if not falls.any():
        return rows
    is_one_way = (falls == 0) | (rises == 0)
    if ordering.kind is Certainty.GUESS:
        repeats = pd.MultiIndex.from_arrays([codes, clock[rows]]).has_duplicates
        if repeats and rises.sum() >= _MOST_CYCLING * falls.sum():
            return rows
    elif ordering.kind is Certainty.STAMPS:
        if is_one_way.all():
            table.note(f"the rows were newest first, and have been put in time order by {name}.")
            places = np.arange(len(rows))
            return rows[np.lexsort((np.where(falls[codes] > 0, -places, places), codes))]
    else:
        # The newest year may come first, with its months still from January on.
        years_fall, years_rise = _steps(np.floor(clock), units, rows)
        by_years = (years_fall > 0) & (years_rise == 0) & (ordering.kind is Certainty.CALENDAR)
        if (is_one_way | by_years).all():
            return by_time(table, ordering.columns, clock, units, empty, rows)
    raise table.error(
        rows[1 + first(np.diff(clock[rows]) * units.continues(rows) < 0)],
        f"{name} falls here, so the rows may be newest first, or out of order. If it holds their "
        "times, name it with time in [data], and they will be sorted. If they are of several "
        "series, set unit. If they are oldest first as they stand, set time = [].",
    )


def refuse_uneven_spacing(
    table: Table, ordering: Ordering, gaps: Any, rows: Rows, confirmed: list[int]
) -> None:
    """Stop if the rows would each count as one step, but their own times show otherwise."""
    if gaps.dtype.kind == "m":
        gaps = np.where(nights_among(gaps / DAY), np.nan, gaps / DAY)
    rows, gaps = rows[~np.isnan(gaps)], gaps[~np.isnan(gaps)]
    if len(gaps) < _FEWEST_GAPS or (gaps < 0).any():
        return
    low, high = np.multiply(_USUAL_GAPS, np.median(gaps))
    unusual = table.rows[rows[(gaps < low) | (gaps > high)]]
    if len(unusual) > _MOST_UNUSUAL * len(gaps) and unusual[0] not in confirmed:
        raise InputError(
            f"{table.source} {unusual[0]}: {title_of(ordering.columns)} is unevenly spaced, here "
            f"and at {len(unusual) - 1:,} more rows, but each row would count as one step. Name it "
            "with time in [data], or times= in Python, so that each gap has its length. "
            + how_to_confirm([*confirmed, unusual[0]], "If each row is one step")
        )


def _steps(key: Floats, units: Units, rows: Rows) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Count, for each unit, the rows at which the key falls and those at which it rises."""
    rows = rows[~np.isnan(key[rows])]
    steps = np.where(units.continues(rows), np.diff(key[rows]), 0)
    codes, size = units.codes[rows[1:]], max(len(units.names), 1)
    falls = np.bincount(codes[steps < 0], minlength=size)
    rises = np.bincount(codes[steps > 0], minlength=size)
    return falls, rises
