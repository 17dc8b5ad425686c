"""Which parameters the prior decides, from the posterior's weighted draws alone.

Power-scaling (Kallioinen, Paananen, Bürkner and Vehtari, 2024) raises the prior to a power α. A
posterior mean's derivative in log α is its covariance with the log prior, which we call the pull.

Any prior that matters pulls, so a clash needs more: the data must lie where the prior did not
expect them. Let u be the prior's normal score, Φ⁻¹(F(θ)), with posterior mean m and variance v.
Over data simulated from the prior, m has mean 0 and variance 1 - E v. So m / √(1 - v) is about
standard normal, and exactly so in a normal model.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.findings import Finding
from levyinfer.base.review import Influence, Review, Verdict
from levyinfer.base.weights import effective_size
from levyinfer.errors import InputError, RunError
from levyinfer.inference.estimates.ratio import Estimate, quantiles, ratio
from levyinfer.model.model import Model
from levyinfer.model.prior import Prior

_FALSE_ALARMS = 0.005  # of data sets from the prior, in a normal model; about twice that in others
_MATERIAL_PULL = 0.2  # posterior standard deviations
_LEAST_LEARNED = 0.4  # a floor on 1 - v, since data that move m far may leave v above its mean
_LITTLE_LEARNED = 0.6  # v, above which the data say little
_EDGE, _EDGE_MASS = 0.25, 0.025  # a bound cuts if so many sd beside it hold this much posterior
_FEWEST_DRAWS = 30  # effective ones
_NODES = np.sinh(np.linspace(-20, 20, 641))  # posterior sd: fine near it, yet they span any prior
_NORMAL = NormalDist()


class _Posterior(NamedTuple):
    theta: Array  # (draw, parameter)
    weights: Array  # signed

    def mean(self, values: Array) -> Estimate:
        return ratio([self.weights * values], [self.weights])

    def covariance(self, one: Array, other: Array) -> Estimate:
        return self.mean((one - self.mean(one).mean) * (other - self.mean(other).mean))


class _Profile(NamedTuple):
    """One parameter's prior, read at each draw."""

    log_density: Array
    log_slope: Array  # of the parameter against its unbounded form
    score: Array


class _Figures(NamedTuple):
    sd: float  # of the posterior
    pull: Estimate
    unbounded_pull: Estimate  # from the prior of the parameter's unbounded form
    kept: Estimate
    distance: Estimate


def review_prior(model: Model, theta: Array, weights: Array, hint: str = "") -> Review:
    """Judge each parameter, unless the draws are too few. `hint` ends the remedy for a clash."""
    prior, review = Prior(model.prior), Review()
    inside = [prior.inside(one) for one in theta.tolist()]  # A far point may round onto a bound.
    theta, weights = theta[inside], weights[inside]
    draws = _Posterior(theta, weights)
    with np.errstate(all="ignore"):
        varies = all(draws.covariance(values, values).mean > 0 for values in theta.T)
        if not (varies and effective_size(weights) > _FEWEST_DRAWS):
            return review
        unbounded = np.array([prior.unconstrain(one) for one in theta.tolist()])
        profiles = [_profile(prior, unbounded, weights, j) for j in range(len(prior.names))]
        if not np.isfinite(profiles).all():
            return review
        figures = [_measure(prior, draws, profiles, j) for j in range(len(profiles))]
    # In Bonferroni's correction, a parameter whose distance the floor shrinks counts only in part.
    tests = max(np.clip([(1 - one.kept.mean) / _LEAST_LEARNED for one in figures], 0, 1).sum(), 1)
    usual_distance = _NORMAL.inv_cdf(1 - _FALSE_ALARMS / 2 / tests)
    for j, (name, found) in enumerate(zip(prior.names, figures, strict=True)):
        bound = next(_cutting_bounds(model, prior, draws, profiles[j], j, found.sd), None)
        review += _judge(name, found, bound, usual_distance, hint)
    if idle := [name for name, one in review.priors.items() if one.verdict == "prior"]:
        review += Review(
            notes=[
                f"The data say little about {', '.join(idle)}: the posterior is nearly as wide as "
                "the prior, and would change with it."
            ]
        )
    return review


