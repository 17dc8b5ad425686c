"""Simulating states and observations from a model."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from levyinfer.data import DataSpec, as_series
from levyinfer.errors import InputError, RunError
from levyinfer.levy.discretisation import approximations
from levyinfer.limits import MAX_ROWS
from levyinfer.model.model import Model
from levyinfer.model.prior import Prior
from levyinfer.model.problem import Problem
from levyinfer.pipeline.keywords import suggesting_keywords
from levyinfer.pipeline.options import Subject, plain
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.settings import Level, Seed
from levyinfer.sampling.streams import Purpose, Stream
from levyinfer.validation import Section, parse


class _Options(Section):
    length: Annotated[int, Field(ge=1, le=MAX_ROWS)]
    level: Level = 10
    seed: Seed = 0


@suggesting_keywords
def simulate(
    model: Model | str | Path,
    *,
    at: Mapping[str, float],
    length: int | None = None,
    times: Any = None,
    start_time: Any = None,
    covariates: Any = None,
    level: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """One path of the `state`, and the `observations` of it, at the parameters `at`.

    Args:
        model, start_time, covariates: As in `infer`.
        at: A value for each parameter.
        length: Observe it at 1, 2, ..., `length`.
        times: Or at these times.
        level: The path has the time step of this level; 10 by default.
        seed: Fixes every random number; 0 by default.
    """
    subject = Subject.of(model)
    subject.job_options()  # unused here, but a mistake in them is never ignored
    length = len(times) if length is None and times is not None else length
    chosen = parse(_Options, plain({"length": length, "level": level, "seed": seed}), "Options")
    theta = Prior(subject.model.prior).vector(at, "at")
    listed = subject.model.observation or subject.model.log_density
    columns = len(listed) if isinstance(listed, list | tuple) else 1
    if subject.job and not isinstance(listed, list | tuple):
        columns = len(subject.job.data.column_names) or 1
    blank = as_series(
        np.ones((chosen.length, columns)), times=times, start=start_time, covariates=covariates
    )
    problem = Problem(subject.model, blank, theta)
    if not problem.samplers:
        raise InputError(
            "To simulate, a model needs `sample`, which draws an observation. Give it."
        )

    stream, source = Stream.of(chosen.seed, 0, Purpose.SIMULATION), Filter(problem, 1)
    start = source.initial_states(theta, stream, 0)
    states = source.paths(start, problem.rows, theta, chosen.level, stream, 0)[:, 0, :, 0]
    _refuse_overflow("state", states, blank.times)
    p, rng = problem.prior.named(theta), stream.generator(1)
    with np.errstate(all="ignore"):
        drawn = problem.observe(states.T, p, rng, blank.times, blank.gaps, blank.covariates.T).T
    _refuse_overflow("observation", drawn, blank.times)
    return xr.Dataset(
        {"state": (("time", "coordinate"), states), "observations": (("time", "column"), drawn)},
        {"time": blank.times},
        {"notes": approximations(problem.discretisation(theta).replaced_cumulant)},
    )


def _refuse_overflow(what: str, values: Any, times: Any) -> None:
    if (lost := ~np.isfinite(values).all(1)).any():
        raise RunError(
            f"The simulated {what} overflowed or became NaN at time {times[lost.argmax()]:g}. Try "
            "other parameters, a shorter series or a higher level."
        )


def simulate_to_file(job: str, out: Path, *, length: int, **options: Any) -> list[str]:
    """Write a CSV file with the columns that the job reads, and return notes on it."""
    if out.exists():
        raise InputError(f"{out} exists already, and is left as it is. Name a new file.")
    subject = Subject.of(job)
    assert subject.job
    spec = subject.job.data
    labels: dict[str, Any] = {}
    parse(_Options, {"length": length}, "Options")
    if spec.covariates:
        real = subject.series(None)
        if length > len(real.times):
            raise InputError(
                f"The job's covariates end after {len(real.times)} rows. Lower --length."
            )
        labels["covariates"] = dict(
            zip(real.covariate_names, real.covariates[:length].T, strict=True)
        )
    times = np.arange(1.0, length + 1)
    if isinstance(spec.start, float):
        labels["start_time"] = spec.start
        if spec.time:  # with dates, the reader counts days from the first observation
            times += -1 if spec.date_format else spec.start
    simulated = simulate(job, times=times, **labels, **options)
    table = _as_the_job_reads_it(spec, simulated, labels.get("covariates", {}))
    try:
        table.to_csv(
            out,
            index=False,
            mode="x",
            float_format="%.17g",
            sep=spec.delimiter or ",",
            decimal=spec.decimal or ".",
            encoding=spec.encoding,
            date_format=spec.date_format,
        )
    except OSError as error:
        raise InputError(
            f"Cannot write {out}: {error.strerror or error}. Name another file."
        ) from None
    return [*simulated.attrs["notes"], f"Wrote {length} observations to {out}."]


def _first_date(spec: DataSpec) -> pd.Timestamp | None:
    """The date of time 0, or None if the job's times are numbers."""
    if isinstance(spec.start, float | None):
        return pd.Timestamp("2000-01-01") if spec.date_format else None
    for date_format in (spec.date_format or "ISO8601", "ISO8601"):
        with suppress(ValueError):
            return pd.to_datetime(str(spec.start), format=date_format)
    raise InputError(f"[data]: start is {spec.start!r}. To simulate, write it like 2024-01-31.")


def _as_the_job_reads_it(
    spec: DataSpec, simulated: xr.Dataset, covariates: dict[str, Any]
) -> pd.DataFrame:
    values = simulated["observations"].values / spec.multiply
    times, states = simulated["time"].values, simulated["state"].values
    names = spec.column_names or ["z"]
    names = names if len(names) == values.shape[1] else [f"z{j}" for j in range(values.shape[1])]
    table = pd.DataFrame(dict(zip(names, values.T, strict=True)) | covariates)
    if spec.column:  # else the reader could not tell the observations from it
        for k, column in enumerate(states.T):
            name = "state" + f"_{k}" * (states.shape[1] > 1)
            table[name if name not in table else f"true_{name}"] = column
    if spec.transform:
        table = table.reindex(range(-1, len(table))).fillna(
            dict.fromkeys([*names, *covariates], 0.0)
        )
        with np.errstate(over="ignore"):
            table[names] = 100 * np.exp(table[names].cumsum())
        times = np.append(times[0] - 1, times)
        _refuse_overflow("price", table[names].replace(0.0, math.inf).to_numpy(), times)
    if spec.time:
        origin = _first_date(spec)
        table.insert(
            0, spec.time, times if origin is None else origin + pd.to_timedelta(times, "D")
        )
    # A spreadsheet would run a name that starts like a formula.
    return table.rename(columns=lambda name: f" {name}" if name.startswith(tuple("=+-@")) else name)
