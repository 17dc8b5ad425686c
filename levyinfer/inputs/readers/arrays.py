"""Data given in Python: lists, NumPy arrays, pandas objects and xarray arrays."""

import math
from collections.abc import Mapping, Sized
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from levyinfer.base.limits import MAX_DIMENSION
from levyinfer.base.series import Series
from levyinfer.base.validation import parse
from levyinfer.errors import InputError
from levyinfer.inputs.readers.assemble import assemble
from levyinfer.inputs.readers.clock import holds_dates, is_wordy
from levyinfer.inputs.readers.frames import (
    array_columns,
    cells_of,
    frame_columns,
    index_columns,
    numbered_table,
    time_dimension,
)
from levyinfer.inputs.readers.ordering import Certainty, find_ordering
from levyinfer.inputs.readers.roles import Roles
from levyinfer.inputs.readers.sizes import check_shape
from levyinfer.inputs.readers.spec import Reading
from levyinfer.inputs.readers.table import Column, Table, count, quote

_ORIGIN = "data"
_WIDEST_LONE_ROW = 3  # Up to a point in space, one row without a time may well be meant.


def as_series(
    data: Any,
    *,
    times: Any = None,
    start: float | date | np.datetime64 | str | None = None,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    units: Any = None,
    missing: Any = None,
    confirmed: Any = None,
) -> Series:
    """Check observations that have one row for each time.

    `times` is an array of numbers or dates, or the name of a column. Without it, an index or
    coordinate gives the times; but an unnamed integer index only labels the rows, and the times
    are then 1, 2, …. `units` tells several series apart: a label for each row, or the name of a
    column. `times`, `units` and `covariates` are matched to the rows by position.
    """
    if isinstance(data, Series):
        if any(
            given is not None for given in (times, start, covariates, units, missing, confirmed)
        ):
            raise InputError(
                f"{_ORIGIN}: it already has its times, start, units and covariates. Omit those."
            )
        return data
    _refuse_sideways(data, times)
    table, index = _table_of(data)
    table.is_file = False
    time = _named_or_given(table, index, "times", times)
    unit = _named_or_given(table, index, "units", units)
    if time is None and index is not None:
        time = _time_from_index(table, index, unit)
    spare = [column for column in table.columns if column not in (time, unit)]
    dated = [column for column in spare if holds_dates(column)]
    ordering = None if time else find_ordering(table, dated)
    observed = [column for column in spare if column not in dated]
    if len(observed) > 1:
        _check_observed(table, observed, has_times=time is not None)
    covariates_given = _covariates(table, index, covariates)
    times_given, units_given = ([column] if column else [] for column in (time, unit))
    roles = Roles(observed, covariates_given, times_given, ordering, units_given, spare=[])
    keys = {"start": _plain(start), "confirmed": _listed(confirmed) or []}
    keys["missing"] = _listed(missing)
    try:
        return assemble(table, roles, parse(Reading, keys, _ORIGIN))
    except InputError as error:
        if "[data]" not in str(error):
            raise
        raise InputError(
            f"{error} Data given in Python has no [data] table: convert it first, such as with "
            "pandas.to_datetime or pandas.to_numeric."
        ) from None


def _refuse_sideways(data: Any, times: Any) -> None:
    """Refuse a transposed table, whose rows would pass for readings at one time."""
    shape = () if isinstance(data, xr.DataArray) else _outline(data)
    if len(shape) != 2 or not 0 < shape[0] < shape[1]:
        return
    rows, columns = shape
    has_names = isinstance(data, pd.DataFrame) and data.columns.inferred_type == "string"
    is_lone = rows == 1 and times is None and columns > _WIDEST_LONE_ROW and not has_names
    fits_times = _outline(times) == (columns,)
    if is_lone or fits_times or columns > MAX_DIMENSION:
        escape = (
            " If it is one observation, pass times=[1]."
            if columns <= MAX_DIMENSION and is_lone
            else ""
        )
        raise InputError(
            f"{_ORIGIN}: has {count(rows, 'row')} of {columns:,} columns, so it seems to be "
            f"sideways. Transpose it, to give one row for each time.{escape}"
        )


def _outline(values: Any) -> tuple[int, ...]:
    """Find the shape without making an array, judging a list by its first item."""
    if isinstance(values, list | tuple | range):
        inner = values[0] if len(values) else None
        if isinstance(inner, list | tuple | range):
            return len(values), len(inner)
        return (len(values), *getattr(inner, "shape", ()))
    return getattr(values, "shape", ())


def _check_observed(table: Table, observed: list[Column], has_times: bool) -> None:
    """Refuse a column of labels or times, which would otherwise be taken as observed."""
    if column := next(filter(is_wordy, observed), None):
        raise table.error(
            0,
            f"{column.title} holds words, not numbers. If they label several series, pass "
            f"units={column.name!r}; or else drop the column.",
        )
    if len(table.rows) == 1:
        table.note(
            f"there is one row of {len(observed)} columns. If the array is sideways, transpose it."
        )
    elif (found := find_ordering(table, observed)) and found.kind is not Certainty.GUESS:
        name = found.columns[0].name
        remedy = "drop it" if has_times else f"pass times={name!r}"
        raise InputError(
            f"{_ORIGIN}: column {quote(name)} would be taken as observed. If it is the time, "
            f"{remedy}. If it is observed, give it another name."
        )


def _listed(values: Any) -> Any:
    if values is None:
        return None
    items = np.atleast_1d(np.array(values, object)).tolist()
    return [one.item() if isinstance(one, np.generic) else one for one in items]


