"""Finding the posterior, in rounds whose filters are independent.

The first round tries draws from the prior. Each later one draws from a normal distribution, fits a
quadratic to how the log-posterior departs from it, and moves the distribution that way as far as
the fit can be trusted. A regression needs far fewer filters than matching moments does.
"""

import math
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.checks.lost_paths import example_of_loss
from levyinfer.errors import RunError
from levyinfer.filtering.design import Design
from levyinfer.tuning.rounds import STOPPED_AT, Rounds
from levyinfer.tuning.state import Normal, State, heights, spare_probes, thetas_of
from levyinfer.tuning.weights import effective_size, moments, normalised, resampled, tempering

SAMPLE = 64  # points that a state keeps
_PURPOSE = "finding the posterior"
_SEARCHES = ((1, 1), (4, 4), (8, 32))  # more draws and more particles, while all die
_TWINS = 8  # points of a round that are filtered twice, to tell noise from shape
_MOST_ROUNDS = 30
_PATIENCE = 3  # rounds in which the best points get no higher
_MOST_GROWTH, _MOST_SHRINKING = 4.0, 64.0  # of a variance, in one round


def round_size(parameters: int) -> int:
    """Three points for each term of a quadratic, and some more. It is even."""
    return 24 + 3 * (parameters + 1) * (parameters + 2) // 4 * 2


