"""The search and the surrogate, on posteriors whose filters are replaced by formulas."""

import numpy as np
import pytest
from scipy import stats

import levyinfer as li
from levyinfer.filtering.design import Design
from levyinfer.filtering.streams import Stream
from levyinfer.model.problem import Problem
from levyinfer.readers import as_series
from levyinfer.sampling.levels import Levels
from levyinfer.sampling.settings import Settings
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.surrogate.beginning import begin
from levyinfer.tuning.surrogate.proposal import fit_proposal
from levyinfer.tuning.surrogate.search import climb, refine

PRIOR_SD = 3


def fitted(size, log_likelihood, seed):
    """This gives the proposal, and the filters that it took. A batch shares most of its noise."""
    prior = {f"a{k}": stats.norm(0, PRIOR_SD) for k in range(size)}
    model = li.Model(
        driver=li.Driver(sigma=1), initial=0.0, prior=prior, log_density=lambda z, y, p: 0.0
    )
    rng, counts = np.random.default_rng(seed), []

    def execute(purpose, jobs, digest):
        (job,) = jobs
        rows = np.zeros((len(job.thetas), 4))
        shared, own = rng.normal(size=(2, len(rows)))
        noise = shared[np.arange(len(rows)) // job.batch] + 0.15 * own
        rows[:, 0] = log_likelihood(job.thetas) + noise
        counts.append(len(rows))
        return [[rows]]

    rounds = Rounds(Problem(model, as_series(np.zeros(3))), Settings(), Stream((seed,)), execute)
    # With that many particles, filters are dear and rounds have their least size.
    state = climb(rounds, begin(rounds, Design(10**6), 3, 0)).state._replace(variance=1.0)
    return fit_proposal(rounds, *refine(rounds, state), Levels(base=3)).proposal, sum(counts)


def weighed(proposal, log_likelihood):
    """This gives fresh draws, with their exact weights and the surrogate's. Both average 1."""
    u = proposal.draws.draw(np.random.default_rng(0), 20_000)
    log_q = proposal.draws.log_density(u)
    logs = log_likelihood(u) - (u**2).sum(1) / (2 * PRIOR_SD**2) - log_q
    exact = np.exp(logs - logs.max())
    return u, exact / exact.mean(), np.exp(proposal.posterior.log_density(u) - log_q)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("size", "most_filters"), [(1, 300), (3, 400), (8, 1400)])
def test_a_narrow_slanted_skewed_posterior_is_learned(size, most_filters, seed):
    rng = np.random.default_rng(seed)
    centre, axes = rng.normal(0, 1.5, size), np.linalg.qr(rng.normal(size=(size, size)))[0]

    def log_likelihood(u):
        x = ((u - centre) @ axes).clip(-50, 50)
        return -(np.geomspace(10, 2000, size) * (np.expm1(x) - x)).sum(1)

    proposal, filters = fitted(size, log_likelihood, seed)
    _, exact, surrogate = weighed(proposal, log_likelihood)
    assert proposal.independent_share == 1
    assert np.mean((exact - surrogate) ** 2) < 0.04 * size  # without a surrogate it would be 1
    assert filters < most_filters


@pytest.mark.parametrize("seed", range(2))
def test_a_posterior_that_ends_at_a_cliff(seed):
    proposal, _ = fitted(
        2, lambda u: np.where(u[:, 0] < 1, 10 * u[:, 0] - 50 * u[:, 1] ** 2, -np.inf), seed
    )
    sd = 0.1  # of both
    np.testing.assert_allclose(proposal.posterior.centre, [0.9, 0.0], atol=sd / 2)


@pytest.mark.parametrize("seed", range(2))
def test_draws_reach_the_mouth_of_a_funnel(seed):
    """The second parameter is free where the first is low. That is 2% of the mass."""

    def log_likelihood(u):
        precision = 400 / (1 + np.exp(-4 * u[:, 0].clip(-50) - 2))
        return -(u[:, 0] ** 2) / 2 - precision * u[:, 1] ** 2 / 2 + np.log(precision + 0.1) / 2

    first = np.linspace(-8, 8, 2001)
    precision = 400 / (1 + np.exp(-4 * first - 2))
    variances = 1 / (precision + PRIOR_SD**-2)
    masses = np.exp(-(first**2) * (1 + PRIOR_SD**-2) / 2) * np.sqrt((precision + 0.1) * variances)
    u, exact, _ = weighed(fitted(2, log_likelihood, seed)[0], log_likelihood)
    terms = exact * u[:, 1] ** 2
    se = terms.std() / np.sqrt(len(terms))
    assert abs(terms.mean() - np.average(variances, weights=masses)) < 4 * se
    assert se < 0.1 * terms.mean()


@pytest.mark.parametrize("seed", range(4))
def test_a_mouth_that_opens_only_at_one_far_end_is_found(seed):
    """Nothing within three standard deviations of the centre hints at it."""

    def log_likelihood(u):
        precision = 400 / (1 + np.exp(-8 * (u[:, 0].clip(-50) + 3.5)))
        return (
            -np.minimum(u[:, 0] ** 2, 9) / 2 * (u[:, 0] < 0)
            - np.maximum(u[:, 0], 0) ** 2 / 2
            - precision * u[:, 1] ** 2 / 2
            - 50 * u[:, 2] ** 2
        )

    u = fitted(3, log_likelihood, seed)[0].draws.draw(np.random.default_rng(0), 20_000)
    assert np.mean((u[:, 0] < -4) & (abs(u[:, 1]) > 1)) > 0.02


@pytest.mark.parametrize("seed", range(2))
def test_a_ridge_that_the_surrogate_cannot_follow_gets_a_random_walk(seed):
    proposal, _ = fitted(2, lambda u: -(((u[:, 1] - 2 * u[:, 0] ** 2) / 0.03) ** 2) / 2, seed)
    assert proposal.independent_share < 1
