"""Random linear Gaussian models, with their posteriors from a Kalman filter and another sampler.

    dX = (kappa (mu - X) + coupling V) dt + sigma dW
    dV = (-rate V - spin X) dt + tau dB
    Z = loading X + noise e

A model has X alone or both. Some of its numbers are unknown, each with a narrow or a vague prior.
"""

import math
from typing import NamedTuple

import numba
import numpy as np
from scipy import linalg, special, stats

import levyinfer as li

NAMES = "kappa", "mu", "sigma", "noise", "loading", "rate", "tau", "coupling", "spin"
_OF_ONE_STATE = 5
_SIGNED = "mu", "loading", "coupling"
_GROUPS, _WALKERS = 8, 1000
# The sampler's last stage runs for so many sweeps, and goes on for longer if its groups' scatter
# is above the agreement, in standard deviations.
_SWEEPS, _AGREEMENT = (8, 32, 64), 0.05
_MOST_KURTOSIS = 50
_IMPOSSIBLE = 30.0  # a fall in the log-prior that no move of a settled walker makes up for


class Case(NamedTuple):
    model: li.Model
    data: np.ndarray
    truth: dict


def _one_drift(y, p):
    return p.kappa * (p.mu - y)


def _two_drifts(y, p):
    return p.kappa * (p.mu - y[0]) + p.coupling * y[1], -p.rate * y[1] - p.spin * y[0]


def _one_signal(y, p):
    return p.loading * y


def _two_signals(y, p):
    return p.loading * y[0]


