"""Where filters are dear, a regression on the probes tells the search where to look next.

It only adds to the law of a round. The probes keep their exact weights, so a wrong regression
wastes some of them, and misplaces no mass.
"""

import numpy as np

from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.cost import DEAR
from levyinfer.inference.tuning.search.fitting import fit_mixture
from levyinfer.inference.tuning.search.smoothing import smoothed
from levyinfer.inference.tuning.state import State
from levyinfer.model.problem import Problem

_FORESIGHT = 4.0  # times the search's power, at which the regression predicts the target
_FLANKS = 0.6  # the highest power of its law, since a regression learns most on the flanks
_HOPE = 2.0  # standard deviations, by which that law raises a prediction
_SHARE = 1.5  # of that law, beside the 1 of the search's own


def with_regression(problem: Problem, state: State, rng: np.random.Generator) -> State:
    if state.cost(problem) <= DEAR:
        return state._replace(smoothed=None)
    return state._replace(smoothed=smoothed(problem.prior, state, _foreseen_power(state), rng))


def guided(law: Mixture, state: State, rng: np.random.Generator) -> Mixture:
    """Add a law for the target that the regression foresees, and for where it is in doubt."""
    if not state.smoothed:
        return law
    (population, doubts, _), foreseen = state.smoothed, _foreseen_power(state)
    power = min(foreseen, _FLANKS)
    hopeful = population.capped_weights(power, _HOPE * doubts * power / foreseen)
    fit = fit_mixture(population.points, hopeful, state.scales, rng, points_a_term=4)
    return Mixture.of([(1.0, law), (_SHARE, fit.with_heavy_tails())])


def _foreseen_power(state: State) -> float:
    return min(_FORESIGHT * state.power, 1.0)
