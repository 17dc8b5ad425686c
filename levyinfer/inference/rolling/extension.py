"""How a longer series extends an earlier one, and the rows that a filter has yet to see."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.series import Series, spelled_dates
from levyinfer.errors import InputError
from levyinfer.inference.filtering.window import Window
from levyinfer.model.problem import Problem

_ROUNDING = 1e-12
_REMEDY = (
    "An update needs the earlier rows as they were. Add the new rows to the file that was fitted, "
    "or fit these data afresh with `levyinfer run`."
)


class Extension(NamedTuple):
    """Each unit of a series goes from its first `known` rows to its first `reached` ones."""

    known: Array
    reached: Array
    sources: Array  # the unit's place in the earlier series, or -1 if it is new

    @staticmethod
    def within(known: Array, reached: Array) -> "Extension":
        """Every unit is known already, and keeps its place."""
        return Extension(known, reached, np.arange(len(known)))

    def window(self, whole: Problem) -> Window:
        """A known unit opens with an empty row at its last known time.

        That row holds the earlier particles. So a look-ahead can choose among them, totals are
        reset after them, and a unit without new rows still has a last one.
        """
        series, opened = whole.series, self.known > 0
        part = _rows_between(series, self.known - opened, self.reached)
        values, openers = part.values.copy(), part.bounds[:-1]
        values[openers[opened]] = np.nan
        part = replace(
            part, values=values, starts=np.where(opened, part.times[openers], series.starts)
        )
        return Window(whole, part, whole.gap, self.sources)

    def places(self, series: Series, rows: Array) -> Array:
        """Return where some rows of the series stand in the window."""
        units, firsts = series.units_of(rows), self.known - (self.known > 0)
        before = np.cumsum(self.reached - firsts) - (self.reached - firsts)
        return before[units] + rows - series.bounds[units] - firsts[units]


def first_rows(series: Series, counts: Array) -> Series:
    """Cut the series off after so many rows of each unit."""
    return _rows_between(series, 0 * counts, counts)


def _rows_between(series: Series, firsts: Array, ends: Array) -> Series:
    bounds = np.append(0, np.cumsum(ends - firsts))
    rows = np.arange(bounds[-1]) + np.repeat(
        series.bounds[:-1] + firsts - bounds[:-1], ends - firsts
    )
    return replace(
        series,
        values=series.values[rows],
        times=series.times[rows],
        bounds=bounds,
        covariates=series.covariates[rows],
        dates=None if series.dates is None else series.dates[rows],
        rows=series.rows[rows],
        utc_offsets=None if series.utc_offsets is None else series.utc_offsets[rows],
        spans=None if series.spans is None else series.spans[rows],
    )


def extension_of(earlier: Series, series: Series, name: str) -> Extension:
    """The series is refused unless it begins with the `earlier` one, which `name` was fitted to."""
    if earlier.values.shape[1] != series.values.shape[1]:
        raise InputError(
            f"{name} was fitted to {earlier.values.shape[1]} column(s), but the data have "
            f"{series.values.shape[1]}. {_REMEDY}"
        )
    if earlier.covariate_names != series.covariate_names:
        raise InputError(
            f"{name} was fitted with the covariates {list(earlier.covariate_names)}, but the data "
            f"have {list(series.covariate_names)}. {_REMEDY}"
        )
    before = {unit: k for k, unit in enumerate(earlier.unit_names or [""])}
    names = series.unit_names or ("",)
    if missing := sorted(before.keys() - set(names)):
        what = f"the unit {missing[0]!r}" if earlier.unit_names else "one series without units"
        raise InputError(f"{name} was fitted to {what}, which the data lack. {_REMEDY}")
    sources = np.array([before.get(unit, -1) for unit in names])
    known = np.where(sources >= 0, np.diff(earlier.bounds)[sources], 0)
    extension = Extension(known, np.diff(series.bounds), sources)
    _refuse_changes(earlier, series, extension, name)
    if len(short := np.flatnonzero(extension.reached < known)):
        unit = short[0]
        lost = earlier.bounds[sources[unit]] + extension.reached[unit]
        raise InputError(
            f"The data end at {series.place(series.bounds[unit + 1] - 1)}, but {name} was fitted "
            f"to more rows, from {earlier.place(lost)}{_on(earlier, lost)}. {_REMEDY}"
        )
    return extension


def _shared_rows(earlier: Series, series: Series, extension: Extension) -> tuple[Array, Array]:
    """Return the places, in each series, of the rows that both have."""
    counts = np.minimum(extension.known, extension.reached)
    ranks = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    firsts = earlier.bounds[extension.sources], series.bounds[:-1]
    return np.repeat(firsts[0], counts) + ranks, np.repeat(firsts[1], counts) + ranks


def _refuse_changes(earlier: Series, series: Series, extension: Extension, name: str) -> None:
    old, new = _shared_rows(earlier, series, extension)
    was, now = (
        np.column_stack([one.times, one.values, one.covariates])[rows]
        for one, rows in ((earlier, old), (series, new))
    )
    changed = ~np.isclose(was, now, rtol=_ROUNDING, atol=0, equal_nan=True)
    dated = earlier.dates is not None and series.dates is not None
    if dated:
        changed[:, 0] = earlier.instants[old] != series.instants[new]
    if not changed.any():
        return
    row, k = np.argwhere(changed)[0]
    labels = "the time", *(series.column_labels or series.columns), *series.covariate_names
    shown = ["missing" if np.isnan(one) else f"{one:.13g}" for one in (now[row, k], was[row, k])]
    change = f"{labels[k]} is {shown[0]}, but was {shown[1]}"
    if dated and k == 0:
        change = f"this row was{_on(earlier, old[row])}"
    is_a_return = series.log_scale and k > 0
    cause = " Adjusted closes change so after a dividend or a split." if is_a_return else ""
    raise InputError(
        f"{series.place(new[row])}{_on(series, new[row])}: {change} when {name} was fitted. In "
        f"all, {changed.any(1).sum():,} of its rows differ.{cause} {_REMEDY}"
    )


def _on(series: Series, row: int) -> str:
    labels = [values for _, values in series.date_labels([row]).values()]
    return f" on {spelled_dates(*labels)[0]}" if labels else ""


def keeps_its_clock(earlier: Series, series: Series, extension: Extension) -> bool:
    """New rows can move the earlier ones' times, or a start that is one median gap before them."""
    old, new = _shared_rows(earlier, series, extension)
    was, now = (
        np.append(one.times[rows], one.gaps[rows]) for one, rows in ((earlier, old), (series, new))
    )
    return bool(np.allclose(was, now, rtol=_ROUNDING, atol=1e-9 * series.median_gap))
