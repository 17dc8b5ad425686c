"""From a block's batches to each row's prediction and log density, up to where the weights fail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import batch_error, effective_size
from levyinfer.inference.outputs.histograms import named_quantiles
from levyinfer.inference.rolling.population import SignedPopulation, favours_dropped

_LEAST_KEPT = 1 / 3  # of a fit's effective draws; a prediction needs fewer than a posterior


class Scored(NamedTuple):
    """Some rows' results, each with the rows along its first axis."""

    columns: dict[str, Array]
    residuals: Array  # (row, batch): each batch's part in the error of the row's log density
    spent: bool  # whether the last of the rows left the weights too uneven to go on


def scored(
    population: SignedPopulation,
    results: Sequence[Sequence[Array]],
    whole: Array,
    probabilities: Sequence[float],
) -> Scored:
    """`results` are those of each batch's `Predicting`."""
    logs, _, _, histograms, sums = zip(*results, strict=True)
    with np.errstate(all="ignore"):
        by_filter, log_scales = _weights_by_row(population, np.concatenate(logs, axis=1))
        weights = by_filter.sum(0)
        least = _LEAST_KEPT * effective_size(population.fitted.filters.sum(0))
        fitted = population.fitted.filters[0, np.concatenate(population.parts), None]
        has_missed = favours_dropped(fitted, by_filter[0, :, 1:])
        failed = ~(effective_size(weights[:, 1:]) >= least) | has_missed
        count = int(failed.argmax()) + 1 if failed.any() else len(failed)
        firsts = np.cumsum([0, *map(len, population.parts[:-1])])
        totals = np.add.reduceat(weights[:, : count + 1], firsts)
        residuals = np.diff(totals / totals.sum(0)).T
        columns = {
            "log_predictive": np.diff(np.log(totals.sum(0)) + log_scales[: count + 1]),
            "log_predictive_se": batch_error(residuals, axis=-1),
            **_transforms(np.array(sums)[:, :count]),
            **named_quantiles(
                np.array(histograms)[:, :count], np.ones(len(logs)), whole[:count], probabilities
            ),
        }
    if has_missed[count - 1]:  # The draws cannot tell this row's density, so the next fit must.
        columns["log_predictive_se"][-1] = math.nan
    return Scored(columns, residuals, bool(failed.any()))


def _weights_by_row(population: SignedPopulation, logs: Array) -> tuple[Array, Array]:
    """Return each filter's weight before the first row and after each, and their log scales."""
    before = population.weights[:, np.concatenate(population.parts), None]
    growth = np.log(np.abs(before)) + np.pad(np.cumsum(logs, -1), [(0, 0), (0, 0), (1, 0)])
    log_scales = growth.max((0, 1))
    return np.sign(before) * np.exp(growth - log_scales), log_scales


def _transforms(sums: Array) -> dict[str, Array]:
    """`sums` are (batch, row, word), with the weight first."""
    shares = (sums / sums[..., :1].sum(0)).transpose(1, 2, 0)
    chances = shares[:, 1:].sum(-1)
    errors = batch_error(shares[:, 1:] - chances[..., None] * shares[:, :1], axis=-1)
    at_most, below = np.split(chances.clip(0, 1), 2, axis=1)
    return {"pit": at_most, "pit_se": errors[:, : at_most.shape[1]], "pit_below": below}
