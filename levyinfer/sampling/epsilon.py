"""ε(θ), which the chain adds to each estimate B of the likelihood, and the weights divide out.

Any positive ε(θ) gives the same limit. The paper's is a tiny constant, so a state with an unluckily
small B is seldom accepted, and then carries a huge weight. A run that has met none looks precise
and stops early, with a bias. So ε(θ) also has a cushion: a normal distribution, wider than the
posterior, mixed into the chain's target. It makes those states common and their weights small.
"""

import math
from dataclasses import replace

from levyinfer._typing import Array
from levyinfer.model.prior import Prior
from levyinfer.sampling.proposal import Proposal
from levyinfer.sampling.settings import Plan


def log_add(a: float, b: float) -> float:
    """For a pair of which one is finite. NumPy's takes longer than a small filter's step."""
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high))


class Epsilon:
    def __init__(self, plan: Plan, prior: Prior) -> None:
        self._log_epsilon, self._fit = plan.log_epsilon, Proposal.of(plan.proposal)
        size = len(plan.parameters)
        # In many dimensions, a much wider distribution would not overlap the posterior.
        self._widening = (1 + math.sqrt(2 / size)) ** 2
        log_volume = self._fit.log_volume + size / 2 * math.log(math.tau * self._widening)
        self._log_peak = -math.inf if plan.log_cushion is None else plan.log_cushion - log_volume
        self._share = plan.cushion
        start, log_jacobian = prior.constrain(prior.unconstrain(prior.vector(plan.start, "start")))
        self._least_log_prior = prior.log_density(start) + log_jacobian - plan.cushion_range

    def widen(self, proposal: Proposal) -> Proposal:
        """From a fit to the posterior to a fit to the chain's target, whose tails it must cover."""
        variance = (1 + self._share * self._widening) / (1 + self._share)
        return replace(proposal, spread=proposal.spread * math.sqrt(variance))

    def log_at(self, u: Array, log_prior: float) -> float:
        distance = float(self._fit.distance(u - self._fit.centre))
        log_cushion = self._log_peak - distance / self._widening / 2
        return log_add(self._log_epsilon, log_cushion - max(log_prior, self._least_log_prior))
