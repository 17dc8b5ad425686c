"""Simulating states and observations from a model."""

from collections.abc import Mapping, Sized
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import numpy as np
import xarray as xr
from pydantic import Field

from levyinfer.base.aliases import Array
from levyinfer.base.limits import MAX_ROWS
from levyinfer.base.series import Series
from levyinfer.base.validation import Section, parse
from levyinfer.errors import InputError
from levyinfer.inputs.readers import as_series
from levyinfer.model.model import Model
from levyinfer.pipeline.arguments.keywords import suggesting_keywords
from levyinfer.pipeline.arguments.options import Subject, plain
from levyinfer.pipeline.onward import data_sets

if TYPE_CHECKING:
    from levyinfer.report.result import Result


class SimulationOptions(Section):
    length: Annotated[int, Field(ge=1, le=MAX_ROWS)]


@suggesting_keywords
def simulate(
    model: Model | str | Path,
    data: Any = None,
    *,
    at: "Mapping[str, float] | Result | str | Path | None" = None,
    after: "Result | str | Path | None" = None,
    paths: int | None = None,
    length: int | None = None,
    times: Any = None,
    start_time: Any = None,
    covariates: Any = None,
    units: Any = None,
    missing: Any = None,
    level: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Simulate one path of the `state`, and the `observations` of it, at the parameters `at`.

    With `paths`, or at "prior" or at a fit, simulate many such data sets along the dimension
    `path`, each with its own parameters `theta`. `plot_data_sets` draws them.

    Or, `after` a fit, simulate equally likely paths that go on from its last row, one median gap a
    step. Each has its own parameters `theta` and its own last state, drawn from the posterior.

    Args:
        model, start_time, covariates, missing: As in `infer`.
        data: Real data, as in `infer`. The simulation has their times, units and covariates, and
            holds them as `data`. A job's own serve unless `length` or `times` is given.
        at: A value for each parameter that is not fixed, or "prior". Or the `Result` or the store
            of a run or an update of this model, for its posterior at its own data.
        after: In place of that, such a fit to go on from.
        paths: How many data sets or paths; 1,000 by default, but one at given values.
        length: Without data, observe it at 1, 2, ..., `length`.
        times: Or at these times.
        units: For several independent paths: a label for each row, or how many are wanted, each
            with all of the times. The result labels its rows `unit`.
        level: The path has the time step of this level. The default is 10, or a fit's top level
            if that is lower. Many long data sets lower it further, and a note then names it.
        seed: Fixes every random number; 0 by default.
    """
    subject = Subject.of(model)
    subject.job_options()  # unused here, but a mistake in them is never ignored
    labels = {"times": times, "start_time": start_time, "covariates": covariates, "units": units}
    of_data = {"data": data, "missing": missing, **labels}
    if after is not None:
        _refuse("Paths after a fit", {"at": at or None, **of_data})
        from levyinfer.pipeline.onward.scenario_paths import scenarios  # which needs stores

        return scenarios(subject, after, length=length, paths=paths, level=level, seed=seed)
    at = {} if at is None else at
    is_prior = isinstance(at, str) and at == "prior"
    if not is_prior and (isinstance(at, str | Path) or hasattr(at, "tree")):
        _refuse("Data sets from a fit", {"length": length, **of_data})
        from levyinfer.pipeline.onward.fitted_data_sets import from_posterior  # which needs stores

        chosen = data_sets.PathOptions.of(paths=paths, level=level, seed=seed)
        return from_posterior(subject, cast("Result | str | Path", at), chosen)

    labels["start"] = labels.pop("start_time")
    no_rows = length is None and times is None and units is None
    is_real = data is not None or (no_rows and subject.job is not None)
    if is_real:
        _refuse("Data sets beside real data", {"length": length})
        series = subject.series(data, **labels, missing=missing)
    else:
        series = _blank_series(subject, length, **labels)
    is_single = paths is None and not is_prior
    chosen = data_sets.PathOptions.of(paths=1 if is_single else paths, level=level, seed=seed)
    if is_prior:
        found = data_sets.from_prior(subject.model, series, chosen)
    else:
        found = data_sets.from_values(subject.model, series, cast(Mapping[str, float], at), chosen)
    if is_single:
        found = found.drop_dims("parameter").isel(path=0, drop=True)
    if is_real:
        return data_sets.with_data(found, series)
    # A series keeps each unit's rows together, which the labels need not.
    return found.isel(time=series.rows.argsort()) if series.unit_names else found


def _refuse(what: str, arguments: Mapping[str, Any]) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"{what} take their {given[0]} from there. Remove {given[0]}.")


def _blank_series(
    subject: Subject, length: int | None, times: Any, units: Any, **labels: Any
) -> Series:
    """Return a series that has the rows to simulate, but no data."""
    by_row = times if times is not None else units
    length = len(by_row) if length is None and isinstance(by_row, Sized) else length
    rows = parse(SimulationOptions, plain({"length": length}), "Options").length
    listed = subject.model.observation or subject.model.log_density
    columns = len(listed) if isinstance(listed, list | tuple) else 1
    if subject.job and not isinstance(listed, list | tuple):
        columns = len(subject.job.data.column) or 1
    if isinstance(units, Integral):
        if not 1 <= int(units) <= MAX_ROWS // rows:
            raise InputError(f"units is {units}. Give 1 to {MAX_ROWS // rows}, or a label a row.")
        times = None if times is None else np.tile(times, int(units))
        rows, units = rows * int(units), np.arange(int(units)).repeat(rows)
    times = [1.0] if times is None and rows == 1 else times  # else a wide row seems sideways
    values = np.full((rows, columns), _first_row(subject))
    return as_series(values, times=times, units=units, **labels)


def _first_row(subject: Subject) -> Array | float:
    """Return the row from which a model without `initial` starts, or any value for others."""
    if subject.model.initial is not None:
        return 1.0
    if not subject.job:
        raise InputError("Without data to start from, a simulation needs initial. Give it.")
    return subject.job.series().values[0]
