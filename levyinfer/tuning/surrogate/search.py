"""Finding the posterior and its shape, in rounds of filters that each improve the surrogate.

Each round draws from the surrogate's posterior, with the likelihood tempered as far as the
surrogate is still in doubt, and never less than a little. So the probes close in on the posterior,
and then go on to look along its tails.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from levyinfer.errors import RunError
from levyinfer.sampling.mixture import Mixture
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.state import State, between, cost_of
from levyinfer.tuning.surrogate.likelihood import Surrogate, quadratic_terms
from levyinfer.tuning.surrogate.probes import BATCH, FINDING, FITTING, Probes, probe
from levyinfer.tuning.surrogate.scouts import Scouts, corners_of, scouts_of
from levyinfer.tuning.surrogate.view import View
from levyinfer.tuning.surrogate.weights import resampled

_SCOUTS = 0.15  # the share of the probes that are scouts, beyond their share of the chain's draws
_BULK = 3.0  # standard deviations beyond a typical draw, from which a probe is an outlier
_MOST_PROBES = 768  # that a surrogate is fitted to, as its time grows with their cube
_MOST_ROUNDS, _PATIENCE = 30, 3  # of one search: in all, and in a row without progress
_GROWTH, _MOST_VIEWS = 2.5, 6  # of the tempering power from one view to the next; in one round
LAW_COMPONENTS, _STEPS = 6, 8  # of the law's fit
_PROBES_A_VARIANCE = 2000  # a unit of variance costs a default run about as much as so many
_SMALL_MISFIT = 0.1  # that is not worth another round, as the run is then at its shortest
_QUIET_PROBES = 0.4  # the standard deviation of what a batch's probes do not share
_AGREEING = 4.0  # the mean square of a surrogate's errors at fresh probes
_FAR_STRAY = 1.5  # from which scouts that still go further show a funnel
_MOST_FITTING_ROUNDS = 16
_MORE_PROBES = 0.4  # in a fitting round, as a share of those before; fewer would show no change


class Fit(NamedTuple):
    """A fit is what is known after a round."""

    state: State
    surrogate: Surrogate
    earlier: Surrogate | None  # that of the round before
    view: View
    scouts: Scouts
    power: float  # to which the next round tempers the likelihood
    error: float  # the mean square by which the earlier surrogate missed the round's probes

    @property
    def has_arrived(self) -> bool:
        return self.power == _flattest(self.state.law.size)

    @property
    def is_noisy(self) -> bool:
        return self.surrogate.hyperparameters.noise > _QUIET_PROBES

    def misfit(self) -> float:
        """Guess the variance that the surrogate's errors would add to an iteration.

        That is its own doubt, or more if the last round's probes have changed it by more.
        """
        if not (self.earlier and self.has_arrived):
            return math.inf
        return max(self.view.doubt(), self.view.change_from(self.view.through(self.earlier)))


def climb(rounds: Rounds, state: State, roughly: bool = False) -> Fit:
    """Go on until it has found the posterior, or as much of it as this filter can show."""
    top, power, idle = -math.inf, 0.0, 0
    for fit in islice(_fits(rounds, state, scouting=False), _MOST_ROUNDS):
        rise = fit.power * (fit.surrogate.top - top)
        idle = 0 if rise > 1.5 or fit.power > 1.5 * power else idle + 1
        top, power = max(top, fit.surrogate.top), max(power, fit.power)
        will_do = roughly or fit.is_noisy or fit.error < _AGREEING
        if (fit.has_arrived and will_do) or idle == _PATIENCE - roughly:
            break
    return fit


def refine(rounds: Rounds, state: State) -> tuple[Fit, float]:
    """Go on while scouts go further, or fresh probes save the run more than they cost.

    Return the last fit and its misfit, which falls about inversely with the number of probes.
    """
    misfits, strays = [], np.zeros(state.law.size)
    for fit in islice(_fits(rounds, state, scouting=True), _MOST_FITTING_ROUNDS):
        assert fit.state.probes
        misfits.append(fit.misfit())
        misfit = min(misfits[-3:])
        before, strays = strays, fit.scouts.strays
        if len(misfits) < 2 or (strays > np.maximum(1.2 * before, _FAR_STRAY)).any():
            continue
        count = len(fit.state.probes.points)
        if count > _MOST_PROBES - BATCH or misfit < max(_SMALL_MISFIT, count / _PROBES_A_VARIANCE):
            break
    return fit, misfit


def _fits(rounds: Rounds, state: State, scouting: bool) -> Iterator[Fit]:
    """Each round filters fresh points, refits the surrogate, and moves the law after it."""
    size, rng, probes = state.law.size, rounds.stream().generator(), state.probes
    fewest = max(32, 1.5 * quadratic_terms(size)) * between(1, 1.5, cost_of(rounds, state))
    fewest, purpose = BATCH * round(fewest / BATCH), FITTING if scouting else FINDING
    points, deaths, has_cornered = state.law.draw(rng, fewest), 0, False
    frame, radius = state.law, math.sqrt(size) + _BULK if scouting else math.inf
    surrogate = Surrogate(probes, frame, radius) if probes else None
    while True:
        fresh, _ = probe(rounds, purpose, state.design, state.level, points)
        probes = probes.joined(fresh).chosen(slice(-_MOST_PROBES, None)) if probes else fresh
        earlier, error, found = surrogate, _error(surrogate, fresh) if surrogate else math.inf, None
        if np.count_nonzero(probes.log_posteriors > -math.inf) > size + 1:
            guess = earlier.hyperparameters if earlier and error < _AGREEING else None
            surrogate = Surrogate(probes, frame, radius, guess)
            found = _follow(rounds, state._replace(probes=probes), surrogate, fresh, rng)
        if not (surrogate and found):
            state = _narrowed(state, probes, deaths := deaths + 1)
            points, frame = state.law.draw(rng, fewest), state.law
            continue
        state, view, power = found
        sends_scouts = scouting and power == _flattest(size)
        frame = view.bulk() if sends_scouts else state.law
        scouts = scouts_of(surrogate, frame, state.prior_widths)
        yield Fit(state, surrogate, earlier, view, scouts, power, error)

        more = min(_MORE_PROBES * len(probes.points), _MOST_PROBES - len(probes.points))
        count = max(fewest, BATCH * round(more / BATCH) * sends_scouts)
        points = rng.permutation(view.points[resampled(view.probing(power), count)])
        if sends_scouts:
            some = points[:: round(1 / (_SCOUTS + scouts.share))]
            some[:] = scouts.law.draw_evenly(rng, len(some))
        if sends_scouts and not has_cornered:
            corners = corners_of(surrogate, frame, state.prior_widths)[: fewest // 2]
            points, has_cornered = rng.permutation(np.vstack([points, corners])), True


def _narrowed(state: State, probes: Probes, deaths: int) -> State:
    """After a round in which nearly all died, the law closes in on the best probe."""
    if deaths == _MOST_ROUNDS:
        raise RunError(
            f"Every particle died in nearly all of {len(probes.points)} filters at level "
            f"{state.level}. Raise --particles or --base-level."
        )
    alive = probes.log_posteriors.max() > -math.inf
    best = probes.points[probes.log_posteriors.argmax()] if alive else state.sample[0]
    return state._replace(law=Mixture.normal(best, state.law.factor / 2))


def _follow(
    rounds: Rounds,
    state: State,
    surrogate: Surrogate,
    fresh: Probes,
    rng: np.random.Generator,
) -> tuple[State, View, float] | None:
    """Anneal the law towards the surrogate's posterior, for as long as that is trusted.

    Return the new state, the last view, and the power of the likelihood that it has reached.
    """
    law, size, flattest = state.law, state.law.size, _flattest(state.law.size)
    logs = np.sort(fresh.log_posteriors[fresh.log_posteriors > -math.inf])
    spread = logs[-1] - logs[len(logs) * 2 // 3] if len(logs) else 0.0
    power, views_at_the_end = min(flattest, (1 + size / 2) / (spread + 1e-9)), 0
    for number in range(_MOST_VIEWS):
        view = View.of(
            surrogate, rounds.problem.prior, law, state.prior_widths, rng, 256 * (size + 2)
        )
        if view.is_empty:
            return None
        weights = view.probing(power)
        higher = min(_GROWTH * power, flattest)
        in_doubt = (weights * (higher * view.doubts > 1.5)).sum() > 0.5
        rising = (weights * (view.rises(higher) > 1)).sum() > 0.5
        if power < higher and not (in_doubt or rising):
            power = higher
        else:
            views_at_the_end += 1
        law = view.fit(view.probing(power), LAW_COMPONENTS, _STEPS)
        if views_at_the_end and number:
            break
    sample = view.sample(rounds.problem.prior, 1.0 if power == flattest else power)
    state = state._replace(law=law, sample=sample if len(sample) else state.sample)
    return state._replace(misfit=view.doubt()), view, power


def _flattest(size: int) -> float:
    """Probes follow at most this power of the likelihood.

    It grows with the parameters, as a much wider law would then not overlap the posterior.
    """
    return 1 / (1 + 2 / math.sqrt(size))


def _error(surrogate: Surrogate, fresh: Probes) -> float:
    """Return the surrogate's mean squared error at fresh probes, weighed as the posterior is."""
    predicted = surrogate.predict(fresh.points).means
    with np.errstate(invalid="ignore"):
        residuals = fresh.log_likelihoods - predicted
    weights = np.zeros(len(residuals))
    for batch in np.unique(fresh.batches):
        own = (fresh.batches == batch) & np.isfinite(residuals)
        if own.sum() > 2:
            residuals[own] -= np.median(residuals[own])
            # A probe counts if either the surrogate or its filter puts it high.
            logs = predicted[own] + np.maximum(residuals[own], 0) - surrogate.top
            weights[own] = np.exp((1 - _flattest(fresh.points.shape[1])) * np.minimum(logs, 0))
    if not weights.sum() > 0:
        return math.inf
    return float(np.average(np.nan_to_num(residuals).clip(-10, 10) ** 2, weights=weights))
