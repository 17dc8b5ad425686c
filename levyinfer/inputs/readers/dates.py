"""Dates as people write them, with day and month settled from the whole column."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from levyinfer.errors import InputError
from levyinfer.inputs.readers.table import Column, Mask, Table, distinct, first, is_missing, quote

Stamps = NDArray[np.datetime64]
Spans = NDArray[np.timedelta64]

_STAMP, _SPAN = "datetime64[us]", "timedelta64[us]"
_ISO = "%Y-%m-%d"
_ISO_STAMP = re.compile(
    r"\d{4}-\d\d-\d\d(?P<mark>[T ])\d\d:\d\d(?P<s>:\d\d(?P<f>\.\d{1,6})?)?"
    r"(?P<zone>|Z|[+-]\d\d:\d\d)"
)
_ORDERS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y"),
    *("%Y %m", "%m %Y", "%b %Y", "%Y %b"),
)
_CLOCK = re.compile(
    r"(?:^|[T\s,]+)(\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s?[AP]M)?)\s*([A-Z]{0,4}[-+\d:]*)$", re.I
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d):?([0-5]\d)?")
# Only abbreviations with one common meaning: CST, IST and BST each have several.
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "JST": 9},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_FILLER = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b")
_MONTH = re.compile(r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
_QUARTER = re.compile(r"(\d{4}) ?q([1-4])")
_SEPARATORS = re.compile(r"[-/.,\s年月日]+|(?<=\d{4})m(?=\d)")
_DATE_SHAPE = re.compile(
    r"\d{1,4} (?:\d\d?|[^\W\d]{3,9}) \d{1,4}|[a-z]{3} (?:\d\d? )?\d\d(?:\d\d)?"
    r"|\d{4} (?:\d\d?|[a-z]{3})|\d\d? \d{4}"
)
# pandas 2 parses to nanoseconds, which reach only from 1677 to 2262.
_PANDAS_LACKS_FAR_YEARS = pd.__version__.startswith("2.")
_FAR_YEAR = re.compile(r"0\d{3}|1[0-6]\d\d|2[2-9]\d\d|[3-9]\d{3}")


@dataclass(frozen=True)
class Dates:
    local: Stamps  # as read from a clock on the wall; NaT is missing
    offsets: Spans | None = None  # from UTC, where known
    zone: str | None = None  # its name, where known

    @property
    def instants(self) -> Stamps:
        return self.local if self.offsets is None else self.local - self.offsets

    def __getitem__(self, rows: NDArray[np.intp]) -> "Dates":
        offsets = None if self.offsets is None else self.offsets[rows]
        return Dates(self.local[rows], offsets, self.zone)


def is_date(cell: str) -> bool:
    """Tell whether a cell has the shape of a date, as some numbers have too."""
    return len(cell) < 80 and bool(_DATE_SHAPE.fullmatch(_normalise(_split(cell)[0])))


def is_time_of_day(cell: str) -> bool:
    return len(cell) < 80 and bool(_CLOCK.match(cell.strip()))


def read_dates(table: Table, column: Column, date_format: str | None, guess: bool = False) -> Dates:
    """Read a column of dates. With `guess`, the day comes first if both orders fit."""
    reader = _DateReader(table, column, guess)
    if date_format is None and (dates := reader.read_iso()):
        return dates
    if date_format and re.search("%[HI]", date_format) and "%z" not in date_format.lower():
        return Dates(reader.read_days(reader.cells, date_format))
    return reader.read_parts(without_time_of_day(date_format))


def read_date(text: str, date_format: str | None) -> Dates | None:
    """Read one date, in `date_format` or in any spelling that has only one meaning."""
    table = Table("", [], np.ones(1, dtype=np.int64))
    for spelling in (date_format, None):
        with suppress(InputError):
            dates = read_dates(table, Column("", [text]), spelling)
            return None if np.isnat(dates.local[0]) else dates
    return None


def without_time_of_day(date_format: str | None) -> str | None:
    return date_format and re.split(r"[T\s,]*%[HI]", date_format)[0]


def read_times_of_day(table: Table, column: Column, days: Dates) -> Dates:
    reader = _DateReader(table, column)
    rests, clocks, zones = zip(*map(_split, reader.cells), strict=True)
    reader.require(np.array(rests, dtype=object) == "", "is not a time of day. Correct it.")
    return reader.add_clocks(
        np.where(reader.present, days.local, np.datetime64("NaT", "us")), clocks, zones
    )


def from_index(index: pd.DatetimeIndex) -> Dates:
    local = index.tz_localize(None).to_numpy().astype(_STAMP)
    if index.tz is None:
        return Dates(local)
    # zoneinfo calls the name a key, and pytz a zone.
    zone = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return Dates(local, local - index.tz_convert(None).to_numpy().astype(_STAMP), zone)


class _DateReader:
    """Reads the day, the time of day and the zone apart, and each different text only once."""

    def __init__(self, table: Table, column: Column, guess: bool = False) -> None:
        self.table, self.column, self.guess = table, column, guess
        stripped = map(str.strip, column.texts())
        self.cells = ["" if len(cell) < 5 and is_missing(cell) else cell for cell in stripped]
        self.present = np.fromiter(map(bool, self.cells), bool, len(self.cells))

    def read_iso(self) -> Dates | None:
        """Read the ISO spelling quickly, or return None if a cell has another."""
        lead = self.cells[first(self.present)]
        stamp = _ISO_STAMP.fullmatch(lead)
        if not stamp or not set(map(len, self.cells)) <= {0, len(lead)}:
            return None
        cut = stamp.start("zone")
        seconds = ":%S" if stamp["s"] else ""
        fraction = ".%f" if stamp["f"] else ""
        pattern = f"{_ISO}{stamp['mark']}%H:%M{seconds}{fraction}"
        local = _parse([cell[:cut] for cell in self.cells], pattern)
        if np.isnat(local[self.present]).any():
            return None
        return self._add_zones(local, [cell[cut:].strip() for cell in self.cells])

    def read_parts(self, date_format: str | None) -> Dates:
        days, clocks, zones = self._split_alike() or zip(*map(_split, self.cells), strict=True)
        return self.add_clocks(self.read_days(list(days), date_format), clocks, zones)

    def _split_alike(self) -> list[Sequence[str]] | None:
        """Split quickly, as `_split` would, a column whose days all end at the same place."""
        cut = len(_split(self.cells[first(self.present)])[0])
        tails, codes = distinct([cell[cut:] for cell in self.cells])
        rests, clocks, zones = np.array(list(map(_split, tails)), dtype=object).T
        days = [cell[:cut].rstrip() for cell in self.cells]
        if any(rests) or any(tail[:1] not in "T ," for tail in tails) or ":" in "".join(days):
            return None
        return [days, clocks[codes].tolist(), zones[codes].tolist()]

    def add_clocks(self, days: Stamps, clocks: Sequence[str], zones: Sequence[str]) -> Dates:
        texts, codes = distinct(clocks)
        since_midnight = np.array([_microseconds(text) for text in texts], dtype=_SPAN)[codes]
        self.require(~np.isnat(since_midnight), "has an impossible time of day. Correct it.")
        return self._add_zones(days + since_midnight, zones)

    def _add_zones(self, local: Stamps, zones: Sequence[str]) -> Dates:
        if not any(zones):
            return Dates(local)
        texts, codes = distinct(zones)
        offsets = np.array([_offset_minutes(text) for text in texts], "timedelta64[m]")[codes]
        self.require(
            ~np.isnat(offsets),
            "does not give a definite time zone. End every time with an offset such as +01:00; "
            "or end none so, and set timezone in [data].",
        )
        return Dates(local, offsets.astype(_SPAN))

    def read_days(self, cells: list[str], date_format: str | None) -> Stamps:
        texts, codes = distinct(cells)
        pattern = date_format or _ISO
        days = _parse(texts, pattern)[codes]
        if date_format is None and np.isnat(days[self.present]).any():
            pattern, days = self._settle_order([_normalise(text) for text in texts], codes)
        self.require(
            ~np.isnat(days),
            f"is not a date in the format {date_format!r}. Correct it, or date_format in [data]."
            if date_format
            else "is not a date in a known spelling that fits the whole column. Correct it, or "
            "give the spelling in [data], such as date_format = '%d/%m/%Y'.",
        )
        if "%y" in pattern:
            # Two-digit years stop at 2068, so that 1968 would sort after everything else.
            self.require(
                days < np.datetime64("2050"), "has no century. Write years with four digits."
            )
        return days

    def _settle_order(self, texts: list[str], codes: NDArray[np.intp]) -> tuple[str, Stamps]:
        """Find the one order of day, month and year that fits, or else the one that fails least."""
        leading = [texts[codes[first(self.present)]]]
        orders = [order for order in _ORDERS if not np.isnat(_parse(leading, order)[0])]
        readings = {order: _parse(texts, order)[codes] for order in orders or _ORDERS[:1]}
        failures = {order: np.isnat(days[self.present]).sum() for order, days in readings.items()}
        best = min(failures, key=failures.__getitem__)
        for order, days in readings.items():
            differs = self.present & (days != readings[best])
            if failures[order] == 0 and differs.any() and not self.guess:
                index = first(differs)
                separator = re.findall(r"\D+", self.cells[index])[0]
                one, other = (
                    f"date_format = {option.replace(' ', separator)!r} for "
                    f"{readings[option][index].astype('datetime64[D]')}"
                    for option in (best, order)
                )
                raise self.table.error(
                    index,
                    f"{quote(self.cells[index])} can be read in two ways, and nothing in "
                    f"{self.column.title} settles which. In [data], set {one}, or {other}.",
                )
        return best, readings[best]

    def require(self, valid: Mask, complaint: str) -> None:
        self.table.refuse_cells(self.column, self.present & ~valid, complaint)


def _split(cell: str) -> tuple[str, str, str]:
    """Split a cell into the day, the time of day and the zone."""
    colon = cell.find(":", 0, 80)
    clock = _CLOCK.search(cell, max(colon - 4, 0)) if colon > 0 else None
    return (cell[: clock.start()], clock[1], clock[2]) if clock else (cell, "", "")


def _normalise(day: str) -> str:
    """Respell a day in lower case, with single spaces and three letters for its month."""
    day = _MONTH.sub(r" \1 ", _FILLER.sub("", day.lower()))
    day = _SEPARATORS.sub(" ", day).strip()
    if quarter := _QUARTER.fullmatch(day):
        return f"{quarter[1]} {3 * int(quarter[2]) - 2}"
    return f"{day[:4]} {day[4:6]} {day[6:]}" if len(day) == 8 and day.isdecimal() else day


def _parse(texts: list[str], pattern: str) -> Stamps:
    # pandas takes these words for the present moment, whatever the pattern.
    texts = ["" if text in ("now", "today") else text for text in texts]
    try:
        parsed = pd.to_datetime(np.array(texts, dtype=object), format=pattern, errors="coerce")
    except (ValueError, re.error):
        return np.full(len(texts), "NaT", dtype=_STAMP)
    stamps = parsed.tz_localize(None).to_numpy().astype(_STAMP)
    if _PANDAS_LACKS_FAR_YEARS:
        for index in np.flatnonzero(np.isnat(stamps)):
            if _FAR_YEAR.search(texts[index]):
                with suppress(ValueError):
                    stamps[index] = datetime.strptime(texts[index], pattern).replace(tzinfo=None)
    # Nor should a two-digit year pass for one of the first century.
    return np.where(stamps < np.datetime64("0100"), np.datetime64("NaT", "us"), stamps)


def _microseconds(clock: str) -> int | None:
    """Return the time since midnight, or None if no clock shows it."""
    digits = clock.upper().rstrip("APM").replace(",", ".") or "0:0"
    hours, minutes, seconds = map(float, [*digits.split(":"), "0"][:3])
    if clock[-1:] in ("M", "m"):
        if hours > 12:
            return None
        hours = hours % 12 + (12 if clock[-2] in "Pp" else 0)
    total = 3600 * hours + 60 * minutes + seconds
    return round(1e6 * total) if minutes < 60 and seconds < 60 and total <= 86400 else None


def _offset_minutes(zone: str) -> int | None:
    if offset := _OFFSET.fullmatch(zone.upper()):
        return int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3] or 0))
    hours = _ZONE_HOURS.get(zone.upper())
    return None if hours is None else 60 * hours
