"""From batches of the sums of a path's statistics to named variables."""

import math
from typing import Any

import numpy as np
import xarray as xr

from levyinfer.data.series import Series
from levyinfer.estimates.ratio import CLEAR_OF_ZERO, ratio_of_batches
from levyinfer.kernels.layout import Array
from levyinfer.sampling.outputs import BOOKKEEPING, FUNCTIONAL, Shapes, split

BAND = 1.96  # standard deviations
_DIMENSIONS = {
    "smoothed": ("time", "coordinate"),
    "forecast_state": ("future_time", "coordinate"),
    "forecast_observation": ("future_time", "column"),
}


def path_estimates(shapes: Shapes, series: Series, sums: Array) -> xr.Dataset:
    """Smoothed states, forecasts and functionals, from batches of their sums."""
    totals = sums[:, 0]
    if (
        len(totals) > 1
        and not totals.mean() > CLEAR_OF_ZERO * totals.std(ddof=1) / len(totals) ** 0.5
    ):
        sums = sums * math.nan
    means, errors = (split(shapes, flat) for flat in ratio_of_batches(sums, totals))
    variables: dict[str, Any] = {}
    for name in shapes.keys() - BOOKKEEPING:
        mean, square = means[name]
        # Signed weights can leave a variance a little below zero.
        sd = np.sqrt(np.maximum(square - mean**2, 0))
        found = {"mean": mean, "se": errors[name][0], "sd": sd}
        if not name.startswith(FUNCTIONAL):
            found |= {"lower": mean - BAND * sd, "upper": mean + BAND * sd}
        dimensions = _DIMENSIONS.get(name, (f"{name}_index",) * mean.ndim)
        variables |= {f"{name}_{key}": (dimensions, value) for key, value in found.items()}
    steps = shapes.get("forecast_state", [0, 0])[1]
    labels = {
        "time": series.times,
        "future_time": series.times[-1] + series.median_gap * np.arange(1, steps + 1),
        "column": list(series.columns),
    }
    dataset = xr.Dataset(dict(sorted(variables.items())))
    return dataset.assign_coords({name: labels[name] for name in labels if name in dataset.dims})
