"""The draws of a run in ArviZ's layout, with attributes that say what they are."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from levyinfer.base.aliases import Array
from levyinfer.base.extras import require
from levyinfer.base.weights import resampled
from levyinfer.errors import InputError
from levyinfer.inference.estimates.resample import without_negatives
from levyinfer.inference.filtering.streams import Purpose, Stream
from levyinfer.report.contents import Contents
from levyinfer.report.files import write_file
from levyinfer.report.sample import WeightedPoints

_DIMENSIONS = ("chain", "draw")
_MOST_DATA_SETS, _MOST_VALUES = 1000, 10**7  # in each predictive group

# From posterior draws to as many data sets from the prior, if it has any, and one for each draw.
Simulate = Callable[[Array], tuple[xr.Dataset | None, xr.Dataset]]


def to_arviz(run: Contents, corrected: bool, simulate: Simulate | None) -> Any:
    arviz = require("arviz", "arviz", "to_arviz")
    draws = draws_tree(run, corrected, simulate)
    if not arviz.__version__.startswith("0."):
        return draws
    groups = {name: group.to_dataset() for name, group in draws.children.items()}
    return arviz.InferenceData(attrs=draws.attrs, **groups)


def write_netcdf(draws: xr.DataTree, path: str | Path) -> None:
    for module in ("h5netcdf", "h5py"):
        require(module, "netcdf", f"{path}: writing this file")
    write_file(path, bytes(draws.to_netcdf(engine="h5netcdf")))


def draws_tree(run: Contents, corrected: bool, simulate: Simulate | None) -> xr.DataTree:
    sample, summary = WeightedPoints.of(run, states=not corrected), run.summary
    if taken := sorted(set(sample.names) & set(_DIMENSIONS)):
        raise InputError(f"ArviZ keeps the name {taken[0]!r} for itself. Rename that parameter.")
    rng = Stream.of(run.manifest["seed"], 0, Purpose.RESAMPLE).generator()
    rows, told = (_corrected if corrected else _uncorrected)(run, sample, rng)
    rows = rows.reshape(summary.attrs["chains"], -1)
    attrs = {
        **told,
        "corrected": int(corrected),  # NetCDF has no booleans
        "complete": int(summary.attrs["complete"]),
        "warnings": "\n".join(summary.attrs["warnings"]),
        "inference_library": "levyinfer",
        "inference_library_version": run.manifest["versions"]["levyinfer"],
    }
    posterior = xr.Dataset(
        {name: (_DIMENSIONS, sample.theta[rows, j]) for j, name in enumerate(sample.names)},
        dict(zip(_DIMENSIONS, map(np.arange, rows.shape), strict=True)),
        attrs,
    )
    data = run.data
    dates = {name: data[name] for name in ("date", "utc_offset") if name in data}
    observed = data[["observations"]].assign_coords(dates)
    groups = {"/": xr.Dataset(attrs=attrs), "posterior": posterior, "observed_data": observed}
    if smoothed := [name for name in summary.data_vars if str(name).startswith("smoothed_")]:
        names = {name: str(name).removeprefix("smoothed_") for name in smoothed}
        groups["smoothed_state"] = summary[smoothed].rename(names).drop_attrs().assign_coords(dates)
    if simulate:
        groups |= _predictive_groups(posterior, observed, simulate)
    return xr.DataTree.from_dict(groups)


def _predictive_groups(
    posterior: xr.Dataset, observed: xr.Dataset, simulate: Simulate
) -> dict[str, xr.Dataset]:
    """Simulate a data set for each of some evenly spaced draws, under that draw's labels."""
    most = min(_MOST_DATA_SETS, max(_MOST_VALUES // observed["observations"].size, 1))
    spacing = math.ceil(posterior.sizes["chain"] * posterior.sizes["draw"] / most)
    kept = posterior.isel(draw=slice(None, None, spacing))
    thetas = np.column_stack([values.values.ravel() for values in kept.values()])
    from_prior, from_posterior = simulate(thetas)

    def predictive(sets: xr.Dataset, draws: xr.Dataset) -> xr.Dataset:
        shape = draws.sizes["chain"], draws.sizes["draw"], *observed["observations"].shape
        values = (*_DIMENSIONS, "time", "column"), sets["observations"].values.reshape(shape)
        attrs = {key: "\n".join(sets.attrs[key]) for key in ("notes", "warnings")}
        return xr.Dataset({"observations": values}, {**observed.coords, **draws.coords}, attrs)

    groups = {"posterior_predictive": predictive(from_posterior, kept)}
    if from_prior is not None:
        columns = zip(posterior, from_prior["theta"].values.T, strict=True)
        prior = xr.Dataset(
            {name: (_DIMENSIONS, column[None]) for name, column in columns},
            {"chain": [0], "draw": np.arange(len(thetas))},
        )
        groups |= {"prior": prior, "prior_predictive": predictive(from_prior, prior)}
    return groups


def _uncorrected(
    run: Contents, sample: WeightedPoints, rng: Generator
) -> tuple[Array, dict[str, Any]]:
    """Resample each chain's states in order, by the weights that take out ε."""
    numbers, rows = sample.chain_number, []
    for number in np.unique(numbers):
        own = np.flatnonzero(numbers == number)
        weights = sample.uncorrected[own]
        if run.is_carried:  # whose control variate has negative weights
            weights = without_negatives(sample.theta[own], weights)
        size = run.summary.attrs["iterations"]
        rows.append(own[resampled(weights / weights.sum(), size, rng.random())])
    description = (
        f"UNCORRECTED draws: each chain's states in order, with the bias of level {run.base_level}."
    )
    return np.concatenate(rows), {"description": description}


def _corrected(
    run: Contents, sample: WeightedPoints, rng: Generator
) -> tuple[Array, dict[str, Any]]:
    if sample.corrected is None:
        why = (
            "its mean weight cannot be told from zero"
            if run.has_corrections
            else "it made no corrections"
        )
        raise InputError(
            f"This run has no corrected draws: {why}. For the base level's draws, use "
            "--uncorrected, or corrected=False in Python."
        )
    summary = run.summary
    chains, length = summary.attrs["chains"], summary.attrs["iterations"]
    length = max(length, math.ceil(sample.effective_size / chains))
    chances = without_negatives(sample.theta, sample.corrected)
    rows = resampled(chances, chains * length, rng.random())
    if run.is_controlled:  # whose points are in no order of time
        rows = rng.permuted(rows.reshape(chains, length), axis=1).ravel()
    shifts = sample.theta[rows].mean(0) - summary["mean"].values
    with np.errstate(all="ignore"):
        shift = float(np.max(abs(shifts) / summary["se"].values))
    share = float(abs(sample.corrected.clip(max=0)).sum() / abs(sample.corrected).sum())
    description = (
        f"Corrected draws, resampled from signed weights. Negative weights, {share:.1%} of the "
        "absolute weight, cannot be drawn and were cancelled against the nearest points. No mean "
        f"of these draws is more than {shift:.2f} standard errors from the signed estimate. Take "
        "standard errors, effective sample sizes and R-hat from levyinfer's summary, not from "
        "these draws."
    )
    return rows, {"description": description, "negative_weight": share, "mean_shift": shift}