def _profile(prior: Prior, unbounded: Array, weights: Array, j: int) -> _Profile:
    """Read one parameter's prior at each draw. In a joint one, the others are at medians."""
    point = np.array([quantiles(values, weights, [0.5])[0] for values in unbounded.T])
    nodes = point[j] + unbounded[:, j].std() * _NODES
    logs, slopes = np.full(len(nodes), -math.inf), np.empty(len(nodes))
    for k, node in enumerate(nodes):
        point[j] = node
        theta, slopes[k] = prior.constrain(point)
        with suppress(InputError, RunError, ArithmeticError, ValueError):  # far out in a tail
            if prior.inside(theta):
                marginal = prior.marginals[j] if prior.marginals else None
                logs[k] = marginal.log_density(theta[j]) if marginal else prior.log_density(theta)
    possible = np.isfinite(logs)
    if not possible.any():
        return _Profile(*np.full((3, len(weights)), math.nan))
    ends = np.where(possible, logs + slopes, -math.inf)
    cells = np.logaddexp(ends[1:], ends[:-1]) + np.log(np.diff(nodes))
    cells -= np.logaddexp.reduce(cells)
    below = np.r_[-math.inf, np.logaddexp.accumulate(cells)]
    above = np.r_[np.logaddexp.accumulate(cells[::-1])[::-1], -math.inf]
    tails = np.exp(np.minimum(below, above)).clip(1e-300, 0.5)
    scores = np.sign(above - below) * np.array([_NORMAL.inv_cdf(tail) for tail in tails])
    at_nodes = logs, slopes, scores
    return _Profile(
        *(np.interp(unbounded[:, j], nodes[possible], one[possible]) for one in at_nodes)
    )


def _measure(prior: Prior, draws: _Posterior, profiles: list[_Profile], j: int) -> _Figures:
    values, profile = draws.theta[:, j], profiles[j]
    sd = math.sqrt(draws.covariance(values, values).mean)
    own = profile.score if prior.marginals else _unexplained(draws, profiles, j)
    centre, kept = draws.mean(profile.score), draws.covariance(own, own)
    spread = math.sqrt(max(1 - kept.mean, _LEAST_LEARNED))
    return _Figures(
        sd=sd,
        pull=draws.covariance(values / sd, profile.log_density),
        unbounded_pull=draws.covariance(values / sd, profile.log_density + profile.log_slope),
        kept=kept,
        distance=Estimate(centre.mean / spread, centre.se / spread),
    )


def _judge(
    name: str, found: _Figures, bound: float | None, usual_distance: float, hint: str
) -> Review:
    """Give a verdict, for which each figure must pass its threshold by its standard error."""
    distance, kept = found.distance.mean, found.kept
    unexpected = abs(distance) - found.distance.se > usual_distance
    # A prior that is flat in the parameter's logarithm or logit is as vague as a flat one.
    pulls = found.pull, found.unbounded_pull
    pulled = all(-np.sign(distance) * one.mean - one.se > _MATERIAL_PULL for one in pulls)
    side, warnings, notes = "above" if distance > 0 else "below", [], []
    verdict: Verdict = "data"
    # A lower bound at or near zero is likely to be the parameter's nature.
    if unexpected and bound is not None and not (distance < 0 <= bound < found.sd):
        verdict = "clash"
        seen = (
            f"The prior of {name} clashes with the data: its posterior is pressed against the "
            f"bound at {bound:g}, and the data would put it {side} that."
        )
        warnings = [Finding("prior", seen, f"Check the data's unit, or move the bound. {hint}")]
    elif unexpected and pulled:
        verdict = "clash"
        seen = (
            f"The prior of {name} clashes with the data: they lie {abs(distance):.1f} standard "
            f"deviations {side} what it expects, and it pulls the mean back by "
            f"{abs(found.pull.mean):.2g} posterior sd."
        )
        remedy = f"Check the data's unit, or move or widen that prior. {hint}"
        warnings = [Finding("prior", seen, remedy)]
    elif kept.mean - kept.se > _LITTLE_LEARNED:
        verdict = "prior"
    elif bound is not None:
        verdict = "bound"
        notes.append(
            f"The prior's bound at {bound:g} cuts off the posterior of {name}. If the model "
            "allows values beyond it, widen the prior."
        )
    influence = Influence(
        verdict=verdict,
        pull=found.pull.mean,
        pull_se=found.pull.se,
        variance_kept=kept.mean,
        distance=distance,
    )
    return Review(warnings=warnings, notes=notes, priors={name: influence})


def _unexplained(draws: _Posterior, profiles: list[_Profile], j: int) -> Array:
    """Return the part of one score that the others do not explain, for a joint prior."""
    scores = np.array([one.score for one in profiles]).T
    others, roots = np.delete(scores, j, 1), np.sqrt(np.abs(draws.weights))
    others = np.c_[others, np.ones(len(scores))]
    return scores[:, j] - others @ np.linalg.lstsq(others * roots[:, None], scores[:, j] * roots)[0]


def _cutting_bounds(
    model: Model, prior: Prior, draws: _Posterior, profile: _Profile, j: int, sd: float
) -> Iterator[float]:
    """Yield the bounds that the user chose, and at which the posterior is still high."""
    name, values = prior.names[j], draws.theta[:, j]
    if prior.supports[name] == (0, math.inf):
        return
    limits = {end for slot in model._slots if slot.value == name for end in slot.domain[:2]}
    for bound in prior.supports[name]:
        beside = np.abs(values - bound) < _EDGE * sd
        mass = draws.mean(beside)
        if bound in limits or not mass.mean - mass.se > _EDGE_MASS:
            continue
        # A prior that falls away before its bound cuts nothing off.
        if profile.log_density[beside].mean() > draws.mean(profile.log_density).mean - 1:
            yield bound
