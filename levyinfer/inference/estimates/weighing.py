"""From the chains' draws to the table of signed terms. The two estimators differ only here.

Without a control variate, the rows are the accepted states, and a weight is D ξ(1).

With one, every iteration's independent draw counts, accepted or not. Let q be their density and g
the surrogate's posterior. A draw has the importance weight w = prior B / q, and likewise h = g / q.
If it was accepted, which had the chance α, it also has a correction. Its weight is

    w - c(θ) h + [accepted] / α × prior (F - C) / (p q)

and points spread over g, which need no filter, get back the mean of what was taken: see
`control.py`. So each iteration is unbiased whatever g is. Its variance is that of the filter's
noise and the surrogate's misfit, without the posterior's own spread.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import batch_error
from levyinfer.inference.estimates.control import controls
from levyinfer.inference.estimates.draws import Draws
from levyinfer.inference.estimates.ratio import Estimate
from levyinfer.inference.estimates.terms import SETS, SignedTerms
from levyinfer.inference.filtering.streams import OfChain, Purpose, Stream
from levyinfer.inference.sampling.estimator import BASE, FINE
from levyinfer.inference.sampling.records import DRAW, LOG_ACCEPTED_WEIGHT, LOG_CONTROL, LOG_WEIGHT
from levyinfer.inference.sampling.segments import ITERATION
from levyinfer.model.unbounded import constrained

_FEWEST_POINTS, _MOST_POINTS = 512, 2**14  # in a set; between those, one for each iteration


@dataclass(frozen=True, eq=False)
class RunTerms(SignedTerms):
    """A run's terms, with the filters that each row came from."""

    label: Array  # the iteration that drew the row, which seeds its filters
    level: Array  # of its correction
    has_filter: Array  # whether it has a base filter that may have weight
    last_state: Array  # its mean times the weight, as (row, coordinate)
    draws: Draws  # of all the chains

    @property
    def importance(self) -> Array:
        """The sizes of the importance weights on which the evidence rests."""
        if self.is_controlled:
            return np.abs(np.concatenate(self.by_draw(self.weight)))
        return _importance_sample(self.draws)[0]


@np.errstate(all="ignore")  # what cannot be computed becomes NaN, and gets a warning
def weigh(chains: Sequence[Draws]) -> RunTerms:
    draws = Draws.pool(chains)
    plan, (importance, log_unit) = draws.plan, _importance_sample(draws)
    if plan.controlled:
        parts, error = [_by_importance(chain, log_unit) for chain in chains], 0.0
    else:
        parts = [_by_holding_times(chain) for chain in chains]
        error = float(batch_error((importance - 1) / len(importance)))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["filters"] = columns["filters"].T
    return RunTerms(
        **columns,
        chain=np.repeat(np.arange(len(parts)), [len(part["theta"]) for part in parts]),
        log_reference=Estimate(log_unit + plan.levels.log_top_scale, error),
        caution=plan.caution,
        draws=draws,
    )


def _importance_sample(draws: Draws) -> tuple[Array, float]:
    """Return the independent proposals' weights over their mean, and the log of that mean.

    Accepted or not, each is an importance sample of the base level's evidence.
    """
    logs = draws.proposed[:, LOG_WEIGHT]
    logs = logs[~np.isnan(logs)]
    log_mean = float(np.logaddexp.reduce(logs) - np.log(len(logs)))
    return np.exp(logs - log_mean), log_mean


def _by_holding_times(chain: Draws) -> dict[str, Array]:
    filters = chain.expected_hold * chain.coefficients
    return {
        "theta": chain.theta,
        "iterations": chain.expected_hold,
        "is_early": np.cumsum(chain.hold) < chain.hold.sum() / 2,
        "filters": filters.T,
        "control": np.zeros(len(chain.hold)),
        "trend": np.exp(chain.plan.levels.tilts(chain.theta)[:, -1]),
        "reference": chain.uncorrected_weight,
        "label": chain.states[:, ITERATION].astype(int),
        "level": chain.level,
        "has_filter": np.ones(len(chain.hold), bool),
        "last_state": np.einsum("fk,fkj->kj", filters, chain.last_states),
    }


def _by_importance(chain: Draws, log_unit: float) -> dict[str, Array]:
    plan, rows, count = chain.plan, chain.proposed, len(chain.proposed)
    drawn, means = np.split(rows[:, DRAW:], [len(plan.parameters)], 1)
    w, h = np.exp(rows[:, LOG_WEIGHT] - log_unit), np.exp(rows[:, LOG_CONTROL])
    states = np.isin(chain.states[:, ITERATION], chain.iterations)
    accepted = np.searchsorted(chain.iterations, chain.states[states, ITERATION])
    factors = np.exp(rows[accepted, LOG_ACCEPTED_WEIGHT] - log_unit)
    pairs = factors * chain.coefficients[FINE:, states]

    # A draw that weighs nothing may lie at infinity, so its row gets other parameters, at which
    # none of its filters may be run again.
    points, matters = _surrogate_points(chain), w + h > 0
    matters[accepted] |= pairs.any(0)
    theta = np.vstack([np.where(matters[:, None], drawn, points[0]), points])
    level = np.full(len(theta), plan.levels.base)
    level[accepted] = np.where(matters[accepted], chain.level[states], plan.levels.base)

    trend = np.exp(plan.levels.tilts(theta)[:, -1])  # which multiplies B, as it does in ξ
    importance = (w * trend[:count])[:, None] * np.column_stack([np.ones(count), means])
    low, high = plan.proposal.core or (-math.inf, math.inf)
    control = controls(theta, h, importance, np.all((low <= theta) & (theta <= high), axis=1))
    filters, last = np.zeros((3, len(theta))), control[:, 1:]
    filters[BASE, :count] = importance[:, 0]
    filters[FINE:, accepted] = pairs
    last[:count] += importance[:, 1:]
    last[accepted] += np.einsum("fk,fkj->kj", pairs, chain.last_states[FINE:, states])
    iterations = np.pad(np.ones(count), (0, len(points)))
    return {
        "theta": theta,
        "iterations": iterations,
        "is_early": np.arange(len(theta)) < count // 2,
        "filters": filters.T,
        "control": control[:, 0],
        "trend": trend,
        "reference": iterations,
        "label": np.pad(chain.iterations, (0, len(points)), constant_values=-2),  # no iteration's
        "level": level,
        "has_filter": np.pad(matters & (rows[:, LOG_WEIGHT] > -math.inf), (0, len(points))),
        "last_state": last,
    }


def _surrogate_points(chain: Draws) -> Array:
    plan, posterior = chain.plan, chain.surrogate
    assert posterior
    rng = Stream.of(plan.seed, 0, Purpose.CHAIN).branch(OfChain.CONTROL).generator()
    count = min(max(len(chain.proposed), _FEWEST_POINTS), _MOST_POINTS)
    points = np.vstack([posterior.draw_evenly(rng, count) for _ in range(SETS)])
    return constrained(points, plan.supports)[0]
