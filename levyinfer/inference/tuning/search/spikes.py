"""A lone probe far above the rest has hit a spike, whose shape nothing has shown yet.

The fits cap its weight and so pass it by. The search climbs it with steps of every size instead,
and then begins again from a law that covers it.
"""

import numpy as np

from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.rounds import Rounds
from levyinfer.inference.tuning.search.probes import with_probes
from levyinfer.inference.tuning.state import State

_FAR_ABOVE = 8.0  # A spike is so far above the usual log-posterior, and 1 more for each parameter.
_MOST_ROUNDS, _PROBES = 16, 64
_DECADES = -7.0, 0.5  # of a step in each parameter, over its posterior standard deviation
_LEAST_GAIN = 1.0  # of a round, for another to follow
_WIDTHS = 1.0, 0.2  # of the law around the top, over the spread of the probes on the spike


def has_spike(state: State) -> bool:
    return state.power == 1 and _top(state) > _usual_height(state) + _FAR_ABOVE + state.law.size


def law_with_spike(rounds: Rounds, state: State, rng: np.random.Generator) -> Mixture:
    """Climb the spike, and return a law over it, over what the search had found, and the prior."""
    usual, widths = _usual_height(state), state.sample().std(0)
    for _ in range(_MOST_ROUNDS):
        before = _top(state)
        steps = widths * 10 ** rng.uniform(*_DECADES, (_PROBES, len(widths)))
        parts = [(1.0, Mixture.normal(state.population.best, np.diag(one))) for one in steps]
        state = with_probes(rounds, state, Mixture.of(parts), _PROBES, rng)
        if _top(state) < before + _LEAST_GAIN:
            break

    population = state.population
    on_spike = population.points[population.probes.log_posteriors > (usual + _top(state)) / 2]
    spread = np.diag(on_spike.std(0) + widths * 10 ** _DECADES[0])
    near = [(1.0, Mixture.normal(population.best, width * spread)) for width in _WIDTHS]
    return Mixture.of([*near, (0.5, state.law), (0.5, population.first_law)])


def _top(state: State) -> float:
    return float(state.population.probes.log_posteriors.max())


def _usual_height(state: State) -> float:
    heights, weights = state.population.probes.log_posteriors, state.weights
    return float(np.average(heights[weights > 0], weights=weights[weights > 0]))
