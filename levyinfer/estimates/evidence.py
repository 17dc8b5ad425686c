"""The log evidence, with no bias from the time step.

Each independent proposal, accepted or not, is an importance sample of the base level's evidence.
The corrections' weights give the ratio of the true evidence to that.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.estimates.diagnostics import tail_shape
from levyinfer.estimates.draws import Draws
from levyinfer.estimates.ratio import ratio

_FEWEST_SAMPLES = 10  # effective ones, below which their spread says little
_HEAVY_TAIL, _LARGE_SHARE = 0.7, 0.05  # as for the corrections' weights


class Evidence(NamedTuple):
    log: float
    se: float
    trusted: bool
    effective_samples: float


def evidence(chains: Sequence[Draws], log_importance: Array) -> Evidence:
    peak = log_importance.max(initial=-math.inf)
    correction = ratio([c.weight for c in chains], [c.worth * c.base for c in chains])
    if peak == -math.inf or len(log_importance) < 2 or not correction.mean > 0:
        return Evidence(math.nan, math.nan, False, 0.0)
    weights = np.exp(log_importance - peak)
    log = peak + math.log(weights.mean() * correction.mean) + chains[0].plan.levels.log_top_scale
    sampling_error = weights.std(ddof=1) / math.sqrt(len(weights)) / weights.mean()
    effective = float(weights.sum() ** 2 / (weights**2).sum())
    # Fewer draws can average only a lighter tail.
    heaviest = min(_HEAVY_TAIL, 1 - 1 / math.log10(max(len(weights), 11)))
    heavy = tail_shape(weights[weights > 0]) > heaviest and 1 / weights.sum() > _LARGE_SHARE
    se = math.hypot(sampling_error, correction.se / correction.mean)
    return Evidence(float(log), se, effective >= _FEWEST_SAMPLES and not heavy, effective)