def random_case(number):
    rng = np.random.default_rng([20270101, number])

    def sized(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    truth = dict.fromkeys(NAMES, 0.0) | {"kappa": sized(0.02, 30), "sigma": sized(0.1, 10)}
    spread = truth["sigma"] / math.sqrt(2 * truth["kappa"] + 1)
    truth |= {"mu": spread * rng.normal(0, 2), "loading": sized(0.5, 2) * rng.choice([-1, 1])}
    truth["noise"] = spread * sized(1e-3, 3)
    has_two = rng.random() < 0.5
    if has_two:
        truth |= {"rate": sized(0.02, 10), "tau": truth["sigma"] * sized(0.1, 3)}
        # A coupling of either sign is stable unless the second state feels the first.
        truth["coupling"] = sized(0.2, 3) * rng.choice([-1, 1])
    names = NAMES if has_two else NAMES[:_OF_ONE_STATE]
    free = [name for name in names if name != "spin"]
    free = rng.choice(free, rng.integers(1, min(len(free), 6) + 1), replace=False).tolist()
    if has_two and "coupling" not in free and rng.random() < 0.5:
        truth["spin"] = sized(0.1, 3) * np.sign(truth["coupling"])
    prior = {name: truth[name] for name in names}
    for name in free:
        prior[name] = _prior(name, truth[name], spread if name == "mu" else abs(truth[name]), rng)
    if has_two:
        driver = li.Driver([None, None], sigma=["sigma", "tau"])
        parts = {"drift": _two_drifts, "driver": driver, "initial": [0.0, 0.0]}
    else:
        parts = {"drift": _one_drift, "driver": li.Driver(sigma="sigma"), "initial": 0.0}
    observation = li.observations.normal(sd="noise", of=_two_signals if has_two else _one_signal)
    model = li.Model(**parts, observation=observation, prior=prior)
    return Case(model, _simulated(truth, round(sized(20, 300)), rng), truth)


def _prior(name, value, size, rng):
    kind = rng.integers(6)
    if name in _SIGNED:
        width = size * (0.3, 1, 1, 3, 10, 100)[kind]
        return stats.norm(value + width * rng.normal() if kind < 2 else 0.0, width)
    return [
        stats.lognorm(0.3, scale=value * math.exp(0.3 * rng.normal())),
        stats.gamma(2, scale=value / rng.gamma(2)),
        stats.uniform(0, value * rng.uniform(1.2, 30)),
        stats.halfnorm(scale=value * rng.uniform(1, 30)),
        stats.loguniform(value / rng.uniform(2, 300), value * rng.uniform(2, 300)),
        stats.halfcauchy(scale=value * rng.uniform(0.5, 10)),
    ][kind]


def _simulated(truth, rows, rng):
    decay, shift, covariance = _transition(np.array([truth[name] for name in NAMES]))
    root, state, values = linalg.sqrtm(covariance + 1e-300 * np.eye(2)).real, np.zeros(2), []
    for _ in range(rows):
        state = decay @ state + shift + root @ rng.normal(size=2)
        values.append(truth["loading"] * state[0] + truth["noise"] * rng.normal())
    return np.array(values)


def _transition(theta):
    a, b, c, d, u, v, p, q, r = _one_gap(theta)
    return np.array([[a, b], [c, d]]), np.array([u, v]), np.array([[p, q], [q, r]])


@numba.njit
def _one_gap(theta):
    """The transition's matrix, shift and covariance, from a tiny step that is doubled."""
    kappa, mu, sigma, _, _, rate, tau, coupling, spin = theta
    doublings = 14 + max(0, int(math.log2(kappa + rate + abs(coupling) + abs(spin) + 1)))
    h = 0.5**doublings
    e, f, g, k = -kappa * h, coupling * h, -spin * h, -rate * h
    a, b = 1 + e + (e * e + f * g) / 2, f * (1 + (e + k) / 2)
    c, d = g * (1 + (e + k) / 2), 1 + k + (k * k + f * g) / 2
    u, v = kappa * mu * h * (1 + e / 2), kappa * mu * h * g / 2
    p, q = sigma**2 * h * (1 + e), (sigma**2 * g + tau**2 * f) * h / 2
    r = tau**2 * h * (1 + k)
    for _ in range(doublings):
        u, v = u + a * u + b * v, v + c * u + d * v
        p, q, r = _moved(a, b, c, d, p, q, r, p, q, r)
        a, b, c, d = a * a + b * c, b * (a + d), c * (a + d), d * d + b * c
    return a, b, c, d, u, v, p, q, r


@numba.njit
def _moved(a, b, c, d, p, q, r, new_p, new_q, new_r):
    return (
        a * a * p + 2 * a * b * q + b * b * r + new_p,
        a * c * p + (a * d + b * c) * q + b * d * r + new_q,
        c * c * p + 2 * c * d * q + d * d * r + new_r,
    )


@numba.njit(error_model="numpy")
def log_likelihoods(thetas, data):
    """A Kalman filter for each row of `thetas`. Its covariance is left alone once it is steady."""
    logs = np.zeros(len(thetas))
    for n in range(len(thetas)):
        a, b, c, d, u, v, new_p, new_q, new_r = _one_gap(thetas[n])
        noise, loading = thetas[n, 3], thetas[n, 4]
        x = y = p = q = r = total = log_variance = first = second = precision = 0.0
        is_steady = False
        for value in data:
            if not is_steady:
                before = p, r
                p, q, r = _moved(a, b, c, d, p, q, r, new_p, new_q, new_r)
                precision = 1 / (loading**2 * p + noise**2)
                first, second = loading * p * precision, loading * q * precision
                log_variance = math.log(math.tau / precision)
                kept = noise**2 * precision
                p, q, r = p * kept, q * kept, r - second * loading * q
                is_steady = abs(p - before[0]) <= 1e-9 * p and abs(r - before[1]) <= 1e-9 * r
            x, y = a * x + b * y + u, c * x + d * y + v
            error = value - loading * x
            x, y = x + first * error, y + second * error
            total += log_variance + error * error * precision
        logs[n] = -total / 2 if total == total else -math.inf
    return logs


def reference(case, seed=0, fewest_sweeps=8):
    """Sample the posterior by tempered sequential Monte Carlo, with differential evolution.

    It gives draws as (group, draw, parameter) and each group's log evidence. The groups are
    independent. A walker moves by the difference of two others, or by their ratio, which follows a
    product's ridge and swaps signs. The tails fill slowly, so a count of coverage needs more than
    the `fewest_sweeps` that suffice to judge one fit.
    """
    rng = np.random.default_rng(seed)
    free = {name: law for name, law in case.model.prior.items() if not isinstance(law, float)}
    places, groups = [NAMES.index(name) for name in free], np.arange(_GROUPS)[:, None]
    shape, is_signed = (_GROUPS, _WALKERS), np.isin(list(free), _SIGNED)

    def log_priors(values):
        return sum(law.logpdf(values[..., j]) for j, law in enumerate(free.values()))

    def logs_at(values, possible):
        thetas = np.tile([case.truth[name] for name in NAMES], (possible.sum(), 1))
        thetas[:, places], logs = values[possible], np.full(shape, -math.inf)
        logs[possible] = log_likelihoods(thetas, case.data)
        return logs

    def moved(values, priors, logs, power):
        one, other = values[groups, rng.integers(_WALKERS, size=(2, *shape))]
        # Whole differences jump between modes, and short ones follow a ridge.
        lengths = rng.choice([1.0, 1.7 / len(free) ** 0.5, 0.3, 0.06], (*shape, 1))
        by_ratio = ~is_signed | (rng.random((*shape, 1)) < 0.6)
        signs = np.where(rng.random((*shape, 1)) < 0.3, np.sign(one * other), 1.0)
        growths = np.where(by_ratio, lengths * np.log(abs(one / other)), 0.0)
        proposed = np.where(by_ratio, signs * np.exp(growths), 1.0) * values
        proposed += np.where(by_ratio, 0.0, lengths * (one - other))
        new_priors = log_priors(proposed)
        gains = new_priors - priors + growths.sum(-1)
        new = logs_at(proposed, gains > -_IMPOSSIBLE)
        taken = np.log(rng.random(shape)) < gains + power * (new - logs)
        values = np.where(taken[..., None], proposed, values)
        return values, np.where(taken, new_priors, priors), np.where(taken, new, logs)

    values = np.stack([law.rvs(shape, random_state=rng) for law in free.values()], -1)
    logs, power, evidence = logs_at(values, np.ones(shape, bool)), 0.0, 0.0
    while power < 1:
        step = 1 - power
        while True:
            weights = special.softmax(step * logs, axis=1)
            if np.mean(1 / (weights**2).sum(1)) > 0.6 * _WALKERS or step < 1e-100:
                break
            step *= 0.7
        power = 1.0 if step == 1 - power else power + step
        evidence += special.logsumexp(step * logs, axis=1) - math.log(_WALKERS)
        chosen = np.array([rng.choice(_WALKERS, _WALKERS, p=one) for one in weights])
        values, logs = values[groups, chosen], logs[groups, chosen]
        priors = log_priors(values)
        for _ in range(2 + 2 * len(free)):
            values, priors, logs = moved(values, priors, logs, power)
    for sweeps in _SWEEPS:
        kept = []
        for _ in range(sweeps):
            for _ in range(2 * len(free)):
                values, priors, logs = moved(values, priors, logs, 1.0)
            kept.append(values)
        draws = np.concatenate(kept, 1)
        if sweeps >= fewest_sweeps and _groups_agree(draws):
            break
    return draws, evidence


def _groups_agree(draws):
    """Each group must know the mean and the spread of every parameter that is judged by them."""
    sds, is_judged = draws.std((0, 1)), stats.kurtosis(draws, axis=(0, 1)) < _MOST_KURTOSIS
    scatter = np.maximum(draws.mean(1).std(0, ddof=1), draws.std(1).std(0, ddof=1))
    return (scatter < _AGREEMENT * sds)[is_judged].all()


class Judgement(NamedTuple):
    faults: list  # none if the fit is right
    scores: list  # each mean's error over its standard error, the reference's included


def judge(summary, draws, log_evidences):
    """A mean or a standard deviation counts only where the reference itself can tell it."""
    faults, scores = [], []
    for j, name in enumerate(summary.parameter.values):
        found, exact = summary.sel(parameter=name), draws[..., j]
        if stats.kurtosis(exact, axis=None) < _MOST_KURTOSIS:
            scores.append(_score(found["mean"].item(), found.se.item(), exact.mean(1)))
            if not abs(scores[-1]) < 4:
                faults.append(f"the mean of {name} is off by {scores[-1]:.1f} se")
            if not abs(found.sd.item() / exact.std() - 1) < 0.15:
                faults.append(
                    f"the sd of {name} is {found.sd.item() / exact.std():.2f} times its own"
                )
        for key, low, high in ("q05", 0.01, 0.09), ("q50", 0.4, 0.6), ("q95", 0.91, 0.99):
            if not low <= (share := np.mean(exact < found[key].item())) <= high:
                faults.append(f"{key} of {name} lies at {share:.1%}")
    ratios = np.exp(log_evidences - summary.log_evidence.item())
    if not abs(score := _score(1.0, summary.log_evidence_se.item(), ratios)) < 4:
        faults.append(f"the log evidence is off by {score:.1f} se")
    return Judgement(faults, scores)


def _score(value, se, groups):
    """A normal score by Welch's test, since the reference's own error rests on a few groups."""
    doubt = groups.var(ddof=1) / len(groups)
    freedom = (len(groups) - 1) * (1 + se**2 / doubt) ** 2
    error = (value - groups.mean()) / math.sqrt(se**2 + doubt)
    return float(np.sign(error) * stats.norm.isf(stats.t.sf(abs(error), freedom)))
