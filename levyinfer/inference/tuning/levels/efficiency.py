"""How the variance of an iteration depends on that of its filter's log-likelihood, σ².

Variances are in units of the posterior's. An iteration with a control variate has about
exp(σ²) (1 + misfit) - 1, which more particles can bring near zero. One without has the posterior's
own spread too, and its chain sticks as σ² grows.
"""

import math
from dataclasses import dataclass

from levyinfer.base.limits import DEFAULT_PRECISION, FEWEST_ITERATIONS
from levyinfer.inference.sampling.levels import Levels
from levyinfer.inference.tuning.devices.selection import Measured
from levyinfer.inference.tuning.levels.allocation import Allocation
from levyinfer.inference.tuning.levels.variances import LevelVariances
from levyinfer.inference.tuning.rounds import Rounds
from levyinfer.inference.tuning.search.proposal import IN_THE_TAILS, Fitted
from levyinfer.inference.tuning.state import State

# Until the surrogate has been fitted. The misfit is for each parameter.
_USUAL_MISFIT, _USUALLY_ACCEPTED = 0.033, 0.65
_MISFIT_LEFT = 0.6  # of the pilot's guess, once the draws have mended the control variate
# The variance below which more particles would not shorten a run. The pilot's guess of it is
# cautious, and usually a quarter too high or more.
_ENOUGH = 1.25 * FEWEST_ITERATIONS * DEFAULT_PRECISION**2
_STICKING = 1.6  # the log of a chain's variance grows by this times σ²
_NOISIEST = 6.0  # σ², at which its exponential is capped
_STEPS_ACCEPTED = 0.25
_FACTORS = 1, 2, 4, 8  # on the probes' particles


@dataclass(frozen=True)
class Efficiency:
    controlled: bool
    independent_share: float
    misfit: float
    draws_accepted: float

    @staticmethod
    def expected(rounds: Rounds, state: State) -> "Efficiency":
        misfit = _USUAL_MISFIT * len(rounds.problem.prior.names)
        if state.smoothed:
            misfit = max(misfit, IN_THE_TAILS * state.smoothed.error)
        return Efficiency._of(rounds, misfit, _USUALLY_ACCEPTED)

    @staticmethod
    def found(rounds: Rounds, fitted: Fitted) -> "Efficiency":
        return Efficiency._of(rounds, fitted.misfit, fitted.acceptance)

    @staticmethod
    def _of(rounds: Rounds, misfit: float, accepted: float) -> "Efficiency":
        settings, share = rounds.settings, 1.0
        if rounds.problem.model.proposal:
            share = 0.0
        elif settings.proposal_scale or settings.independent_share is not None:
            share = settings.independent_share or 0.0
        controlled = share == 1 and settings.correct_every == "state"
        return Efficiency(controlled, share, _MISFIT_LEFT * misfit, accepted)

    @property
    def acceptance(self) -> float:
        share = self.independent_share
        return share * self.draws_accepted + (1 - share) * _STEPS_ACCEPTED

    def allocation(self, survey: LevelVariances, measured: Measured) -> Allocation:
        own = math.exp(min(measured.variance, _NOISIEST)) * (1 + self.misfit) - 1
        # A correction counts for its state's whole holding time, and so for more than a draw.
        base_variance = self.acceptance * own if self.controlled else 1.0
        return Allocation(survey, measured.design.particles, self.acceptance, base_variance)

    def iterations(self, allocation: Allocation, levels: Levels) -> float:
        """Guess the length of a run with a control variate, at the default precision."""
        return allocation.variance(levels) / self.acceptance / DEFAULT_PRECISION**2

    def log_inefficiency(self, survey: LevelVariances, base: int, measured: Measured) -> float:
        """Return the log of an iteration's cost times its variance, as far as that counts."""
        allocation = self.allocation(survey, measured)
        if not self.controlled:
            return math.log(allocation.base_cost(base)) + _STICKING * measured.variance
        levels = Levels(base=base) if survey.settings.method == "pmmh" else allocation.levels(base)
        variance = max(allocation.variance(levels) / self.acceptance, _ENOUGH)
        beyond = max(measured.variance - _NOISIEST, 0)
        return math.log(variance * allocation.iteration_cost(levels)) + beyond

    def best_allocation(self, survey: LevelVariances, most: int) -> Allocation:
        """Guess the run's particles from the survey's, along with its base level."""
        probes = Measured(survey.design, survey.noise)
        given = probes.design.particles

        def badness(one: Measured) -> float:
            return self.log_inefficiency(survey, self.allocation(survey, one).best_base(), one)

        sizes = sorted({min(given * factor, max(most, given)) for factor in _FACTORS})
        return self.allocation(survey, min(map(probes.at, sizes), key=badness))
