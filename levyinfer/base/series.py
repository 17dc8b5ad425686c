"""The observed series, in the one form that the rest of the package sees."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from levyinfer.errors import InputError

DAY, MINUTE = np.timedelta64(1, "D"), np.timedelta64(1, "m")
_NIGHT_DAYS, _NIGHT_GAPS = 0.25, 3  # a night lasts at least so many days, and so many usual gaps


@dataclass(frozen=True, eq=False)
class Series:
    """Checked observations: one unit's rows after another's, each in time order."""

    values: NDArray[np.float64]  # (row, column); NaN is missing, and nothing is infinite
    columns: tuple[str, ...]
    times: NDArray[np.float64]  # strictly increasing in a unit; from dates, days since the earliest
    unit_names: tuple[str, ...]  # empty for one series without a label
    bounds: NDArray[np.int64]  # unit k has the rows bounds[k]:bounds[k + 1], and at least one
    starts: NDArray[np.float64]  # the time of each unit's initial state, at or before its first row
    covariates: NDArray[np.float64]  # (row, covariate), all finite
    covariate_names: tuple[str, ...]
    dates: NDArray[np.datetime64] | None  # by the local clock, if the data had any
    source: str  # such as "prices.csv, line" or "data, row"
    rows: NDArray[np.int64]  # the number by which the user knows each row
    notes: tuple[str, ...] = ()  # what was done to the data on the way in
    column_labels: tuple[str, ...] = ()  # what the columns hold, if a transform has changed that
    log_scale: float | None = None  # the value of a log-return of 1, if a transform made them
    utc_offsets: NDArray[np.float64] | None = None  # of the dates, in minutes, if they had a zone
    zone: str | None = None  # its name, if that is known
    spans: NDArray[np.float64] | None = None  # the days that each row covers, by the dates
    confirmed: tuple[int, ...] = ()  # rows, by the user's numbers, that only look like faults
    future: tuple[float, ...] = ()  # the times to forecast, if the user named them

    @property
    def start(self) -> float:
        """The time of the first unit's initial state."""
        return float(self.starts[0])

    @property
    def gaps(self) -> NDArray[np.float64]:
        """The time that passes before each row."""
        before = np.roll(self.times, 1)
        before[self.bounds[:-1]] = self.starts
        return self.times - before

    @property
    def median_gap(self) -> float:
        """The median time between rows, which is the step of level 0."""
        gaps = self.gaps
        between_rows = np.delete(gaps, self.bounds[:-1])
        return float(np.median(between_rows if len(between_rows) else gaps)) or 1.0

    def units_of(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the number of each row's unit."""
        return np.searchsorted(self.bounds, rows, side="right") - 1

    def place(self, index: int) -> str:
        """Say where the user finds a row, such as "prices.csv, line 7"."""
        return f"{self.source} {self.rows[index]}"

    @property
    def instants(self) -> NDArray[np.datetime64]:
        """The dates on one clock, which is UTC if they had a zone."""
        assert self.dates is not None
        dates = self.dates.astype("M8[us]")
        return dates if self.utc_offsets is None else dates - _as_spans(self.utc_offsets)

    @property
    def counts_days(self) -> bool:
        """Whether the times come from the dates. Otherwise those only label the rows."""
        if self.dates is None:
            return False
        days = (self.instants - self.instants.min()) / DAY
        return bool(np.allclose(self.times, days, rtol=0, atol=1e-9))

    @property
    def unit_of_time(self) -> str:
        """A reminder for messages about priors, which are often written for a year."""
        if not self.counts_days:
            return ""
        return "The rows have dates, so time is in days, and a rate or a volatility is for one day."

    def date_labels(self, rows: Any = slice(None)) -> dict[str, Any]:
        """Return the variables that date these rows in a dataset."""
        labels = {"date": self.dates, "utc_offset": self.utc_offsets}
        return {name: (("time",), one[rows]) for name, one in labels.items() if one is not None}

    def instant_of(self, moment: Any, role: str) -> np.datetime64:
        """Put a user's date on the clock of `instants`. Without a zone, it is in the data's."""
        import pandas as pd  # slow to import

        try:  # Only one order of day, month and year is the same in every country.
            stamp = pd.to_datetime(str(moment), format="ISO8601")
            local = stamp.tz_localize(None).to_datetime64()
        except (TypeError, ValueError):
            local = np.datetime64("NaT", "us")
        if np.isnat(local) or self.dates is None:
            raise InputError(
                f"{role} is {moment!r}. Give a date as year-month-day, such as 2018-01-31."
            )
        if self.utc_offsets is None:
            return local
        if stamp.tz is None and self.zone:
            stamp = stamp.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        if stamp.tz is not None:
            return stamp.tz_convert(None).to_datetime64()
        return local - _as_spans(self.utc_offsets[np.abs(self.dates - local).argmin()])

    def looking_ahead(self, forecast: int | Sequence[float | str] | None) -> "Series":
        """Return the series with the times or dates that `forecast` lists, if it lists any."""
        if not isinstance(forecast, Sequence):
            return replace(self, future=())
        if any(isinstance(one, str) for one in forecast) and not self.counts_days:
            raise InputError(
                "forecast lists dates, but the model's time does not come from dates. Name their "
                "column with time in [data], or times= in Python. Or give a number of steps."
            )
        times = [
            float((self.instant_of(one, "forecast") - self.instants.min()) / DAY)
            if isinstance(one, str)
            else float(one)
            for one in forecast
        ]
        if not (np.diff([self.times.max(), *times]) > 0).all():
            last = self.place(int(self.times.argmax()))
            raise InputError(
                f"forecast lists {list(forecast)}. Give times in rising order, all after that of "
                f"{last}."
            )
        return replace(self, future=tuple(times))

    def future_times(self, steps: int, gap: float) -> NDArray[np.float64]:
        """Return the times of a forecast's steps, as (unit, step)."""
        last = self.times[self.bounds[1:] - 1]
        if self.future:
            return np.tile(self.future, (len(last), 1))
        return np.add.outer(last, gap * np.arange(1, steps + 1))

    def future_labels(self, times: NDArray[np.float64]) -> dict[str, Any]:
        """Return the dates of later times and their offsets from UTC, as far as those are known."""
        if not self.counts_days:
            return {}
        # A time in days is good to well under a millisecond.
        instants = self.instants.min() + np.rint(times * 86_400_000).astype("m8[ms]")
        if self.utc_offsets is None:
            return {"date": instants}
        offsets = np.full(times.shape, self.utc_offsets[self.times.argmax()])
        if self.zone:
            import pandas as pd  # slow to import

            zoned = pd.DatetimeIndex(instants.ravel(), tz="UTC").tz_convert(self.zone)
            offsets = (zoned.tz_localize(None).to_numpy().reshape(times.shape) - instants) / MINUTE
        return {"date": instants + _as_spans(offsets), "utc_offset": offsets}


def _as_spans(minutes: Any) -> Any:
    return np.rint(60 * minutes).astype("m8[s]")


def spelled_dates(dates: NDArray[np.datetime64], utc_offsets: Any = None) -> NDArray[np.str_]:
    """Write dates as ISO 8601 does, no finer than they need, and with their offsets from UTC."""
    units = ("s", "us") if utc_offsets is not None else ("D", "s", "us")
    unit: Any = next((one for one in units if (dates == dates.astype(f"M8[{one}]")).all()), "us")
    texts = np.char.replace(np.datetime_as_string(dates, unit), "T", " ")
    if utc_offsets is None:
        return texts
    minutes, places = np.unique(np.rint(utc_offsets).astype(int), return_inverse=True)
    marks = [f"{'-' if one < 0 else '+'}{abs(one) // 60:02}:{abs(one) % 60:02}" for one in minutes]
    return np.char.add(texts, np.array(marks)[places.reshape(texts.shape)])


def how_to_confirm(rows: Iterable[int], case: str = "If the data are right as they stand") -> str:
    """Say how the user overrules a check that has stopped at these rows."""
    return (
        f"{case}, say so with confirmed = {sorted(set(map(int, rows)))} in [data] or in Python, or "
        "with --confirm for `init`."
    )


def nights_among(spans: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Mark the rows of an intraday series that span a night or a weekend. `spans` are in days."""
    known = spans[spans > 0]
    usual = np.quantile(known, 0.25) if len(known) else np.inf
    return (spans >= max(_NIGHT_DAYS, _NIGHT_GAPS * usual)) & (usual <= _NIGHT_DAYS)


def bounds_of(labels: NDArray[np.generic]) -> NDArray[np.int64]:
    """Return where each run of equal labels begins, and where the last one ends."""
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return np.concatenate([[0], changes, [len(labels)]]).astype(np.int64)