def begin(rounds: Rounds, design: Design, level: int, chain: int) -> State:
    """Around the user's start, or else around the best of many draws from the prior."""
    prior, given = rounds.problem.prior, rounds.settings.start
    size = round_size(len(prior.names))
    scattered = prior.scatter(rounds.stream().generator(), 8 * size)
    low, high = np.quantile(scattered, [0.25, 0.75], axis=0)
    widths, notes = np.where(high > low, high - low, 1.0) / 1.35, []
    if given:
        u = prior.unconstrain(
            prior.vector(given[chain % len(given)] if isinstance(given, list) else given, "start")
        )
        if (
            heights(rounds, _PURPOSE, design, level, np.array([u] * 4)).log_posteriors.max()
            > -math.inf
        ):
            near = Normal(u, np.diag(np.minimum(widths, 1.0)) / 10)
            return State(near, u[None], design, level)
        notes.append("Every particle died at the given start, so another was searched for.")
    reached: list[int] = []
    for draws, factor in _SEARCHES:
        more = design.with_particles(max(design.particles, min(design.particles * factor, 2**15)))
        points = scattered[: draws * size]
        found = heights(rounds, _PURPOSE, more, level, points)
        reached += found.rows[:, STOPPED_AT].astype(int).tolist()
        if alive := np.count_nonzero(found.log_posteriors > -math.inf):
            best = points[np.argsort(-found.log_posteriors)[: min(alive, size // 6)]]
            # Halfway to the best point, so that a few stragglers do not set the centre.
            spread = np.sqrt((np.var(best, axis=0) + np.minimum(widths, 3.0) ** 2 / 4) / 2)
            fit = Normal((best[0] + np.median(best, axis=0)) / 2, np.diag(spread))
            kept = design if rounds.settings.particles else more
            return State(fit, best[:1], kept, level, notes=tuple(notes))
    row, series = max(reached), rounds.problem.series
    thetas = list(thetas_of(prior, points))
    lost = example_of_loss(rounds.problem, thetas, level, rounds.stream())
    raise RunError(
        f"Every particle died for each of {len(reached)} draws from the prior; none got past time "
        f"{series.times[row]:g} ({series.place(row)}). Check that observation, the initial state "
        "and the prior, use an observation density with heavier tails, or give a `start`."
        + f" Paths are lost too: {lost}"
        * bool(lost)
    )


def climb(rounds: Rounds, state: State) -> State:
    """Until the normal distribution fits as well as this filter can tell."""
    record, idle = -math.inf, 0
    for _ in range(_MOST_ROUNDS):
        state, settled, height = _climb_once(rounds, state)
        idle = 0 if height > record + 0.5 else idle + 1
        record = max(record, height)
        if settled or idle == _PATIENCE:
            break
    return state


def _climb_once(rounds: Rounds, state: State) -> tuple[State, bool, float]:
    """The next state, whether it has settled, and the height of the round's upper quartile."""
    fit, parameters = state.fit, len(state.fit.centre)
    half = int(round_size(parameters) * spare_probes(rounds, state, 2)) // 2
    z = rounds.stream().generator().standard_normal((half, parameters))
    z = np.concatenate([z, -z])
    points, twins = fit.centre + z @ fit.spread.T, np.argsort((z * z).sum(1))[:_TWINS]
    found = heights(rounds, _PURPOSE, state.design, state.level, np.vstack([points, points[twins]]))
    logs, again = np.split(found.log_posteriors, [len(z)])
    both = np.isfinite(logs[twins]) & np.isfinite(again)
    noise = _twin_variance(logs[twins][both] - again[both])
    alive = np.count_nonzero(logs > -math.inf)
    if alive < round_size(parameters) / 2:
        best = points[logs.argmax()] if alive else state.sample[0]
        return (
            state._replace(fit=Normal(best, fit.spread / 2), sample=best[None]),
            False,
            logs.max(),
        )
    log_weights = logs + (z * z).sum(1) / 2
    quadratic = _regress(
        z, log_weights, normalised(log_weights, tempering(log_weights, 0.6 * alive))
    )
    moved, settled = _moved(fit, quadratic, z[logs > -math.inf].mean(0)), quadratic.is_flat
    if settled and quadratic.residual > 4 * (noise + parameters + 1):
        # No quadratic fits, as between two modes: close in on the best point.
        moved, settled = Normal(points[logs.argmax()], fit.spread / 2), False
    sample = central_sample(
        points, normalised(log_weights, tempering(log_weights, alive / 8)), logs
    )
    height = float(np.sort(logs)[-alive // 4])
    return state._replace(fit=moved, sample=sample, noise=noise), settled, height


def _twin_variance(differences: Array) -> float:
    return (
        float(np.mean(np.minimum(np.abs(differences), 1e6) ** 2) / 2)
        if len(differences)
        else math.inf
    )


def central_sample(points: Array, weights: Array, log_posteriors: Array) -> Array:
    """Draws by weight, led by the one of the higher half that is nearest to their mean."""
    chosen = resampled(weights, SAMPLE)
    mean, covariance = moments(points, weights)
    distances = ((points[chosen] - mean) ** 2 / (np.diag(covariance) + 1e-300)).sum(1)
    distances[log_posteriors[chosen] < np.median(log_posteriors[chosen])] = math.inf
    # In bit-reversed order, so that any first few are spread through them all.
    order = np.argsort([int(f"{k:06b}"[::-1], 2) for k in range(SAMPLE)])
    return points[[chosen[distances.argmin()], *chosen[order[1:]]]]


class _Quadratic(NamedTuple):
    """gradient · z + z · hessian z / 2, fitted to the log-weights."""

    gradient: Array
    hessian: Array
    residual: float  # variance
    is_flat: bool  # whether it says no more than that the distribution is about right


def _regress(z: Array, log_weights: Array, weights: Array) -> _Quadratic:
    used = weights > 1e-12
    z, values, weights = z[used], log_weights[used] - log_weights.max(), weights[used]
    size, (j, k) = z.shape[1], np.triu_indices(z.shape[1])
    terms = np.hstack([z, z[:, j] * z[:, k]])
    terms, values = terms - weights @ terms, values - weights @ values
    gram = np.einsum("i,ij,ik->jk", weights, terms, terms) + 1e-4 * np.eye(terms.shape[1])
    slopes = np.linalg.solve(gram, np.einsum("i,ij->j", weights * values, terms))
    fitted, by_chance = terms @ slopes, min(terms.shape[1] / effective_size(weights), 0.9)
    residual = float(weights @ (values - fitted) ** 2) / (1 - by_chance)
    explained, illusion = float(weights @ fitted**2), by_chance * residual
    slopes *= max(0.0, 1 - illusion / max(explained, 1e-300))  # James and Stein's shrinkage
    upper = np.zeros((size, size))
    upper[j, k] = slopes[size:]
    return _Quadratic(
        slopes[:size], upper + upper.T, residual, explained < 2 * illusion + 0.5 + 0.1 * size
    )


def _moved(fit: Normal, quadratic: _Quadratic, away_from_death: Array) -> Normal:
    """The distribution times the quadratic's exponential, to the highest power that is safe."""
    curvatures, axes = np.linalg.eigh(-quadratic.hessian)
    reach, gradient = math.sqrt(len(axes)) + 1.5, axes.T @ quadratic.gradient
    power = trusted = min(1.0, 1.5 / math.sqrt(quadratic.residual + 1e-300))
    while True:
        precisions = np.maximum(1 + power * curvatures, 1 / _MOST_GROWTH)
        step = axes @ (power * gradient / precisions)
        if not step @ step > reach**2:
            break
        power *= 0.8
    covariance = axes / np.minimum(precisions, _MOST_SHRINKING) @ axes.T
    if power < trusted:  # it has further to go this way
        covariance += np.outer(step, step) / 4
    spread = fit.spread @ np.linalg.cholesky(covariance)
    return Normal(fit.centre + fit.spread @ (step + away_from_death), spread)
