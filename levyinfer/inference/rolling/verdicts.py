"""A backtest's datasets: each row's results, and the scores and tests that sum them up."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from levyinfer.base.aliases import Array
from levyinfer.base.series import Series
from levyinfer.inference.estimates.ratio import variance_of_sum
from levyinfer.inference.filtering.streams import Purpose, Stream
from levyinfer.inference.rolling.calibration import (
    Exceedances,
    exceedances_of,
    p_uniform,
    rival_densities,
)

_DIMENSIONS = ("time", "column", "probability")
_ATOM = 1e-9  # the least chance of the very value seen that is no rounding error


def error_over_rows(differences: Array) -> float:
    """Return the sampling error of the differences' sum, allowing for autocorrelation."""
    if len(differences) < 2 or not np.isfinite(differences).all():
        return math.nan
    return math.sqrt(variance_of_sum(differences - differences.mean()))


def row_dataset(
    series: Series,
    rows: Array,
    found: Mapping[str, Array],
    probabilities: Sequence[float],
    seed: int,
) -> xr.Dataset:
    """`found` holds the results of these `rows`, which the dataset puts in the series' order."""
    order = np.argsort(rows)
    rows, found = rows[order], {name: values[order] for name, values in found.items()}
    seen, chances = series.values[rows], np.array(probabilities)
    for name in ("pit", "pit_se", "pit_below"):
        found[name] = np.where(np.isnan(seen), math.nan, found[name])
    atoms = found["pit"] - found["pit_below"]
    draws = Stream.of(seed, 0, Purpose.RESAMPLE).uniforms(np.arange(series.values.size))
    # Only if it is so spread is a count's transform uniform, and an exceedance's chance right.
    spread = found["pit_below"] + atoms * draws.reshape(series.values.shape)[rows]
    by_value = (atoms <= _ATOM)[..., None] & np.isfinite(found["quantile"])
    beyond = np.where(by_value, seen[..., None] - found["quantile"], spread[..., None] - chances)
    found |= {
        "observations": seen,
        "uniform_pit": spread,
        "exceeded": np.where(chances <= 0.5, beyond < 0, beyond > 0),
        "normal_log_predictive": rival_densities(series.values, series.bounds)[rows],
    }
    if not (atoms > _ATOM).any():
        del found["pit_below"]
    labels = {"time": series.times[rows], "column": list(series.columns), "probability": chances}
    variables = {name: (_DIMENSIONS[: values.ndim], values) for name, values in found.items()}
    dataset = xr.Dataset(variables, labels).assign_coords(row=("time", series.rows[rows]))
    dataset = dataset.assign_coords(series.date_labels(rows))
    if series.unit_names:
        names = np.array(series.unit_names)[series.units_of(rows)]
        dataset = dataset.assign_coords(unit_of_row=("time", names))
    return dataset


def verdicts(rows: xr.Dataset, log_score_se: float) -> xr.Dataset:
    """Return the group `summary`."""
    units = (
        rows["unit_of_row"].values if "unit_of_row" in rows.coords else np.zeros(rows.sizes["time"])
    )
    tests, uniform = [], []
    for j, transforms in enumerate(rows["uniform_pit"].values.T):
        seen = np.isfinite(transforms)
        uniform.append(p_uniform(transforms[seen]))
        exceeded = zip(rows["exceeded"].values[seen, j].T, rows["probability"].values, strict=True)
        tests.append([exceedances_of(one, units[seen], min(p, 1 - p)) for one, p in exceeded])
    own, rival = rows["log_predictive"].values, rows["normal_log_predictive"].values
    by_quantile = {
        name: (_DIMENSIONS[1:], [[one[k] for one in column] for column in tests])
        for k, name in enumerate(Exceedances._fields)
    }
    scores = {
        "log_score": own.sum(),
        "log_score_se": log_score_se,
        "normal_log_score": rival.sum(),
        "gain_se": error_over_rows(own - rival),
        "p_uniform": ("column", uniform),
    }
    return xr.Dataset(scores | by_quantile, {name: rows[name].values for name in _DIMENSIONS[1:]})
