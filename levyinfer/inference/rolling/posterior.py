"""What a population says of the parameters and the evidence, and whether it can still be trusted.

Every standard error comes from the run's own draws with their present weights. So it holds the
run's error and that of every row since, however many updates those took.
"""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from levyinfer.base.aliases import Array
from levyinfer.base.limits import DEFAULT_PRECISION
from levyinfer.base.weights import effective_size
from levyinfer.inference.estimates.reduction import estimates_of, sample_dataset
from levyinfer.inference.estimates.terms import SignedTerms
from levyinfer.inference.rolling.population import SignedPopulation, favours_dropped

LEAST_KEPT = 0.5  # of the run's effective draws
_SLACK = LEAST_KEPT**-0.5  # by which a standard error may then have grown


def _precision_of(terms: SignedTerms) -> float:
    """Return the worst parameter's standard error over its posterior standard deviation."""
    ratios = [np.divide(terms.mean(values).se, terms.sd(values)) for values in terms.theta.T]
    return float(np.nan_to_num(ratios, nan=math.inf).max())


def share_kept(population: SignedPopulation) -> float:
    """Return the effective sample size, as a share of what the run ended with."""
    now = effective_size(population.weights.sum(0))
    return float(now / effective_size(population.fitted.filters.sum(0)))


def objection(population: SignedPopulation, precision: float | None) -> str:
    """Say why a new run is needed, if it is. `precision` is what the run was asked for."""
    with np.errstate(all="ignore"):
        if not (kept := share_kept(population)) >= LEAST_KEPT:
            return (
                f"the earlier draws' weights grew uneven, and kept {kept:.0%} of their information"
            )
        if favours_dropped(population.fitted.filters[0], population.weights[0]):
            return "the new rows favour parameters that the earlier fit had all but ruled out"
        now, then = _precision_of(population.terms), _precision_of(population.fitted)
    if not now <= _SLACK * max(precision or DEFAULT_PRECISION, then):
        return f"the earlier draws gave a precision of only {now:.2g}"
    return ""


def posterior_groups(
    population: SignedPopulation, names: Sequence[str]
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the groups `sample` and `summary`, the latter without the paths' statistics."""
    terms = population.terms
    # The control variate has no state, so it is left out of the last state's mean.
    summary = estimates_of(terms, _last_states(population), population.weights.sum(0))
    summary["log_evidence"], summary["log_evidence_se"] = terms.log_evidence()
    return sample_dataset(terms, names), xr.Dataset(summary, {"parameter": list(names)})


def _last_states(population: SignedPopulation) -> Array:
    """Return each point's mean of the last state, times its weight."""
    weights = population.weights
    sums = {
        k: sum(
            (own[:, None] * ends.last_means).sum(0)
            for ends, own in zip(clouds, np.split(weights[:, k], [1]), strict=True)
            if ends
        )
        for k, clouds in enumerate(population.clouds)
        if any(clouds)
    }
    weighted = np.zeros((len(population.theta), np.size(next(iter(sums.values())))))
    weighted[list(sums)] = list(sums.values())
    return weighted
