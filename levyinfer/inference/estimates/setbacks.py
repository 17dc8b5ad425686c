"""A run's check of itself: do its draws show that the pilot's plan was wrong?

No search is sure, but one that has missed something shows it by weights that are far too large. So
does a noisy filter, and so does a base level that is blind to what the finer ones see.
"""

import numpy as np

from levyinfer.base.limits import DEFAULT_PRECISION
from levyinfer.inference.estimates import diagnostics
from levyinfer.inference.estimates.precision import precision, with_light_tails
from levyinfer.inference.estimates.weighing import RunTerms
from levyinfer.inference.sampling.records import DRAW, LOG_WEIGHT
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.setback import Cause, Setback

FIRST_CHECK = 128  # iterations
_MOST_SETBACKS = 3
# An iteration's variance, over the posterior's. Draws from the posterior itself would have 1. It
# doubles with each setback, as a hard posterior may allow no better.
_WORST_VARIANCE = 4.0
# The share of the pilot's cost that a run first spends, in case a heavy weight is diluted.
_PATIENCE = 0.25
_NOISY = 1.0  # the log-likelihood's standard deviation, from which it explains heavy weights
_HEAVIEST = 4


def find_setback(terms: RunTerms, iterations: int, settings: Settings) -> Setback | None:
    """Return what is wrong, if the user has left its remedy to the pilot."""
    plan = terms.draws.plan
    if not plan.controlled or iterations < FIRST_CHECK or plan.setbacks >= _MOST_SETBACKS:
        return None
    settings, pooled = settings.with_preset(), terms.draws
    with np.errstate(all="ignore"):
        cause, levels = _cause(terms, settings), 0
        if cause is None and _chooses_top(settings):
            levels = _levels_lacking(terms)
    if not (cause or levels):
        return None
    logs = pooled.proposed[:, LOG_WEIGHT]
    heaviest = np.argsort(-logs, kind="stable")[: min(_HEAVIEST, np.isfinite(logs).sum())]
    thetas = pooled.proposed[heaviest, DRAW : DRAW + len(plan.parameters)]
    return Setback(plan, iterations, cause or Cause.TOP, thetas, logs[heaviest], levels)


def _cause(terms: RunTerms, settings: Settings) -> Cause | None:
    plan, count = terms.draws.plan, terms.drawn.sum()
    may_refine = settings.base_level is None and plan.levels.base + 1 < plan.levels.top
    square = precision(with_light_tails(terms, True)).of_means ** 2
    # Unless the run is far from its end, to go on is cheaper than to begin again.
    is_slow = square > max(_WORST_VARIANCE * 2**plan.setbacks / count, 2 * DEFAULT_PRECISION**2)
    if not is_slow or count * plan.iteration_cost < _PATIENCE * plan.pilot.cost:
        is_shifted = diagnostics.largest_shift(terms) > diagnostics.WORST_SHIFT
        return Cause.BASE if is_shifted and may_refine else None
    if settings.particles and plan.pilot.noise > _NOISY:
        return None  # That explains heavy weights at any level, and is the user's to mend.
    if diagnostics.correction_share(terms) > diagnostics.WORST_CORRECTION_SHARE:
        return Cause.BASE if may_refine else None
    return Cause.REGION


def _chooses_top(settings: Settings) -> bool:
    given = settings.max_level, settings.level_probabilities, settings.level_particles
    schedule = settings.level_decay, settings.rho
    return settings.method != "pmmh" and all(one is None for one in (*given, *schedule))


def _levels_lacking(terms: RunTerms) -> int:
    pooled, worst = terms.draws, 0.0
    for j, values in enumerate(terms.theta.T):
        mean, se = terms.mean(values)
        worst = np.fmax(worst, abs(diagnostics.top_level_bias(pooled, j, mean)) / np.float64(se))
    return diagnostics.levels_lacking(pooled.plan, worst)
