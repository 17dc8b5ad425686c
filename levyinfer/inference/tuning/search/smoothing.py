"""Where filters are dear, a regression stands in for the many more that a close fit would take."""

import math
from dataclasses import replace

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.tuning.search.fitting import fit_mixture, terms_of
from levyinfer.inference.tuning.search.gaussian_process import GaussianProcess
from levyinfer.inference.tuning.search.population import Population, Probes, Smoothed
from levyinfer.inference.tuning.state import State
from levyinfer.model.prior import Prior
from levyinfer.model.unbounded import log_priors

# The process is fitted to the last probes, as its time grows with their cube. There are fewer
# before the posterior is reached.
_MOST_PROBES, _MOST_PROBES_ON_THE_WAY = 640, 256
_POINTS, _MOST_POINTS = 3072, 14_000  # at which it is read: for each parameter, and in all
_SHALLOW = 5  # A log-posterior counts in full down to this, plus one a parameter, below the top.
_LENIENCY = 0.1  # the share of any further depth by which the fit may miss a probe
_EARLIER_NOISE = 0.1  # the further variance of a probe that had an earlier, rougher filter
_HOPELESS = 4  # times the shallow depth, beyond which a probe is left out
# A regression extrapolates wildly. It is believed only this far above the best probe, and is
# lowered where its standard deviation is above the second number.
_HEADROOM, _MOST_DOUBT = 3.0, 1.0


def smoothed(prior: Prior, state: State, power: float, rng: np.random.Generator) -> Smoothed | None:
    """Predict the target at `power`. The result is None if too few probes lie near its top."""
    population, weights, size = state.population, state.weights, len(prior.names)
    most = _MOST_PROBES if state.power == 1 else _MOST_PROBES_ON_THE_WAY
    fit = fit_mixture(population.points, weights, state.scales, rng, points_a_term=1.5)
    frame = Mixture.normal(fit.centre, fit.factor * math.sqrt(state.power / power))
    probes = Probes(*(part[-most:] for part in population.probes))
    is_earlier = np.arange(len(weights))[-most:] < state.first_alike
    targets, shallow = population.log_targets(power)[-most:], _SHALLOW + size
    beyond = np.maximum(targets.max() - targets - shallow, 0)
    known = beyond < _HOPELESS * shallow
    if known.sum() < 3 * terms_of(size):
        return None
    slack = (_LENIENCY * beyond * (1 + beyond / shallow)) ** 2 + _EARLIER_NOISE * is_earlier
    top = probes.log_likelihoods[known].max()
    process = GaussianProcess(
        frame.whitened(probes.points[known]),
        frame.factor,
        power * (probes.log_likelihoods[known] - top),
        probes.batches[known],
        shallow,
        slack[known],
    )

    def predict(points: Array) -> tuple[Array, Array]:
        means, doubts = process.predict(frame.whitened(points), int(targets[known].argmax()))
        believed = np.minimum(means, _HEADROOM) - 2 * np.maximum(doubts - _MOST_DOUBT, 0)
        return top + believed / power, np.minimum(doubts, 2)

    law = Mixture.of([(1, fit.with_heavy_tails()), (1, state.law)])
    points = law.draw_evenly(rng, min(_POINTS * (size + 1), _MOST_POINTS) * most // _MOST_PROBES)
    logs, doubts = predict(points)
    unknown = np.full(len(points), math.nan)
    predicted = replace(
        Population.of(law, Probes(points, log_priors(prior, points), logs, unknown, unknown)),
        log_first=population.first_law.log_density(points),
    )

    # The probes that were left out show where it has run over a cliff.
    masses = probes.log_priors + predict(probes.points)[0] + population.log_volumes[-most:]
    overrun = math.exp(np.logaddexp.reduce(masses[~known]) - np.logaddexp.reduce(masses))
    error = float((predicted.weights(power) * doubts**2).sum()) + 4 * overrun
    return Smoothed(predicted, doubts, error)