def _plain(start: object) -> object:
    if isinstance(start, np.datetime64 | date):
        return str(start)
    return float(start) if isinstance(start, Real) and not isinstance(start, bool) else start


def _table_of(data: Any) -> tuple[Table, pd.Index | None]:
    if isinstance(data, xr.DataArray):
        time = time_dimension(_ORIGIN, data)
        length = data.sizes[time]
        check_shape(_ORIGIN, length, data.size // max(length, 1))
        columns = array_columns(data, str(data.name or "z"), time)
        return numbered_table(_ORIGIN, columns, length), _index_of(data, time)
    if isinstance(data, pd.Series):
        data = data.to_frame("z" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        check_shape(_ORIGIN, *data.shape)
        return numbered_table(_ORIGIN, frame_columns(data), len(data)), data.index
    array = _as_array(_ORIGIN, data)
    if array.ndim == 1:
        columns = [Column("z", cells_of(array))]
    else:
        columns = [Column(f"z{i + 1}", cells_of(cells)) for i, cells in enumerate(array.T)]
    return numbered_table(_ORIGIN, columns, len(array)), None


def _index_of(array: xr.DataArray, dimension: Any) -> pd.Index | None:
    if dimension not in array.coords:
        return None
    return array[dimension].to_index()


def _as_array(origin: str, values: Any) -> np.ndarray:
    wrong_form = InputError(
        f"{origin}: this {type(values).__name__} is not an array of one or two dimensions. Give "
        "a list, NumPy array, pandas object or xarray DataArray, with rows of equal length."
    )
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Sized):
        raise wrong_form
    shape = getattr(values, "shape", None)
    if shape is None:
        shape = (len(values),)
    if len(shape) not in (1, 2):
        raise wrong_form
    check_shape(origin, shape[0], math.prod(shape[1:]))
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        raise wrong_form from None
    if array.ndim not in (1, 2) or array.dtype.names:
        raise wrong_form
    check_shape(origin, *array.shape)
    if isinstance(values, np.ma.MaskedArray):
        gap: Any = None
        if array.dtype.kind in "Mm":
            gap = array.dtype.type("NaT")
        elif array.dtype.kind in "biuf":
            gap = np.nan
        return np.where(values.mask, gap, array)
    return array


def _named_or_given(table: Table, index: pd.Index | None, name: str, given: Any) -> Column | None:
    if not isinstance(given, str):
        return None if given is None else _beside(table, index, name, given)
    named_index = [c for c in ([] if index is None else index_columns(index)) if c.name]
    return numbered_table(_ORIGIN, table.columns + named_index, 0).find(given)


def _time_from_index(table: Table, index: pd.Index, unit: Column | None) -> Column | None:
    if unit and unit.name in index.names:
        if index.nlevels == 1:
            return None
        index = index.droplevel(unit.name)
    if index.nlevels > 1:
        raise InputError(
            f"{_ORIGIN}: the index has several levels. Keep only the level of times, or pass "
            "times; if a level tells several series apart, name it with units."
        )
    (column,) = index_columns(index)
    if index.dtype.kind in "iub" and index.name is None:
        steps = np.diff(column.cells)
        if not unit and np.all(steps > 0) and np.any(steps > 1):
            raise InputError(
                f"{_ORIGIN}: the index has gaps, as `dropna` leaves them. If time passed in them, "
                "pass times=data.index. If the rows are evenly spaced, pass "
                "data.reset_index(drop=True)."
            )
        if not unit and np.any(steps != 1):
            table.note(
                "the unnamed integer index is ignored, and the times are 1, 2, …. "
                "If it holds the times, pass times=data.index."
            )
        return None
    if is_wordy(column) and not holds_dates(column):
        table.note("the index holds neither numbers nor dates, so the times are 1, 2, ….")
        return None
    return Column(column.name or "index", column.cells)


def _covariates(table: Table, index: pd.Index | None, covariates: Any) -> list[Column]:
    if covariates is None:
        return []
    if not isinstance(covariates, Mapping | pd.DataFrame):
        raise InputError(
            f"covariates: a {type(covariates).__name__} gives them no names. "
            "Give a DataFrame, or a mapping such as {'rain': values}."
        )
    columns = [_beside(table, index, str(name), values) for name, values in covariates.items()]
    if len({column.name for column in columns}) < len(columns):
        raise InputError("covariates: two have the same name. Give them different names.")
    return columns


def _beside(table: Table, index: pd.Index | None, name: str, values: Any) -> Column:
    """Make a column of values that were given apart from the data, one for each row."""
    own_index = None
    if isinstance(values, pd.Series):
        own_index = values.index
    elif isinstance(values, xr.DataArray) and values.ndim == 1:
        own_index = _index_of(values, values.dims[0])
    if not isinstance(values, pd.Series | pd.Index):
        values = _as_array(name, values)
    if values.shape != table.rows.shape:
        raise InputError(
            f"{name}: has shape {values.shape}, but the data has {count(len(table.rows), 'row')}. "
            "Give one value for each row."
        )
    if index is not None and own_index is not None and _disagree(index, own_index):
        raise InputError(
            f"{name}: its index is not that of the data. "
            "Align it with reindex, or pass a plain array to match rows by position."
        )
    return Column(name, cells_of(values))


def _disagree(one: pd.Index, other: pd.Index) -> bool:
    """Say whether matching by label would pair other rows than matching by position."""
    if one.equals(other):
        return False
    default = pd.RangeIndex(len(one))
    only_one_is_labelled = one.equals(default) or other.equals(default)
    return not only_one_is_labelled or one.dtype.kind == other.dtype.kind == "i"
