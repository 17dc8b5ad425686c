"""How the variance of an iteration depends on that of its filter's log-likelihood, σ².

Variances are in units of the posterior's. An iteration with a control variate has about
exp(σ²) (1 + misfit) - 1, which more particles can bring near zero. One without has the posterior's
own spread too, and its chain sticks as σ² grows.
"""

import math
from dataclasses import dataclass

from levyinfer.limits import DEFAULT_PRECISION, FEWEST_ITERATIONS
from levyinfer.sampling.levels import Levels
from levyinfer.tuning.levels.allocation import Allocation
from levyinfer.tuning.levels.variances import LevelVariances
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.state import State, between
from levyinfer.tuning.surrogate.proposal import WORST_MISFIT, Fitted

# Until the surrogate has been fitted. The misfit is for each parameter, and counts at least three.
_USUAL_MISFIT, _USUALLY_ACCEPTED = 0.033, 0.65
# The variance that the shortest run may have. A cheap filter's runs are longer, and take a few
# seconds whatever is chosen, so they aim lower, and get enough corrections to judge their error.
_ENOUGH, _CHEAPLY_ENOUGH = FEWEST_ITERATIONS * DEFAULT_PRECISION**2, 0.02
_STICKING = 1.6  # the log of a chain's variance grows by this times σ²
_STEPS_ACCEPTED = 0.25
_FACTORS = 1, 2, 4  # on the probes' particles


@dataclass(frozen=True)
class Efficiency:
    controlled: bool
    independent_share: float
    misfit: float
    draws_accepted: float

    @staticmethod
    def expected(rounds: Rounds, fitted: Fitted | None = None) -> "Efficiency":
        settings, share = rounds.settings, fitted.proposal.independent_share if fitted else 1.0
        if rounds.problem.model.proposal:
            share = 0.0
        elif settings.proposal_scale or settings.independent_share is not None:
            share = settings.independent_share or 0.0
        controlled = share == 1 and settings.correct_every == "state"
        if not fitted:
            misfit = _USUAL_MISFIT * max(len(rounds.problem.prior.names), 3)
            return Efficiency(controlled, share, misfit, _USUALLY_ACCEPTED)
        return Efficiency(controlled, share, min(fitted.misfit, WORST_MISFIT), fitted.acceptance)

    @property
    def acceptance(self) -> float:
        share = self.independent_share
        return share * self.draws_accepted + (1 - share) * _STEPS_ACCEPTED

    def allocation(self, survey: LevelVariances, particles: int, variance: float) -> Allocation:
        """`variance` is σ² at those particles."""
        acceptance = self.acceptance
        if not self.controlled:
            return Allocation(survey, particles, acceptance)
        own = math.exp(min(variance, 6.0)) * (1 + self.misfit) - 1
        # A correction counts for its state's whole holding time, and so for more than a draw.
        enough = between(_ENOUGH, _CHEAPLY_ENOUGH, survey.probe_cost)
        return Allocation(survey, particles, acceptance, acceptance * own, acceptance * enough)

    def iterations(self, allocation: Allocation, levels: Levels) -> float:
        """Guess the length of a run with a control variate, at the default precision."""
        return allocation.variance(levels) / self.acceptance / DEFAULT_PRECISION**2

    def log_inefficiency(
        self, survey: LevelVariances, base: int, particles: int, variance: float
    ) -> float:
        """Return the log of an iteration's variance times its cost."""
        allocation = self.allocation(survey, particles, variance)
        if not self.controlled:
            return math.log(allocation.base_cost(base)) + _STICKING * variance
        levels = Levels(base=base) if survey.settings.method == "pmmh" else allocation.levels(base)
        return math.log(allocation.inefficiency(levels)) + max(variance - 6, 0)

    def best_allocation(self, survey: LevelVariances, state: State, most: int) -> Allocation:
        """Guess the run's particles from the probes', along with its base level."""
        rivals, given = [], state.design.particles
        for particles in sorted({min(given * factor, max(most, given)) for factor in _FACTORS}):
            variance = state.variance * (given / particles) ** state.variance_rate
            allocation = self.allocation(survey, particles, variance)
            log = self.log_inefficiency(survey, allocation.best_base(), particles, variance)
            rivals.append((log, allocation))
        return min(rivals, key=lambda rival: rival[0])[1]
